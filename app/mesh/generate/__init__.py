"""Meshes made from a description of their domain."""
