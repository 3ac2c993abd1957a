"""The frames of the fields and of the walls: each rank writes its own piece of both."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from app.measure.walls import Walls
from app.output import layout
from app.output.paraview import vtu
from app.output.paraview.subdivision import Patch, default_subdivisions, subdivide
from app.runtime.arrays import Floats, Ints, ranges
from app.runtime.collective import collective

if TYPE_CHECKING:
    from app.loops.evolution import Evolution

_CELL_DATA = (
    vtu.Array("CellData", "cell", "<i4"),
    vtu.Array("CellData", "rank", "<i4"),
    vtu.Array("CellData", "degree", "|u1"),
)
_INDICATOR = "error_indicator"
_WALL_DATA = (vtu.Array("CellData", "cell", "<i4"), vtu.Array("CellData", "boundary", "<i4"))


def _in_rows(cells: Ints) -> tuple[Ints, Ints]:
    """Points, sorted by their ``cells``, in rows of one length that each lie in one cell.

    Returns the points of each row, and the place of each point in the flattened rows.
    """
    _, starts, counts = np.unique(cells, return_index=True, return_counts=True)
    width = min(int(counts.max()), 12)
    rows = -(-counts // width)
    places = ranges(width * (np.cumsum(rows) - rows), counts)
    points = np.repeat(starts, width * rows)
    points[places] = np.arange(len(cells))
    return points.reshape(-1, width), places


class Frames:
    """Writes the present state of a simulation into ``folder``/fields. Collective."""

    def __init__(self, simulation: Evolution, walls: Walls, folder: Path) -> None:
        self._simulation, self._walls, self._folder = simulation, walls, folder
        case, part, facts = (
            simulation.case,
            simulation.model.domain.part,
            simulation.model.domain.facts,
        )
        simplices = simulation.comm.allreduce(int(part.simplex_offsets[part.owned]))
        count = case.output_subdivisions
        if count is None:
            count = default_subdivisions(facts.degrees[1], simplices, part.dimension, case.steady)
        self._patches = subdivide(part, max(count, 1))
        self._ranks = np.flatnonzero(facts.cells_per_rank).tolist()
        has_walls = simulation.comm.allgather(len(walls.cells) > 0)
        self._wall_ranks = np.flatnonzero(has_walls).tolist()

    def write(self) -> None:
        """The .pvtu of the fields comes last, and says that both frames are whole."""
        comm, step = self._simulation.comm, self._simulation.steps_done
        piece = layout.piece_name(step, comm.rank)
        sample = self._simulation.sample() if self._simulation.case.is_flow else None
        self._errors = {} if sample is None else {_INDICATOR: sample.squares / sample.scale}
        shares = self._simulation.scalar_errors()
        self._errors |= {f"{_INDICATOR}_{name}": values for name, values in shares.items()}
        with collective(comm):
            walls = self._write_walls(self._folder / layout.WALL_FRAMES / piece)
            fields = self._write_fields(self._folder / layout.FRAMES / piece)
        with collective(comm):
            if comm.rank == 0:
                for frames, arrays, ranks in (
                    (layout.WALL_FRAMES, walls, self._wall_ranks),
                    (layout.FRAMES, fields, self._ranks),
                ):
                    pieces = [layout.piece_name(step, rank) for rank in ranks]
                    vtu.write_frame(self._folder / frames / layout.frame_name(step), arrays, pieces)

    def _write_fields(self, path: Path) -> list[vtu.Array]:
        dimension, patches = self._simulation.model.domain.part.dimension, self._patches
        nowhere = np.zeros(0, dtype=np.int64), np.zeros((0, 1, dimension))
        arrays = [*vtu.point_arrays(self._simulation.fields.at(*nowhere)), *_CELL_DATA]
        arrays += [vtu.Array("CellData", name, "<f4") for name in self._errors]
        if patches:
            points = sum(len(patch.points) for patch in patches)
            simplices = sum(len(patch.simplices) for patch in patches)
            values = ((patch.simplices, dict(self._values(patch))) for patch in patches)
            vtu.write_piece(path, arrays, (points, simplices, dimension + 1), values)
        return arrays

    def _values(self, patch: Patch) -> Iterator[tuple[str, Floats]]:
        simulation, part = self._simulation, self._simulation.model.domain.part
        rows, places = _in_rows(patch.point_cells)
        cells = patch.point_cells[rows[:, 0]].astype(np.int64)
        for name, field in simulation.fields.at(cells, patch.points[rows]).items():
            yield name, field.reshape(-1, *field.shape[2:])[places]
        yield "points", patch.points
        yield "cell", part.cell_ids[patch.simplex_cells]
        yield "rank", np.full(len(patch.simplices), simulation.comm.rank)
        yield "degree", part.cell_data["degree"][patch.simplex_cells]
        for name, errors in self._errors.items():
            yield name, errors[patch.simplex_cells]

    def _write_walls(self, path: Path) -> list[vtu.Array]:
        walls, part = self._walls, self._simulation.model.domain.part
        fields = walls.values(self._simulation.fields)
        arrays = [*vtu.point_arrays(fields), *_WALL_DATA]
        count, nodes, dimension = walls.points.shape
        if count:
            fields["points"] = walls.points
            values = {name: field.reshape(-1, *field.shape[2:]) for name, field in fields.items()}
            values["cell"] = np.repeat(part.cell_ids[walls.cells], len(walls.simplices))
            values["boundary"] = np.repeat(walls.labels, len(walls.simplices))
            simplices = nodes * np.arange(count)[:, None, None] + walls.simplices
            shape = count * nodes, count * len(walls.simplices), dimension
            vtu.write_piece(path, arrays, shape, [(simplices.reshape(-1, dimension), values)])
        return arrays
