"""Observed orders of convergence."""
