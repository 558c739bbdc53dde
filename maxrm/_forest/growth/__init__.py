"""Growing trees: one tree's configuration, the presorted data, and many trees at once."""
