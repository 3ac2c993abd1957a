"""Unsteady Stokes flow in pseudo-stress form, by discontinuous Galerkin on polygons."""

__version__ = "0.1.0"
