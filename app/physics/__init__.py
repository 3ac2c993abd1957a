"""The fluid, its loads and its convection, on a discretisation."""
