"""Grown trees whose leaf values follow a mixture of environments, by the kind of leaf."""
