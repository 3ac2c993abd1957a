"""Paths of a steady flow, through a field that has no divergence and crosses no wall."""
