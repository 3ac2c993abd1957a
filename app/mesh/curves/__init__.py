"""Curved walls, as many flat facets."""
