"""The random forests and single trees."""
