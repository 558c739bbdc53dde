"""The losses, each a subclass of one in `base`."""
