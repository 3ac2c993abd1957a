"""The permeability of a sample, with an error bar in each direction."""
