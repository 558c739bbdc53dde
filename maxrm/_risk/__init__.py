"""Losses, and the risks that they give each environment."""
