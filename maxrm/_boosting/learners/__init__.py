"""Cross-fitted chains of small trees. docs/boosting.md describes the method."""
