"""Saved tables, and the distributions that users call."""
