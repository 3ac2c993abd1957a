"""Centroidal Voronoi meshes."""
