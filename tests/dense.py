"""The DG maps of a few cells as dense arrays, by a quadrature and derivatives of their own.

From the program it takes only the shapes of the cells and the values of the modes.
"""

import itertools
import math

import numpy as np


def rule(simplices, nodes=7):
    """Gauss's points and weights on some simplices (n, corner, coordinate), each as a cube."""
    k = simplices.shape[1] - 1
    x, w = np.polynomial.legendre.leggauss(nodes)
    cube = np.array(list(itertools.product((x + 1) / 2, repeat=k)))
    left = np.cumprod(np.column_stack([np.ones(len(cube)), 1 - cube[:, :-1]]), axis=1)
    weights = np.prod(list(itertools.product(w / 2, repeat=k)), axis=1) * left.prod(axis=1)
    edges = simplices[:, 1:] - simplices[:, :1]
    sizes = np.linalg.svd(edges, compute_uv=False).prod(axis=1)
    points = simplices[:, :1] + (cube * left) @ edges
    return points.reshape(-1, points.shape[2]), np.outer(sizes, weights).ravel()


def count(degree, dimension):
    return math.comb(degree + dimension, dimension)


class Dense:
    """For the highest degree p of a ``space`` on one rank; modes that a cell lacks are zero.

    ``slopes`` (cell, mode, direction, mode) and ``traces`` (face, face mode, cell, mode) go up to
    degree p + 1. ``signs`` (face, cell) is 1 where the face's normal points out of the cell.
    """

    def __init__(self, space, face_modes):
        part, d, p = space.part, space.dimension, space.degree
        cells, faces, higher = part.owned, len(part.face_cells), count(p + 1, d)
        self.lower, self.modes, self.higher = (
            np.arange(count(p + k, d)) < np.array([[count(q + k, d)] for q in space.degrees])
            for k in (-1, 0, 1)
        )

        def values(cell, points):
            identity = np.tile(np.eye(higher), (cells, 1, 1))
            return (
                space.evaluate(identity, np.array([cell]), points[None])[:, 0]
                * self.higher[cell, :, None]
            )

        powers = np.array([a for a in itertools.product(range(p + 2), repeat=d) if sum(a) <= p + 1])
        self.slopes, centres = np.zeros((cells, higher, d, higher)), []
        for cell in range(cells):
            points, weights = rule(part.points[part.simplices[part.simplex_cells == cell]])
            centres.append(weights @ points / weights.sum())
            x, modes = (points - centres[-1])[:, None], values(cell, points)
            assert np.allclose(modes * weights @ modes.T, np.diag(self.higher[cell]), atol=1e-10)
            fit = np.linalg.lstsq((x**powers).prod(axis=2), modes.T, rcond=None)[0]
            for axis, unit in enumerate(np.eye(d, dtype=int)):
                slope = powers[:, axis] * (x ** np.maximum(powers - unit, 0)).prod(axis=2) @ fit
                self.slopes[cell, :, axis] = slope.T * weights @ modes.T

        self.normals, self.signs = part.face_normals, np.zeros((faces, cells))
        self.traces = np.zeros((faces, count(p, d - 1), cells, higher))
        self.on_face = np.zeros((faces, count(p, d - 1)), bool)
        self.rims = np.zeros((cells, higher, higher))
        for face, pair in enumerate(part.face_cells):
            points, weights = rule(part.simplices_of(np.array([face]))[1])
            pair, tests = pair[pair >= 0], face_modes(face, points)
            self.on_face[face, : count(space.degrees[pair].max(), d - 1)] = True
            tests = tests * self.on_face[face, :, None]
            assert np.allclose(tests * weights @ tests.T, np.diag(self.on_face[face]), atol=1e-10)
            for cell in pair:  # which is convex
                modes = values(cell, points)
                self.signs[face, cell] = np.sign((points[0] - centres[cell]) @ self.normals[face])
                self.traces[face, :, cell] = tests * weights @ modes.T
                self.rims[cell] += modes * weights @ modes.T

    def divergence(self):
        """G on one row of a tensor: (cell, lower mode, cell, direction, mode)."""
        slopes = self.slopes[:, : self.modes.shape[1], :, : self.lower.shape[1]]
        return np.einsum(
            "cmjl,cm,cl,ce->clejm", slopes, self.modes, self.lower, np.eye(len(slopes))
        )

    def jump(self):
        """J on one row of a tensor, on every face: (face, face mode, cell, direction, mode)."""
        traces = self.traces[..., : self.modes.shape[1]] * self.modes
        return np.einsum("fkcm,fc,fj->fkcjm", traces, self.signs, self.normals)

    def mean(self, weights):
        """W on every face, for a weight of each cell: (face, face mode, cell, higher mode)."""
        shares = abs(self.signs) * weights
        return self.traces * (shares / shares.sum(axis=1, keepdims=True))[:, None, :, None]
