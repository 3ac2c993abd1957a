"""Checkpoints, written and read by all ranks at once, on any number of ranks.

A checkpoint has up to three tables, with a row for each cell, each face and each boundary face.
Cells that -tolerance made are kept beside them. Its header, which has the fields of the whole run,
is written last. Each array is named by its level and its field.
"""

from __future__ import annotations

import hashlib
import json
import zlib
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from app.case.case import Case
from app.case.changes import changed_mesh
from app.dg.state import State
from app.measure.walls import wall_ids
from app.mesh.distribute.part import Part
from app.output import layout
from app.output.checkpoints.changes import adapted, check_fit, data_digest
from app.output.checkpoints.formats import upgraded_header
from app.output.checkpoints.table import DamagedCheckpoint, Table, in_order, read_bytes
from app.output.files import replacing, sync_folder, write_text, writing
from app.runtime.collective import collective, on_root
from app.runtime.errors import InputError

if TYPE_CHECKING:
    from app.loops.refinement import Refinement

FORMAT = 3


def _checksum(content: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())


def _faces_digest(part: Part) -> int:
    """A sum that ties the owned faces' ids to their places."""
    faces = part.owned_faces
    counts = np.diff(part.face_offsets)[faces].astype(np.uint64)
    bits = (part.face_corners[part.face_offsets[faces]] + 0.0).view(np.uint64)
    places = (bits ^ (bits >> np.uint64(31))).sum(axis=(1, 2)) + counts
    return int(((part.face_ids[faces] + 1).astype(np.uint64) * places**3).sum())


def _read_header(path: Path) -> dict[str, Any]:
    try:
        header = json.loads(read_bytes(path))
        intact = header.pop("crc32") == _checksum(header)
    except (ValueError, KeyError, TypeError, AttributeError):
        intact = False
    if not intact:
        raise DamagedCheckpoint(f"{path} does not match its checksum")
    if header["format"] not in range(1, FORMAT + 1):
        raise InputError(
            f"{path} has format {header['format']}, and this version reads up to {FORMAT}; "
            "update polystokes"
        )
    return upgraded_header(header)


def stored_mesh(path: Path, case: Case) -> Path | None:
    """The refined mesh of the checkpoint ``path``, if it has one and it came of the case's."""
    header = _read_header(path / layout.HEADER)
    if "mesh_crc32" not in header:
        return None
    if names := changed_mesh(header["options"], case, "degree"):
        raise InputError(
            f"the checkpoint {path} has cells that -tolerance refined, so a restart cannot change "
            f"{' and '.join(names)}; undo that, or start a new run"
        )
    read_bytes(path / layout.MESH, checksum=header["mesh_crc32"])
    return path / layout.MESH


class Checkpoints:
    """Saves and restores the state of a simulation. Collective."""

    def __init__(self, simulation: Refinement) -> None:
        self._simulation, self._comm = simulation, simulation.comm
        case, part, facts = (
            simulation.case,
            simulation.model.domain.part,
            simulation.model.domain.facts,
        )
        cells, degrees = part.cell_ids[: part.owned], hashlib.sha256()
        for block in in_order(part.cell_data["degree"][: part.owned], cells, self._comm):
            degrees.update(block)
        self._discretisation = {
            "mesh": facts.identity,
            "degrees": self._comm.bcast(degrees.hexdigest()),
            "dt": None if case.time_tolerance else case.dt,
            "time_scheme": case.time_scheme,
            "theta": case.theta if case.time_scheme == "theta" else None,
            "density": case.density,
            "is_flow": case.is_flow,
        }
        walls = wall_ids(part)
        tables = [
            Table("cells", cells, np.arange(part.owned)),
            Table("faces", part.face_ids, part.owned_faces),
            Table("walls", walls, np.arange(len(walls))),
        ]
        self._tables = {table.name: table for table in tables}
        self._faces = self._comm.allreduce(_faces_digest(part)) % 2**64

    def save(self, folder: Path) -> None:
        """Add a checkpoint of the present step; of the others, only the newest is kept."""
        try:
            self._write(layout.checkpoint_path(folder, self._simulation.steps_done))
        except InputError:
            if self._comm.rank == 0:
                with suppress(OSError):
                    layout.remove_checkpoints(folder, keep=layout.checkpoint_steps(folder))
            raise
        with collective(self._comm), writing(folder):
            if self._comm.rank == 0:
                layout.remove_checkpoints(folder, keep=layout.checkpoint_steps(folder)[-2:])

    def _write(self, path: Path) -> None:
        comm, simulation = self._comm, self._simulation
        levels, layouts, numbers = simulation.snapshot()
        options = simulation.case.to_options_text()
        digest, entries = data_digest(simulation, options), {}
        for name, table in self._tables.items():
            own = {
                f"{level}.{key}": array
                for level, state in levels.items()
                for key, array in state.items()
                if layouts[key].place == name
            }
            if own:
                entries[name] = table.write(path, own, comm)
        with collective(comm):
            if comm.rank == 0:
                header = {
                    "format": FORMAT,
                    "step": simulation.steps_done,
                    "discretisation": self._discretisation,
                    "steady_tol": simulation.case.steady_tol,
                    "options": options,
                    "data": digest,
                    "faces": self._faces,
                    "tables": entries,
                    "numbers": numbers,
                    "run": {
                        level: {
                            k: a.tolist() for k, a in state.items() if layouts[k].place == "run"
                        }
                        for level, state in levels.items()
                    },
                }
                if simulation.is_refined:
                    cells = read_bytes(path.parents[1] / layout.MESH)
                    with replacing(path / layout.MESH, durable=True) as file:
                        file.write(cells)
                    header["mesh_crc32"] = zlib.crc32(cells)
                sync_folder(path)
                text = json.dumps({"crc32": _checksum(header)} | header)
                write_text(path / layout.HEADER, text + "\n", durable=True)
                sync_folder(path)
                sync_folder(path.parent)

    def restore(self, path: Path) -> str:
        """Put the simulation in the state of the checkpoint ``path``, and return its options."""
        comm, simulation = self._comm, self._simulation
        header = on_root(comm, lambda: _read_header(path / layout.HEADER))
        on_root(comm, lambda: check_fit(path, header, self._discretisation, simulation.case))
        levels: dict[str, State] = {}
        entries = header["tables"]
        if header.get("faces", self._faces) != self._faces:
            entries = {"cells": entries["cells"]}
            simulation.warnings.append(
                "the new conditions divide the boundary into other faces than the checkpoint's, so "
                "the time means on the walls start again"
            )
        for name, entry in entries.items():
            for key, array in self._tables[name].read(path, entry, comm).items():
                level, field = key.split(".")
                levels.setdefault(level, {})[field] = np.ascontiguousarray(array)
        for level, state in header.get("run", {}).items():
            for field, numbers in state.items():
                levels.setdefault(level, {})[field] = np.array(numbers)
        simulation.restore(adapted(simulation, path, header, levels, self._discretisation))
        return str(header["options"])
