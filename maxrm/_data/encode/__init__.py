"""Turning text columns into numbers."""
