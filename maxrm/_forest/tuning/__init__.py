"""What is chosen for a forest on rows that its trees did not see: sizes, mixtures, weights."""
