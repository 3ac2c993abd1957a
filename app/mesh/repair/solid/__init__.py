"""The repairs and checks of polyhedra."""
