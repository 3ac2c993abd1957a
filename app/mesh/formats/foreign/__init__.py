"""The formats that meshio reads and writes for us."""
