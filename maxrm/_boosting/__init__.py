"""The boosted estimators: a linear start, chains of small trees, their blend and the tilt."""
