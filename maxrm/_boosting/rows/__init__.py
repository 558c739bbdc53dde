"""The training rows in shards, which the recipe sees only through sums."""
