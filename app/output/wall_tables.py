"""The results along each boundary of a 2D run, as a CSV file in the order of the wall."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from app.measure.columns import field_columns
from app.measure.walls import Walls
from app.output import layout
from app.output.samples import write_columns
from app.runtime.arrays import Floats
from app.runtime.collective import collective

if TYPE_CHECKING:
    from app.loops.evolution import Evolution


def chains(ends: Floats) -> Iterator[list[int]]:
    """The edges ``ends`` (n, 2, 2), joined end to start: open chains, and then loops.

    The result does not depend on the order of the edges. A loop starts at its least x, then y.
    """
    starts, stops = (list(map(tuple, ends[:, k].tolist())) for k in (0, 1))
    order = sorted(range(len(ends)), key=lambda edge: (starts[edge], stops[edge]))
    leaving: dict[tuple[float, ...], list[int]] = {}
    for edge in order:
        leaving.setdefault(starts[edge], []).append(edge)
    reached = set(stops)
    for first in sorted(order, key=lambda edge: starts[edge] in reached):
        chain, point = [], starts[first]
        while leaving.get(point):
            chain.append(leaving[point].pop(0))
            point = stops[chain[-1]]
        if chain:
            yield chain


def _columns(points: Floats, fields: Mapping[str, Floats]) -> dict[str, Floats]:
    """``points`` (edges, nodes, 2) run along each edge with the fluid on their left."""
    pieces = list(chains(points[:, [0, -1]]))
    order, nodes = np.concatenate(pieces), points.shape[1]
    points = points[order]
    along = points[:, -1] - points[:, 0]
    lengths = np.hypot(*along.T)
    tangents = np.repeat(along / lengths[:, None], nodes, axis=0)
    values = {
        name: field[order].reshape(-1, *field.shape[2:])
        for name, field in fields.items()
        if name != "wall_shear_size"
    }
    for name in {"wall_shear", "time_mean_wall_shear"} & values.keys():
        values[name] = (values[name] * tangents).sum(axis=1)
    distances = np.append(0, np.cumsum(lengths))
    return {
        "piece": np.repeat(np.arange(len(pieces)), [nodes * len(piece) for piece in pieces]),
        "s": np.linspace(distances[:-1], distances[1:], nodes, axis=1).ravel(),
        "x": points[..., 0].ravel(),
        "y": points[..., 1].ravel(),
        "nx": tangents[:, 1] + 0.0,
        "ny": 0.0 - tangents[:, 0],
        **dict(field_columns(values, len(tangents))),
    }


def write_walls(folder: Path, simulation: Evolution, walls: Walls) -> None:
    """Collective. Rank 0 collects one boundary at a time."""
    comm = simulation.comm
    with collective(comm):
        fields = walls.values(simulation.fields) | {"points": walls.points}
    for label, condition in enumerate(simulation.case.conditions):
        shares = comm.gather({name: field[walls.labels == label] for name, field in fields.items()})
        with collective(comm):
            if shares is not None:
                whole = {name: np.concatenate([share[name] for share in shares]) for name in fields}
                if len(points := whole.pop("points")):
                    path = folder / layout.wall_name(condition.name)
                    write_columns(path, _columns(points, whole))
