"""Merging the cells of a fine mesh into a few polytopes."""
