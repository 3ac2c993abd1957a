"""OpenFOAM's polyMesh folders."""
