"""The geometry of simplices, each given as an array (corner, coordinate)."""

import numpy as np

from app.runtime.arrays import Floats


def area_vectors(faces: Floats) -> Floats:
    """The normal times the length of each edge in 2D, or the area of each triangle in 3D."""
    first = faces[:, 1] - faces[:, 0]
    if faces.shape[2] == 2:
        return np.column_stack([first[:, 1], -first[:, 0]])
    (a, b, c), (x, y, z) = first.T, (faces[:, 2] - faces[:, 0]).T / 2
    return np.column_stack([b * z - c * y, c * x - a * z, a * y - b * x])  # np.cross is slower


def signed_measures(simplices: Floats) -> Floats:
    """The area of each triangle in 2D, or the volume of each tetrahedron in 3D.

    It is positive where the normal of the last corners' face points away from the first corner.
    """
    reach = simplices[:, 1] - simplices[:, 0]
    return np.einsum("ij,ij->i", reach, area_vectors(simplices[:, 1:])) / simplices.shape[2]
