"""What the fluid does to the boundary, point by point, and its mean over time."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from app.dg.state import Layout, Snapshot
from app.mesh.distribute.part import Part
from app.mesh.lattice import lattice
from app.runtime.arrays import Floats, Ints, ranges

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from app.measure.fields import Fields

FINE_BOUNDARY = 20_000
"""A 3D boundary of more simplices than this is sampled at their corners alone."""
_SUMMED = ("pressure", "traction", "wall_shear_size")


def wall_ids(part: Part) -> Ints:
    """A number for each simplex of this rank's boundary, which no partition changes."""
    faces = np.flatnonzero(part.face_labels >= 0)
    return ranges(part.face_ids[faces].astype(np.int64) << 24, np.diff(part.face_offsets)[faces])


class Walls:
    """The boundary of this rank's cells, as simplices with a lattice of ``points`` on each.

    Each simplex has an owned cell in ``cells``, a condition in ``labels`` and a normal out of the
    fluid. ``simplices`` joins the points of one lattice. Only the constructor communicates.
    """

    def __init__(
        self, part: Part, degree: int, comm: Intracomm, start: float | None,
        period: float | None = None,
    ) -> None:  # fmt: skip
        """The time means are over the steps after the time ``start``; with None there are none.

        With a ``period``, they begin anew in each one.
        """
        self.start, self._period = 0.0 if period and start else start, period
        self._last: tuple[Fields, dict[str, Floats]] | None = None
        faces = np.flatnonzero(part.face_labels >= 0)
        offsets, self._corners = part.simplices_of(faces)
        faces = np.repeat(faces, np.diff(offsets))
        total = comm.allreduce(len(faces))
        self.cells, self.labels = part.face_cells[faces, 0], part.face_labels[faces]
        self.normals = part.face_normals[faces]
        cuts = degree + 1 if part.dimension == 2 else min(degree, 1 + (total <= FINE_BOUNDARY))
        weights, self.simplices = lattice(part.dimension - 1, cuts)
        self._weights = weights / cuts
        self._sums: dict[str, Floats] = {}
        self.interval: list[float] = []
        """The times between which the means have been taken."""

    @cached_property
    def points(self) -> Floats:
        return self._weights @ self._corners

    def _tangential(self, vectors: Floats) -> Floats:
        return vectors - (vectors @ self.normals[:, :, None]) * self.normals[:, None]

    def _present(self, fields: Fields) -> dict[str, Floats]:
        found = fields.at(self.cells, self.points)
        stress = found["cauchy_stress"].reshape(*self.points.shape, self.points.shape[2])
        traction = -np.einsum("sqij,sj->sqi", stress, self.normals)
        shear = self._tangential(traction)
        return {
            "pressure": found["pressure"],
            "traction": traction,
            "wall_shear": shear,
            "wall_shear_size": np.linalg.norm(shear, axis=2),
        }

    def add(self, fields: Fields, begin: float, end: float, before: Fields | None = None) -> None:
        """Count a step in the time means, by its length, if most of it is in them.

        Its end stands for it, or where lengths vary, the mean of that and the fields ``before``.
        """
        if self.start is None or (begin + end) / 2 < self.start:
            return
        if self._period and self.interval:
            turn = (begin + end) / 2 // self._period
            if self.interval[0] < (turn - 1e-9) * self._period:
                self._sums, self.interval = {}, []
        present, length, last = self._present(fields), end - begin, self._last
        if before is not None and begin > 0:
            old = last[1] if last and last[0] is before else self._present(before)
            self._last = fields, present
            present = {name: (old[name] + present[name]) / 2 for name in _SUMMED}
        self._sums = {name: self._sums.get(name, 0) + length * present[name] for name in _SUMMED}
        self.interval = [min([*self.interval, begin]), end]

    def values(self, fields: Fields) -> dict[str, Floats]:
        """The results at ``points``. Until a step has been added, the means are of the present.

        The traction is the Cauchy traction of the fluid on the wall, and the wall shear τ is its
        tangential part. The oscillatory shear index is (1 - |mean τ| / mean |τ|) / 2.
        """
        found = self._present(fields)
        if self.start is not None:
            means = {n: a / np.ptp(self.interval) for n, a in self._sums.items()} or dict(found)
            means["wall_shear"] = shear = self._tangential(means["traction"])
            size, net = means["wall_shear_size"], np.linalg.norm(shear, axis=2)
            found |= {f"time_mean_{name}": means[name] for name in found}
            steadiness = np.divide(net, size, out=np.ones_like(size), where=size > 0)
            found["oscillatory_shear_index"] = np.maximum(1 - steadiness, 0) / 2
        return found

    def added_to(self, snapshot: Snapshot) -> Snapshot:
        return Snapshot(
            snapshot.levels | {"walls": self._sums},
            snapshot.layouts | dict.fromkeys(_SUMMED, Layout("walls")),
            snapshot.numbers | {"means_from": self.start, "means_interval": self.interval},
        )

    def restore(self, snapshot: Snapshot) -> None:
        """If the snapshot has no sums from the same start, the means begin anew."""
        fits = snapshot.numbers.get("means_from") == self.start
        self._sums = snapshot.levels.get("walls", {}) if fits else {}
        self.interval = snapshot.numbers["means_interval"] if self._sums else []
