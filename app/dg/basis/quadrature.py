"""Gauss rules on segments, triangles and tetrahedra."""

from functools import cache

import numpy as np

from app.mesh.simplices import area_vectors, signed_measures
from app.runtime.arrays import Floats


def _jacobi_rule(count: int, power: int) -> tuple[Floats, Floats]:
    """The Gauss rule on (0, 1) for the weight r^power, with weights that sum to 1.

    It is Golub and Welsch's; SciPy's takes longer to import than a small case takes to set up.
    """
    n = np.arange(1, count)
    total = 2 * n + power
    centres = np.append(power / (power + 2), power**2 / (total * (total + 2)))
    links = 2 * n * (n + power) / (total * np.sqrt(total**2 - 1))
    nodes, vectors = np.linalg.eigh(np.diag(centres) + np.diag(links, -1))
    return (nodes + 1) / 2, vectors[0] ** 2


@cache
def simplex_rule(dimension: int, count: int) -> tuple[Floats, Floats]:
    """Barycentric nodes and weights that sum to 1, exact to degree ``2 * count - 1``.

    A simplex is the cone from its first corner over a simplex of one dimension less.
    """
    if dimension == 0:
        return np.ones((1, 1)), np.ones(1)
    base, across = simplex_rule(dimension - 1, count)
    radii, along = _jacobi_rule(count, dimension - 1)
    r = np.repeat(radii, len(base))[:, None]
    return np.hstack([1 - r, r * np.tile(base, (count, 1))]), np.outer(along, across).ravel()


def on_simplices(corners: Floats, count: int) -> tuple[Floats, Floats]:
    """Points (simplices, nodes, d) and weights (simplices, nodes), on faces or inside cells."""
    nodes, weights = simplex_rule(corners.shape[1] - 1, count)
    if corners.shape[1] > corners.shape[2]:
        measures = signed_measures(corners)
    else:
        measures = np.linalg.norm(area_vectors(corners), axis=1)
    return nodes @ corners, measures[:, None] * weights
