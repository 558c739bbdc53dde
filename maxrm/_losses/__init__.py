"""The losses, each with its targets, row losses and offsets, and the objective over their risks."""
