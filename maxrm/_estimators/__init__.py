"""The base classes of all estimators, which read input and score."""
