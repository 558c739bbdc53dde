"""The losses, each a subclass of one in `base`, and the objective over their risks."""
