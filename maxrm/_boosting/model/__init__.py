"""A fitted boosted model as plain arrays, and prediction from it."""
