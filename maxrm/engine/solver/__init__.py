"""The native solver of the program whose solution is a tree's leaf values."""
