"""What a forest does with grown trees: choosing a leaf size, a mixture and weights."""
