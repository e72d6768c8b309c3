"""Closed-loop runs, and comparisons between them."""
