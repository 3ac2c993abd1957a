"""Quadrature, and orthonormal polynomials on cells and faces."""
