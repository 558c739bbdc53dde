"""Boosting: parts that are each fitted to what the others leave, and their weights."""
