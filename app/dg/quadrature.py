"""Gauss rules on segments and triangles."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from app.runtime.arrays import Floats


@cache
def segment_rule(count: int) -> tuple[Floats, Floats]:
    """Nodes on (0, 1) and weights that sum to 1, exact to degree ``2 * count - 1``."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@cache
def segment_modes(count: int, degree: int) -> Floats:
    """The orthonormal polynomials of (0, 1) at ``count`` nodes, times the weights: (node, mode)."""
    nodes, weights = segment_rule(count)
    norms = np.sqrt(2 * np.arange(degree + 1) + 1)
    return legendre.legvander(2 * nodes - 1, degree) * norms * weights[:, None]


@cache
def triangle_rule(count: int) -> tuple[Floats, Floats]:
    """Barycentric nodes and weights that sum to 1, exact to degree ``2 * count - 1``.

    The square is collapsed onto the triangle. The collapsed direction takes the Gauss rule for
    the weight 1 + s, whose nodes are the roots of (P_n + P_{n+1}) / (1 + s).
    """
    radau = np.zeros(count + 2)
    radau[count:] = 1
    s = np.sort(legendre.legroots(radau).real)[1:]
    radial = (1 - s) * (1 + s) / legendre.legval(s, radau[:-1]) ** 2
    r, (a, across) = (s + 1) / 2, segment_rule(count)
    r, a = np.repeat(r, count), np.tile(a, count)
    return np.column_stack([1 - r, r * (1 - a), r * a]), np.outer(
        radial / radial.sum(), across
    ).ravel()


def on_segments(ends: Floats, count: int) -> tuple[Floats, Floats]:
    """Points (segments, nodes, 2) and weights (segments, nodes) for ``ends`` (segments, 2, 2)."""
    nodes, weights = segment_rule(count)
    along = ends[:, 1] - ends[:, 0]
    points = ends[:, None, 0] + nodes[:, None] * along[:, None]
    return points, np.hypot(*along.T)[:, None] * weights


def on_triangles(corners: Floats, count: int) -> tuple[Floats, Floats]:
    """Points and weights, as ``on_segments``, for ``corners`` (triangles, 3, 2)."""
    nodes, weights = triangle_rule(count)
    a, b = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    areas = (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2
    return nodes @ corners, areas[:, None] * weights
