"""Fitted trees as plain arrays, and prediction from them."""
