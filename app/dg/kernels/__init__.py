"""Compiled loops over cells and faces."""
