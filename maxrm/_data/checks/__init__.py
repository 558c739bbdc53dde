"""Finding input that would give a wrong model."""
