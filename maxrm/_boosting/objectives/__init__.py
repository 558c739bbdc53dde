"""What a blend or a tilt minimises, as a function of the sums of the losses in each cell."""
