"""The DG calculus of which both formulations are made, on each row of a tensor:

    G   the divergence in each cell, from P_p to P_{p-1}
    J   the normal jump on each face; σn on the boundary
    W   the mean of a function's two traces; its one trace on the boundary
    D = G - WᵀJ, the DG divergence

J and W are zero on a face that is not coupled, which is one with a given velocity; but Jᵀ takes
data from those faces too.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from app.dg.faces import face_sets
from app.dg.kernels import sweep
from app.dg.space import Space, spans
from app.mesh.distribute.halo import Halo
from app.runtime.arrays import Bools, Floats, Ints


def _aligned_zeros(rows: int, columns: int) -> Floats:
    """Zeros that start on a cache line, so that no register straddles two."""
    block = np.zeros(rows * columns + 8)
    skip = -block.ctypes.data % 64 // 8
    return block[skip : skip + rows * columns].reshape(rows, columns)


def _reading(array: Floats | None, rank: int) -> Floats:
    """One type for every input, present or not, so that a kernel is compiled once."""
    view = np.empty(rank * (0,)) if array is None else np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


_NO_FIELD, _NO_NUMBERS, _NO_RESULT = _reading(None, 3), _reading(None, 1), np.empty((0, 0, 0))


class Calculus:
    """G, J and W on one rank. Building it needs no communication; applying it does.

    ``gradient`` is (cells, mode, direction, lower mode). ``traces`` is (faces, side, mode, face
    mode), and ``tops`` goes on to the modes of degree p + 1 if ``high`` asks for them. On a
    ``slip`` face J and W keep only the part along the face.
    """

    def __init__(
        self, space: Space, halo: Halo, coupled: Bools, high: bool, slip: Bools | None = None
    ) -> None:
        self.space, self.halo, self.coupled = space, halo, coupled
        part, d, count = space.part, space.dimension, len(coupled)
        self.gradient = np.empty((part.cell_count, space.modes, d, space.lower))
        for span in spans(part.cell_count, 20_000 // space.modes):
            self.gradient[span] = space.basis.derivatives(space.degree, span)
        self.interior = part.face_cells[:, 1] >= 0
        self.traces = np.empty((count, 2, space.modes, space.face_modes))
        self.tops = np.empty((count * high, 2, space.higher - space.modes, space.face_modes))
        for faces in face_sets(space, np.arange(count), space.degree + 1):
            traces = faces.traces()
            traces[~self.interior[faces.faces], 1] = 0
            self.traces[faces.faces] = traces[:, :, : space.modes]
            if high:
                self.tops[faces.faces] = traces[:, :, space.modes :]

        self._numbers = np.zeros((count, 6))
        self._numbers[:, :d] = part.face_normals
        self.shares = self._numbers[:, 3:5]
        """The weight of each side of each face in W."""
        self.weigh(np.ones(part.cell_count))
        self.slip = np.zeros(count, bool) if slip is None else slip
        self._numbers[:, 5] = self.slip
        self._faces = {
            every: np.split(faces, [np.searchsorted(faces, part.inner_faces)])
            for every, faces in ((True, np.arange(count)), (False, np.flatnonzero(coupled)))
        }
        lanes, self._tags = 2 * d - 2, ((0,) * d, (0,) * space.degree)
        self._source, self._target = (
            _aligned_zeros(part.cell_count, lanes * (d * space.modes + more))
            for more in (space.higher, space.lower)
        )

    def weigh(self, weights: Floats) -> None:
        """Let W weight the two sides of a face by a number of each cell, ghosts included."""
        sides = weights[self.space.part.face_cells]
        sides[~self.interior, 1] = 0
        self.shares[:] = sides / sides.sum(axis=1, keepdims=True) * self.coupled[:, None]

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
        recovered: tuple[Floats, Floats, Floats] | None = None,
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
        ``chain``, v is Gσ on the faces and ``vector`` in Gᵀv, which gives the paper's form.
        """
        part, tags, work = self.space.part, self._tags, (self._source, self._target)
        lowers, has_velocity = self.space.lower_sizes, chain or velocity is not None
        nothing = _reading(None, 4), _NO_NUMBERS

        def enter(field: Floats | None, vectors: Floats | None, *recovery: Any) -> None:
            fields = (_NO_FIELD if a is None else _reading(a, 3) for a in (field, vectors))
            flags = chain, chain or vector is not None
            sweep.enter(*tags, part.owned, *fields, self.gradient, *recovery, lowers, *flags, *work)

        if recovered is None:
            enter(stress, velocity, *nothing)
        else:
            enter(recovered[0], velocity, _reading(recovered[1], 4), _reading(recovered[2], 1))
            if recovered[0] is not stress:
                enter(stress, None, *nothing)
        self._target[part.owned :] = 0

        arguments = (
            part.face_cells, self._numbers, self.traces, self.tops, lowers,
            *(_NO_NUMBERS if a is None else _reading(a, 1) for a in (penalty, fade)),
            *(_NO_FIELD if a is None else _reading(a, 3) for a in (given, extra)),
            *(_NO_RESULT if a is None else a for a in (jumps, means)),
            (stress is not None, has_velocity, tensor is not None, chain or vector is not None),
            *work,
        )  # fmt: skip
        inner, cut = self._faces[extra is not None]
        with self.halo.exchange(self._source):
            sweep.cross(*tags, inner, *arguments)
        if len(cut):
            sweep.cross(*tags, cut, *arguments)
        if tensor is not None or vector is not None:
            sweep.leave(
                *tags, part.owned, self.gradient, 2 if chain else int(has_velocity), float(scale),
                _NO_NUMBERS if mass is None else _reading(mass, 1), *work,
                *(_NO_RESULT if a is None else a for a in (tensor, vector)),
            )  # fmt: skip
        if not self.space.uniform:
            for out, active in ((tensor, self.space.active), (vector, self.space.lower_active)):
                if out is not None:
                    out *= active[:, None]

    def cell_divergence(self, stress: Floats) -> Floats:
        """Gσ. It needs no communication."""
        count, d, modes = len(stress), self.space.dimension, self.space.modes
        rows = stress.reshape(count, d, d, modes).swapaxes(2, 3).reshape(count, d, modes * d)
        return rows @ self.gradient[:count].reshape(count, modes * d, self.space.lower)

    def jump(self, stress: Floats) -> Floats:
        """Jσ."""
        self.sweep(stress, jumps=(out := self.on_faces()))
        return out

    def mean(self, velocity: Floats) -> Floats:
        """Wv, for a v with all modes up to degree p - 1 or p + 1."""
        fade = np.ones(len(self.coupled)) if velocity.shape[2] > self.space.lower else None
        self.sweep(velocity=velocity, fade=fade, means=(out := self.on_faces()))
        return out

    def divergence(self, stress: Floats | None, given: Floats | None = None) -> Floats:
        """Dσ + Wᵀ ``given``."""
        self.sweep(stress, given=given, vector=(out := self.vectors()))
        return out

    def weak_gradient(self, velocity: Floats | None, on_faces: Floats) -> Floats:
        """Jᵀû - Gᵀu: the gradient, by parts, of a velocity u whose values on the faces are û."""
        out = self.space.zeros()
        self.sweep(extra=on_faces, tensor=out)
        if velocity is not None:
            count, d, modes = len(out), self.space.dimension, self.space.modes
            slopes = self.gradient[:count].reshape(count, modes * d, self.space.lower)
            terms = (velocity @ slopes.swapaxes(1, 2)).reshape(count, d, modes, d)
            out -= terms.swapaxes(2, 3).reshape(out.shape) * self.space.active[:, None]
        return out

    def on_boundary(self, field: Floats, faces: Ints) -> Floats:
        """The trace on some boundary faces of a field whose degree is at most p."""
        cells = self.space.part.face_cells[faces, 0]
        return field[cells] @ self.traces[faces, 0, : field.shape[2]]

    def without_normal(self, on_faces: Floats) -> Floats:
        """Take the normal part out of a field on the slip faces, in place."""
        faces = np.flatnonzero(self.slip)
        normals = self.space.part.face_normals[faces, :, None]
        on_faces[faces] -= normals * (normals * on_faces[faces]).sum(axis=1, keepdims=True)
        return on_faces

    def nbytes(self, high: bool = False) -> int:
        """The size of the arrays that one sweep reads or writes."""
        stored = self.gradient, self.traces, self._numbers, self._source, self._target
        return sum(array.nbytes for array in stored) + high * self.tops.nbytes
