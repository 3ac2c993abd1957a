"""The shape to be meshed: a polygon with circular holes, and a name for each piece of boundary."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import shapely
from numpy.typing import ArrayLike

from app.mesh.generate.box import check_box
from app.runtime.arrays import Floats
from app.runtime.errors import InputError

BOX_SIDES = ("bottom", "right", "top", "left")
SEGMENTS, MOST_SEGMENTS = 128, 8192


def box_outline(box: Sequence[float]) -> Floats:
    """The corners of ``x0, x1, y0, y1``, in the order that gives the sides ``BOX_SIDES``."""
    check_box(box, 1)
    x0, x1, y0, y1 = box
    return np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]], dtype=float)


class Domain:
    """A simple polygon, of either orientation, less circles given as ``x, y, radius``.

    Side k runs from corner k to the next. Sides and holes that share a name form one boundary.
    ``segments`` holds the ends of every straight piece of boundary, and ``names`` their names.
    """

    def __init__(
        self,
        outline: ArrayLike,
        holes: ArrayLike = (),
        side_names: Sequence[str] = (),
        hole_names: Sequence[str] = (),
        hole_segments: int = SEGMENTS,
    ) -> None:
        self.outline = _checked_outline(np.array(outline, dtype=float).reshape(-1, 2))
        circles = np.array(holes, dtype=float).reshape(-1, 3)
        if not 3 <= hole_segments <= MOST_SEGMENTS:
            raise InputError(
                f"-mesh_hole_segments must be 3 to {MOST_SEGMENTS}, not {hole_segments}"
            )
        _check_holes(circles, shapely.Polygon(self.outline))
        angles = 2 * np.pi * np.arange(hole_segments) / hole_segments
        unit = np.column_stack([np.cos(angles), np.sin(angles)]).round(15)
        rings = [self.outline, *(circle[:2] + circle[2] * unit for circle in circles)]
        self.shape = shapely.Polygon(rings[0], rings[1:])
        shapely.prepare(self.shape)
        self.segments = np.concatenate([np.stack([r, np.roll(r, -1, 0)], axis=1) for r in rings])
        self.names = np.array(
            _names("side", side_names, len(self.outline))
            + [name for name in _names("hole", hole_names, len(circles)) for _ in angles]
        )


def _checked_outline(corners: Floats) -> Floats:
    if len(corners) > 3 and (corners[0] == corners[-1]).all():
        corners = corners[:-1]
    if len(corners) < 3 or not np.isfinite(corners).all():
        raise InputError("-mesh_polygon needs at least 3 finite corners, as in 0,0;1,0;0,1")
    repeated = np.flatnonzero((corners == np.roll(corners, -1, axis=0)).all(axis=1))
    if len(repeated):
        raise InputError(f"-mesh_polygon: corner {repeated[0] + 1} equals the next; remove one")
    if not shapely.LinearRing(corners).is_simple:
        raise InputError(
            "-mesh_polygon: the outline crosses or touches itself; list its corners in order"
        )
    low, high = corners.min(axis=0), corners.max(axis=0)
    check_box((low[0], high[0], low[1], high[1]), 1, "-mesh_polygon, in the box")
    return corners


def _check_holes(circles: Floats, outline: shapely.Polygon) -> None:
    smallest = 1e-7 * np.abs(outline.bounds).max()
    for index, (x, y, radius) in enumerate(circles):
        hole = f"-mesh_holes: hole {index + 1} ({x:g},{y:g},{radius:g})"
        if not np.isfinite([x, y, radius]).all() or radius < smallest:
            raise InputError(f"{hole} needs a finite centre and a radius above {smallest:.3g}")
        centre = shapely.Point(x, y)
        if not outline.contains(centre) or outline.exterior.distance(centre) < radius + smallest:
            raise InputError(f"{hole} must lie inside the outline without touching it")
        earlier = circles[:index]
        gaps = np.hypot(earlier[:, 0] - x, earlier[:, 1] - y) - earlier[:, 2] - radius
        if (gaps < smallest).any():
            raise InputError(f"{hole} meets hole {gaps.argmin() + 1}; move them apart")


def _names(kind: str, given: Sequence[str], count: int) -> list[str]:
    """A name for each of ``count`` sides or holes: numbered, all the same, or each as given."""
    if not len(given):
        return [f"{kind}_{number + 1}" for number in range(count)]
    if len(given) not in (1, count) or not count:
        raise InputError(
            f"-mesh_{kind}_names has {len(given)} names for {count} {kind}s; "
            "give one for each, or one for all"
        )
    names = ["_".join(name.lower().split()) for name in given]
    for name in names:
        if not re.fullmatch(r"\w+", name) or name == "rest":
            raise InputError(
                f"-mesh_{kind}_names: {name!r} cannot name a boundary; use letters, digits and _, "
                "and not the word rest"
            )
    return names * (count // len(names))
