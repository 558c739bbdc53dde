"""Random forests that minimise the worst environment's risk."""
