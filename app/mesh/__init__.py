"""Polygonal meshes: readers, repair, generators, agglomeration and partition."""
