"""The DG calculus of which both formulations are made, on each row of a tensor:

    G   the divergence in each cell, from P_p to P_{p-1}
    J   the normal jump on each face; σn on the boundary
    W   the mean of a function's two traces; its one trace on the boundary
    D = G - WᵀJ, the DG divergence

J and W are zero on a face that is not coupled, which is one with a given velocity; but Jᵀ takes
data from those faces too.
"""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any

import numpy as np

from app.dg import tensors
from app.dg.basis.modes import mode_count
from app.dg.faces import face_groups, halves_of
from app.dg.kernels import sweep
from app.dg.kernels.ragged import Ragged
from app.dg.space import Space
from app.mesh.distribute.halo import Halo
from app.runtime.arrays import Bools, Floats, Ints, batches, reading
from app.runtime.jit import fast_jit

_NO_RESULT = np.empty(0)


def _aligned_zeros(count: int) -> Floats:
    """Zeros that start on a cache line, so that no register straddles two."""
    block = np.zeros(count + 8)
    skip = -block.ctypes.data % 64 // 8
    return block[skip : skip + count]


def _writing(array: Floats | None) -> Floats:
    if array is not None and not array.flags.c_contiguous:
        raise ValueError("a sweep's result must be contiguous")
    return _NO_RESULT if array is None else array.ravel()


def _rooms(*fields: Floats | None) -> tuple[int, ...]:
    return tuple([0 if field is None or field.ndim == 1 else field.shape[2] for field in fields])


@fast_jit
def _normal_part(
    tensor: Floats, faces: Ints, cells: Ints, normals: Floats, traces: Floats, table: Ints,
    out: Floats,
) -> None:  # fmt: skip
    d = normals.shape[1]
    for n, face in enumerate(faces):
        own, width = tensor[cells[face, 0]], np.uint64(table[2 * face, 2])
        for i in range(d):
            for m in range(min(own.shape[1], table[2 * face, 1])):
                at, value = np.uint64(table[2 * face, 0]) + np.uint64(m) * width, 0.0
                for j in range(d):
                    value += own[i * d + j, m] * normals[face, j]
                for k in range(width):
                    out[n, i, k] += value * traces[at + k]


class Calculus:
    """G, J and W on one rank. Building it is collective, and so is applying it.

    Each cell's ``gradient`` is (mode and direction, lower mode). The ``traces`` of 2·face + side
    are (mode, face mode) up to the face's degree p, and ``tops`` goes on to the modes of degree
    p + 1 if ``high`` asks for them. On a ``slip`` face J and W keep only the part along the face.
    ``reach`` is the highest degree of each cell's faces.
    """

    def __init__(
        self, space: Space, halo: Halo, coupled: Bools, high: bool, slip: Bools | None = None
    ) -> None:
        self.space, self.halo, self.coupled = space, halo, coupled
        part, d, count = space.part, space.dimension, len(coupled)
        self.gradient = Ragged.zeros(d * space.sizes, space.lower_sizes)
        for p, cells in batches(space.degrees, space.sizes, 20_000):
            slopes = space.basis.derivatives(p, cells)
            self.gradient[cells] = slopes.reshape(len(cells), -1, slopes.shape[3])
        self.interior = part.face_cells[:, 1] >= 0
        _, modes, higher, order = space.counts(np.repeat(space.face_degrees, 2))
        self.traces = Ragged.zeros(modes, order)
        self.tops = Ragged.zeros((higher - modes) * high, order)
        for p, faces in face_groups(space):
            traces, halves = faces.traces(p + high), halves_of(faces.faces)
            self.traces[halves], self.tops[halves] = traces, traces[:, mode_count(p, d) :]

        self._numbers = np.zeros((count, 6))
        self._numbers[:, :d] = part.face_normals
        self._numbers[:, 3:5] = self._shares_for(np.ones(part.cell_count))
        self.slip = np.zeros(count, bool) if slip is None else slip
        self._numbers[:, 5] = self.slip
        reach = np.append(space.degrees, 0)
        np.maximum.at(reach, part.face_cells.ravel(), np.repeat(space.face_degrees, 2))
        self.reach = halo.with_ghosts(reach[: part.owned])
        self._lay_out()

    def _lay_out(self) -> None:
        """The work rows, the tables and the groups of one degree that ``kernels.sweep`` takes."""
        space, part, d = self.space, self.space.part, self.space.dimension
        lower, modes, higher = (2 * (d - 1) * count for count in space.counts(self.reach)[:3])
        lengths = d * modes + higher
        counts = lengths, d * modes + lower, space.sizes, space.lower_sizes
        x, y, *before = (np.cumsum(count) - count for count in counts)
        columns = x, y, d * modes, space.lower_sizes, self.gradient.starts, *before, 0 * x
        self._table, unit = np.column_stack(columns), max(np.gcd.reduce(lengths), 1)
        self._source, self._target = (_aligned_zeros(count.sum()) for count in counts[:2])
        self._rows = self._source.reshape(-1, unit)
        self._row_halo = self.halo.ragged(lengths // unit)

        def by_degree(degrees: Ints, rows: Ints) -> list[tuple[Any, ...]]:
            return [((0,) * d, (0,) * p, rows[degrees == p]) for p in np.unique(degrees)]

        self._cells = by_degree(space.degrees[: part.owned], np.arange(part.owned))
        faces = np.arange(len(self.coupled))
        rows = np.c_[faces, part.face_cells, self.traces.starts[::2], self.tops.starts[::2]]
        rows, is_inner = np.ascontiguousarray(rows), faces < part.inner_faces
        self._faces = [
            [by_degree(space.face_degrees[a], rows[a]) for a in (kept & is_inner, kept & ~is_inner)]
            for kept in (self.coupled, True)
        ]

    def _shares_for(self, weights: Floats) -> Floats:
        sides = weights[self.space.part.face_cells] if weights.ndim == 1 else weights.copy()
        sides[~self.interior, 1] = 0
        return sides / sides.sum(axis=1, keepdims=True) * self.coupled[:, None]

    @property
    def shares(self) -> Floats:
        """The weight of each side of each face in W."""
        return self._numbers[:, 3:5]

    def weighted(self, weights: Floats, normal: Floats | None = None) -> Calculus:
        """The same maps, but W weights a face's sides by a number of each cell, ghosts included,
        or by two numbers of each face. Only the share ``normal`` of an interior face's penalty acts
        on the normal jump: a sweep's ``means`` take the rest back."""
        other = copy.copy(self)
        other._numbers = self._numbers.copy()
        other.shares[:] = self._shares_for(weights)
        if normal is not None:
            other._numbers[:, 5] -= 1 - normal
        return other

    def vectors(self) -> Floats:
        """A zero velocity of degree p - 1 on the owned cells."""
        return np.zeros((self.space.part.owned, self.space.dimension, self.space.lower))

    def on_faces(self) -> Floats:
        """A zero vector field on the faces."""
        return np.zeros((len(self.coupled), self.space.dimension, self.space.face_modes))

    def sweep(
        self,
        stress: Floats | None = None,
        velocity: Floats | None = None,
        *,
        chain: bool = False,
        recovered: tuple[Floats, Ragged, Floats] | None = None,
        penalty: Floats | None = None,
        fade: Floats | None = None,
        given: Floats | None = None,
        extra: Floats | None = None,
        jumps: Floats | None = None,
        means: Floats | None = None,
        tensor: Floats | None = None,
        vector: Floats | None = None,
        scale: float = 1.0,
        mass: Floats | None = None,
    ) -> None:
        """Evaluate as much as is asked for of the following, in one pass. Collective.

            jumps  = Jσ - given
            means  = W (v + fade v_high)
            vector = Gσ - Wᵀ jumps
            tensor = scale (Gᵀv + Jᵀ (penalty jumps - means + extra)) + mass dev σ

        v is ``velocity``. With a ``fade`` it has modes up to degree p + 1, or gets them from
        ``recovered``: a tensor X, the recovery's matrices and 1/μ, for ∇v = dev X/μ. With
        ``chain``, v is Gσ on the faces and ``vector`` in Gᵀv, which gives the paper's form. A field
        on the cells may also be a packed vector. On a face, only the modes up to its own degree are
        read or written.
        """
        space, table, work = self.space, self._table, (self._source, self._target)
        has_velocity, diverge = chain or velocity is not None, chain or vector is not None

        def enter(
            field: Floats | None, vectors: Floats | None, matrices: Ragged, fluidity: Floats | None
        ) -> None:
            rooms = _rooms(field, vectors)
            arguments = (
                table, reading(field), reading(vectors), rooms, self.gradient.values,
                matrices.values, matrices.table, reading(fluidity),
                (chain, diverge, rooms[1] > space.lower), *work,
            )  # fmt: skip
            for group in self._cells:
                sweep.enter(*group, *arguments)

        first, matrices, fluidity = recovered or (stress, self.gradient, None)
        enter(first, velocity, matrices, fluidity)
        if first is not stress:
            enter(stress, None, matrices, None)

        arguments = (
            table, self._numbers, self.traces.values, self.tops.values, reading(penalty),
            reading(fade), space.face_modes, reading(given), reading(extra), _writing(jumps),
            _writing(means), (stress is not None, has_velocity, tensor is not None, diverge), *work,
        )  # fmt: skip
        inner, cut = self._faces[extra is not None]
        with self._row_halo.exchange(self._rows):
            for group in inner:
                sweep.cross(*group, *arguments)
        for group in cut:
            sweep.cross(*group, *arguments)
        tested = 2 if chain else int(has_velocity)
        for group in self._cells if tensor is not None or vector is not None else ():
            sweep.leave(
                *group, table, self.gradient.values, tested, float(scale), reading(mass), *work,
                _writing(tensor), _writing(vector), _rooms(tensor, vector),
            )  # fmt: skip

    def cell_divergence(self, stress: Floats) -> Floats:
        """Gσ. It needs no communication."""
        return self.gradient.times(tensors.by_rows(stress), self.space.lower)

    def jump(self, stress: Floats) -> Floats:
        """Jσ."""
        self.sweep(stress, jumps=(out := self.on_faces()))
        return out

    def mean(self, velocity: Floats) -> Floats:
        """Wv, for a v with all modes up to degree p - 1 or p + 1."""
        fade = np.ones(len(self.coupled)) if velocity.shape[2] > self.space.lower else None
        self.sweep(velocity=velocity, fade=fade, means=(out := self.on_faces()))
        return out

    def differences(self, velocity: Floats) -> Floats:
        """On every face, the first side's trace less the second's, of a v up to degree p + 1."""
        other, out, none = copy.copy(self), self.on_faces(), self.on_faces()
        other._numbers = self._numbers.copy()
        other._numbers[:, 3:] = 1, -1, 0
        other.sweep(velocity=velocity, fade=np.ones(len(out)), extra=none, means=out)
        return out

    def divergence(self, stress: Floats | None, given: Floats | None = None) -> Floats:
        """Dσ + Wᵀ ``given``."""
        self.sweep(stress, given=given, vector=(out := self.vectors()))
        return out

    def weak_gradient(self, velocity: Floats | None, on_faces: Floats) -> Floats:
        """Jᵀû - Gᵀu: the gradient, by parts, of a velocity u whose values on the faces are û."""
        if velocity is not None:
            velocity, on_faces = -velocity, on_faces - self.mean(velocity)
        self.sweep(None, velocity, extra=on_faces, tensor=(out := self.space.zeros()))
        return out

    def on_boundary(self, field: Floats, faces: Ints) -> Floats:
        """The trace on some boundary faces of a field whose degree is at most each cell's p."""
        cells = self.space.part.face_cells[faces, 0]
        return self.traces[2 * faces].times(field[cells], self.space.face_modes)

    def normal_part(self, tensor: Floats, faces: Ints) -> Floats:
        """σn on some boundary faces."""
        part, out = (
            self.space.part,
            np.zeros((len(faces), self.space.dimension, self.space.face_modes)),
        )
        arrays = part.face_cells, part.face_normals, self.traces.values, self.traces.table
        _normal_part(np.ascontiguousarray(tensor), np.ascontiguousarray(faces), *arrays, out)
        return out

    @cached_property
    def whole_traces(self) -> Ragged:
        """As ``traces``, but to degree p + 1 in the modes of both the cell and the face."""
        space = self.space
        heights = np.append(space.higher_sizes, 0)[space.part.face_cells.ravel()]
        out = Ragged.zeros(heights, space.counts(np.repeat(space.face_degrees, 2) + 1)[3])
        for p, faces in face_groups(space, extra=1):
            out[halves_of(faces.faces)] = faces.traces(p + 1)
        return out

    def on_sides(self, field: Floats, faces: Ints, degree: int | None = None) -> Floats:
        """The traces (faces, side, component, face mode) of a field of degree p + 1 or less.

        The face modes go up to ``degree``, by default the mesh's highest; one more makes every
        trace exact. Beyond a boundary there are zeros. Collective.
        """
        order = self.space.counts(degree or self.space.degree)[3]
        rows = self.halo.with_ghosts(field)[self.space.part.face_cells[faces].ravel()]
        found = self.whole_traces[halves_of(faces)].times(rows, order)
        return found.reshape(len(faces), 2, field.shape[1], order)

    def without_normal(self, on_faces: Floats) -> Floats:
        """Take the normal part out of a field on the slip faces, in place."""
        faces = np.flatnonzero(self.slip)
        normals = self.space.part.face_normals[faces, :, None]
        on_faces[faces] -= normals * (normals * on_faces[faces]).sum(axis=1, keepdims=True)
        return on_faces

    def nbytes(self, high: bool = False) -> int:
        """The size of the arrays that one sweep reads or writes."""
        stored = self.gradient.values, self.traces.values, self._numbers, self._source, self._target
        return sum(array.nbytes for array in stored) + high * self.tops.values.nbytes
