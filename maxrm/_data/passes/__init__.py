"""Compiled passes over the rows, where NumPy would take many and hold the GIL."""
