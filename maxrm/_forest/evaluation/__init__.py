"""Risks on rows that the trees did not see: out of bag, or held out."""
