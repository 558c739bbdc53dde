"""The parts of a boosted model, each of which is cross-fitted."""
