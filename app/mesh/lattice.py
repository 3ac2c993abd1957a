"""A simplex cut evenly into smaller ones."""

from __future__ import annotations

from functools import cache
from itertools import permutations, product

import numpy as np

from app.runtime.arrays import Ints


@cache
def lattice(dimension: int, count: int) -> tuple[Ints, Ints]:
    """A simplex's lattice as whole barycentric weights, and its ``count ** dimension`` simplices.

    They have the orientation of the whole. This is Freudenthal's subdivision: the simplex is
    count ≥ x₁ ≥ x₂ ≥ … ≥ 0, and each unit cube has a simplex for each order of the axes.
    """
    cubes = np.array(list(product(range(count), repeat=dimension)))
    steps = np.eye(dimension, dtype=np.int64)[list(permutations(range(dimension)))]
    paths = np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    odd = np.linalg.det(steps) < 0
    paths[odd, :2] = paths[odd, 1::-1]
    corners = (cubes[:, None, None] + paths).reshape(-1, dimension + 1, dimension)
    weights = -np.diff(corners, prepend=count, append=0)
    weights = weights[(weights >= 0).all(axis=(1, 2))]
    points, simplices = np.unique(weights.reshape(-1, dimension + 1), axis=0, return_inverse=True)
    return points[::-1], len(points) - 1 - simplices.reshape(-1, dimension + 1)
