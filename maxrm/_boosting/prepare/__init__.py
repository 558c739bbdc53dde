"""What is settled before any tree grows: the features, their bins, the weights and the folds."""
