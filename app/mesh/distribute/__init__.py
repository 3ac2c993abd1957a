"""The partition of a mesh, each rank's part, and the exchange between neighbours."""
