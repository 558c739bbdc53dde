"""What the estimators do, and how they are saved."""
