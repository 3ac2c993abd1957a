"""The forms M and A, stored as face traces.

    M(σ, τ) = (ρ/μ dev σ, dev τ)
    A(σ, τ) = (div σ, div τ) - <{div σ}, [τ]> - <{div τ}, [σ]> + <γ [σ], [τ]>

The face terms run over interior and traction faces. A vector lists the unknowns by cell, tensor
row, tensor column and mode, with no room for the modes that a cell lacks.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from app.dg import kernel
from app.dg.penalty import penalty, trace_constants, trace_penalty
from app.dg.space import Space, mode_count, spans
from app.mesh.distribute.halo import Halo
from app.runtime.arrays import Bools, Floats, Ints, offsets_of

Coefficient = Callable[[Ints, Floats], Floats]
"""Takes cells (items) and points (items, nodes, 2); returns values (items, nodes)."""


def mass_matrices(space: Space, coefficient: Coefficient) -> Floats:
    """(c φ_i, φ_j) on each owned cell, or just c, as 1 x 1 matrices, if it is constant on each."""
    constants = np.empty((space.part.owned, 1, 1))
    for chunk in space.chunks():
        values = coefficient(chunk.cells, chunk.points)
        constants[chunk.span, 0, 0] = values[chunk.starts[:-1], 0]
        if (values != constants[chunk.cells, 0]).any():
            break
    else:
        return constants
    matrices = np.empty((space.part.owned, space.modes, space.modes))
    for chunk in space.chunks():
        table = space.tabulate(chunk.cells, chunk.points)
        weights = coefficient(chunk.cells, chunk.points) * chunk.weights
        matrices[chunk.span] = chunk.total((table * weights[..., None]).swapaxes(1, 2) @ table)
    return matrices


def _aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no tensor straddles two."""
    size = int(np.prod(shape))
    block = np.zeros(size + 8)
    skip = -block.ctypes.data % 64 // 8
    return block[skip : skip + size].reshape(shape)


class Operator:
    """Applies M and A on one rank. Building it needs no communication; applying it does."""

    def __init__(
        self, space: Space, halo: Halo, mass: Floats, traction: Bools, rule: str, alpha: float
    ) -> None:
        part, lower = space.part, mode_count(space.degree - 1)
        self.space, self.halo, self.mass = space, halo, mass
        self.starts = offsets_of(space.sizes[: part.owned])
        self.size = 4 * int(self.starts[-1])
        self.uniform = bool(space.active.all())

        # One more cell, always zero, stands behind every boundary face.
        count = part.cell_count
        self.gradient = np.zeros((count + 1, lower, space.modes, 2))
        self.trace_constants = np.empty(count)
        for span in spans(count, 20_000 // space.modes):
            gradient, boundary_mass = space.derivatives(space.degree, span)
            self.gradient[span] = np.moveaxis(gradient, 1, 3)
            sizes = mode_count(space.degrees[span] - 1)
            self.trace_constants[span] = trace_constants(boundary_mass, sizes)

        interior = part.face_cells[:, 1] >= 0
        self.face_cells = np.where(part.face_cells < 0, count, part.face_cells)
        self.traces = np.empty((len(interior), 2, space.degree + 1, space.modes))
        for span in spans(len(interior), 2_000):
            cells = np.maximum(part.face_cells[span].ravel(), 0)
            traces = space.traces(cells, np.repeat(part.face_ends[span], 2, axis=0))
            self.traces[span] = traces.reshape(self.traces[span].shape)
        self.traces[~interior, 1] = 0

        self.mean_weight = np.where(interior, 0.5, traction.astype(float))
        coupled = self.mean_weight > 0
        self.penalty = alpha * penalty(rule, space, self.trace_constants) * coupled
        safe = trace_penalty(space, self.trace_constants)
        self.weak_faces = int(np.count_nonzero(coupled & (self.penalty <= safe)))
        self.face_numbers = np.column_stack([part.face_normals, self.penalty, self.mean_weight])

        self._degree = (0,) * space.degree
        self._x, self._y = (_aligned_zeros(count + 1, space.modes, 4) for _ in range(2))
        self._d, self._w = (_aligned_zeros(count + 1, lower, 4) for _ in range(2))

    def coupled_sides(self) -> tuple[Ints, Ints]:
        """2·face + side for each owned cell's interior and traction faces, and the offsets."""
        cells, owned = self.face_cells.ravel(), self.space.part.owned
        halves = np.flatnonzero((cells < owned) & np.repeat(self.mean_weight > 0, 2))
        halves = halves[np.argsort(cells[halves], kind="stable")]
        return halves, offsets_of(np.bincount(cells[halves], minlength=owned))

    def mass_blocks(self, cells: Ints | slice) -> Floats:
        """The matrices (ρ/μ φ_i, φ_j) of some owned cells."""
        mass = self.mass[cells]
        return mass * np.eye(self.space.modes) if mass.shape[1] == 1 else mass

    def to_vector(self, field: Floats) -> Floats:
        """The unknowns of a tensor field; a view of it when all degrees are equal."""
        if self.uniform:
            return field.reshape(-1)
        return field[np.broadcast_to(self.space.active[:, None], field.shape)]

    def to_field(self, vector: Floats) -> Floats:
        """The inverse of ``to_vector``."""
        if self.uniform:
            return vector.reshape(-1, 4, self.space.modes)
        field = self.space.zeros()
        field[np.broadcast_to(self.space.active[:, None], field.shape)] = vector
        return field

    def _sweep(self, vector: Floats) -> None:
        part, p = self.space.part, self._degree
        work = self._x, self._y, self._d, self._w
        vector = vector.view()
        vector.flags.writeable = False  # one type of argument, so one compilation
        cells = self.starts, vector, self.gradient, *work
        faces = self.face_cells, self.face_numbers, self.traces, *work
        kernel.enter(p, 0, part.owned, *cells)
        with self.halo.exchange(self._x):
            kernel.cross_faces(p, 0, part.inner_faces, *faces)
        kernel.enter(p, part.owned, part.cell_count, *cells)
        kernel.cross_faces(p, part.inner_faces, len(self.face_cells), *faces)

    def apply(self, vector: Floats, out: Floats, mass: float, stiffness: float) -> None:
        """Set ``out`` to (``mass`` M + ``stiffness`` A) ``vector``. Collective."""
        self._sweep(vector)
        kernel.leave(
            self._degree, float(mass), float(stiffness), self.starts, self.gradient, self.mass,
            self._x, self._y, self._w, out,
        )  # fmt: skip

    def stiffness_and_outflow(self, field: Floats) -> tuple[Floats, Floats]:
        """Aσ, and ∮ σ̂n φ₀ on each cell, for σ̂ = {σ}, or 0 on a traction face. Collective."""
        out = np.empty(self.size)
        self.apply(self.to_vector(field), out, 0.0, 1.0)
        return self.to_field(out), self._w[: self.space.part.owned, 0, ::2].copy()

    def mass_times(self, field: Floats) -> Floats:
        """M σ."""
        if self.mass.shape[1] == 1:
            return deviator(field * self.mass)
        return deviator(field @ self.mass * self.space.active[:, None])

    def solve_mass(self, load: Floats) -> Floats:
        """The field σ for which (ρ/μ σ, τ) is the given load."""
        if self.mass.shape[1] == 1:
            return load / self.mass
        used = self.space.active[:, None] & self.space.active[:, :, None]
        matrices = np.where(used, self.mass, np.eye(self.space.modes))
        return np.linalg.solve(matrices, load.swapaxes(1, 2)).swapaxes(1, 2)

    def nbytes(self) -> int:
        """The size of all that one application reads or writes, vectors included."""
        stored = self.gradient, self.traces, self.face_numbers, self.face_cells, self.mass
        work = self._x, self._y, self._d, self._w
        return sum(array.nbytes for array in (*stored, *work)) + 2 * 8 * self.size


def deviator(field: Floats) -> Floats:
    """Remove the trace of a tensor field, in place."""
    field[:, 0] -= field[:, 3]
    field[:, 0] *= 0.5
    np.negative(field[:, 0], out=field[:, 3])
    return field
