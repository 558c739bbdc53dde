"""Solvers written in Python. This package is private and may change without notice."""
