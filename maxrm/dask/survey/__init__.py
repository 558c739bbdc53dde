"""The passes that every fit begins with, and the reading of a partition as numbers."""
