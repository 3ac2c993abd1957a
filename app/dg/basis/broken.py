"""Quadrature on segments and triangles for functions that jump or have kinks.

A segment is cut at each place where the function is not smooth. A triangle is swept by segments
parallel to one side, which crowd together where the integral along them is not smooth in turn.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from app.dg.basis.quadrature import simplex_rule
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Floats, Ints

Probe = Callable[[Ints, Floats], Floats]
"""Takes an item for each row and some places in it, and returns (components, rows, places)."""

ALONG, ACROSS = 1e-7, 1e-6
"""The roughness that an interval may keep, along a segment and across a triangle."""
_MOST_ROUGH = 12
"""An item is not cut further if each interval that it began with has given so many rough ones."""
_INSET = 1e-9
_NODES = (1 + chebyshev.chebpts2(9)) / 2
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, 8))
_WEIGHTS = np.array([0 if k % 2 else 1 / (1 - k * k) for k in range(9)]) @ _TO_SERIES
_EVEN = np.linspace(0, 1, 9)


class Intervals(NamedTuple):
    """Parts of [0, 1], each of one item."""

    items: Ints
    low: Floats
    high: Floats

    def only(self, chosen: Ints) -> Intervals:
        return Intervals(self.items[chosen], self.low[chosen], self.high[chosen])

    def at(self, places: Floats, inset: float = 0.0) -> Floats:
        width = self.high - self.low
        gap = np.minimum(inset, width / 4)
        return (self.low + gap)[:, None] + (width - 2 * gap)[:, None] * places

    def cut(self, places: Floats) -> Intervals:
        ends = np.sort(np.column_stack([self.low, places, self.high]))
        items = np.repeat(self.items, ends.shape[1] - 1)
        return Intervals(items, ends[:, :-1].ravel(), ends[:, 1:].ravel())

    def gauss(self, nodes: int) -> tuple[Floats, Floats]:
        places, weights = simplex_rule(1, nodes)
        return self.at(places[:, 1]), (self.high - self.low)[:, None] * weights


def _break_in(probe: Probe, parts: Intervals) -> Floats:
    """Close in on the largest second difference, which is at a jump or a kink if there is one."""
    rows = np.arange(len(parts.items))
    parts = Intervals(parts.items, *parts.at(np.arange(2), _INSET).T)
    for _ in range(16):
        places = parts.at(_EVEN)
        worst = np.abs(np.diff(probe(parts.items, places), 2)).max(axis=0).argmax(axis=1)
        parts = Intervals(parts.items, places[rows, worst], places[rows, worst + 2])
    return (parts.low + parts.high) / 2


def _refine(
    probe: Probe, count: int, tolerance: float, search: bool, start: int = 1
) -> tuple[Intervals, Floats]:
    """Cut ``start`` equal intervals of each item until all are smooth; also the integrals."""
    parts = Intervals(np.arange(count), np.zeros(count), np.ones(count))
    parts, done, sums = parts.cut(np.tile(np.arange(1, start) / start, (count, 1))), [], []
    while len(parts.items):
        values, width = probe(parts.items, parts.at(_NODES, _INSET)), parts.high - parts.low
        is_rough = np.abs(values @ _TO_SERIES[-2:].T).max(axis=(0, 2)) * width > tolerance
        is_rough &= np.bincount(parts.items, is_rough)[parts.items] <= _MOST_ROUGH * start
        is_rough &= width > _INSET
        done.append(parts.only(~is_rough))
        sums.append((values @ _WEIGHTS * width)[:, ~is_rough])
        parts = parts.only(is_rough)
        found = [_break_in(probe, parts)] if search and is_rough.any() else []
        parts = parts.cut(np.column_stack([(parts.low + parts.high) / 2, *found]))
    parts = Intervals(*map(np.concatenate, zip(*done, strict=True)))
    totals = np.array([np.bincount(parts.items, row, count) for row in np.hstack(sums)])
    return parts.only(np.argsort(parts.items, kind="stable")), totals


def _along(probe: Probe, simplices: Ints, ends: Floats, start: int = 1) -> tuple[Intervals, Floats]:
    """``_refine`` for segments that lie in some simplices."""

    def on_segments(items: Ints, places: Floats) -> Floats:
        return probe(simplices[items], _between(ends[items], places))

    return _refine(on_segments, len(ends), ALONG, True, start)


def _between(ends: Floats, places: Floats) -> Floats:
    """Points on segments. A coordinate that both ends share is kept to the last digit."""
    return ends[:, :1] + places[..., None] * (ends[:, 1:] - ends[:, :1])


def _rungs(triangles: Floats, heights: Floats) -> Floats:
    """The ends of the segments at these shares of the way from the first corner."""
    ends = [_between(triangles[:, [0, k]], heights) for k in (1, 2)]
    return np.stack(ends, axis=2).reshape(-1, 2, triangles.shape[2])


def _scaled(probe: Probe, corners: Floats) -> Probe:
    """The probe in units of its largest value so far on each simplex, or of its noise."""
    weights = np.random.default_rng(0).dirichlet(np.ones(corners.shape[1]), 12)
    weights = np.vstack([weights, weights + _INSET * (np.roll(weights, 1, axis=1) - weights)])
    values = probe(np.arange(len(corners)), corners[:, :1] + weights @ (corners - corners[:, :1]))
    noise = np.abs(np.subtract(*np.split(values, 2, axis=2))).max(axis=2)
    sizes = 30 / ALONG * noise + 1e-6 * np.abs(values).max() + np.finfo(float).tiny

    def scaled(items: Ints, points: Floats) -> Floats:
        values = probe(items, points)
        np.maximum.at(sizes.T, items, np.abs(values).max(axis=2).T)
        return values / sizes[:, items, None]

    return scaled


def broken_rule(probe: Probe, corners: Floats, nodes: int) -> tuple[Ints, Floats, Floats]:
    """A rule for those simplices in which the ``probe`` of points is not smooth.

    Returns the simplex of each row, in rising order, and the rows' points and weights.
    """
    probe, count = _scaled(probe, corners), len(corners)
    measures = np.linalg.norm(area_vectors(corners), axis=1)
    if corners.shape[1] == 2:
        simplices, ends, start = np.arange(count), corners, 7
        parts = _along(probe, simplices, ends, start)[0]
        parts = parts.only(np.bincount(parts.items)[parts.items] > start)
    else:
        is_cut = np.zeros(count, bool)

        def integrals(items: Ints, heights: Floats) -> Floats:
            owners = np.repeat(items, heights.shape[1])
            parts, totals = _along(probe, owners, _rungs(corners[items], heights))
            is_cut[owners[np.bincount(parts.items) > 1]] = True
            return totals.reshape(len(totals), *heights.shape)

        bands = _refine(integrals, count, ACROSS, False)[0]
        is_cut |= np.bincount(bands.items) > 1
        bands = bands.only(is_cut[bands.items])
        heights, widths = bands.gauss(nodes)
        simplices, ends = np.repeat(bands.items, nodes), _rungs(corners[bands.items], heights)
        measures = measures[simplices] * (2 * heights * widths).ravel()
        parts = _along(probe, simplices, ends)[0] if len(ends) else bands
    places, weights = parts.gauss(nodes)
    points = _between(ends[parts.items], places)
    return simplices[parts.items], points, weights * measures[parts.items, None]
