"""u·∇c and -div(κ∇c) for a field c of degree p that a flow carries.

The first is upwind DG in the skew-symmetric form of ``app.dg.convection``, with |a| taken at each
point, so that a cell does not see those downstream. It makes no variance. As the scheme's u and û
have no divergence against P_p, it also conserves c and keeps a constant.

The second is the symmetric interior penalty form. The flux κ∇c is projected onto P_{p-1}, and its
mean on a face leans to the side with the lower κC, which keeps any contrast accurate.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from app.dg.convection import Convection
from app.dg.couplings import Couplings
from app.dg.discretisation import Discretisation
from app.dg.faces import face_sets, halves_of
from app.dg.kernels.ragged import Ragged, accumulate
from app.dg.state import State
from app.runtime.arrays import Bools, Floats, Ints

PENALTY = 2.0
"""Any factor above 1 is stable on cells of any shape."""


class Term(NamedTuple):
    """The linear term ``matrix`` c - ``inlet`` g, for values g on the faces of the boundary.

    What it takes out through each of those faces is ``leaving``·c - ``entering``·g.
    """

    matrix: Ragged
    inlet: Floats
    leaving: Floats
    entering: Floats


class Diffusion(NamedTuple):
    """On each face, the ``jump`` of c, that of κ∇c·n, and the scheme's flux ``through`` it.

    On the boundary the jumps are the traces themselves, and the flux means nothing.
    """

    jump: Floats
    flux_jump: Floats
    through: Floats


def _on_the_boundary(out: Floats, back: Floats, is_given: Bools) -> tuple[Floats, Floats]:
    """The matrices of c and of g in the flux, from those of the outward and the inward speed.

    Fluid that both leaves and enters by one face is taken to come straight back. So nothing leaks
    through the facets of a turning wall, nor where the polynomials of a slow inflow dip below zero.
    """
    larger = np.maximum(out[:, :1, :1], back[:, :1, :1]) + 1e-300
    returned, is_fed = back[:, :, :1] / larger * out[:, :1], is_given[:, None, None]
    return out - returned - (1 - out[:, :1, :1] / larger) * back * ~is_fed, (
        back - returned
    ) * is_fed


class Transport:
    """Arrays on the boundary have a row for each face of ``edge``. Every method is collective.

    ``traces`` takes the modes of each one's cell, in ``cells``, to its own, and ``roots`` is the
    constant 1 there. ``one`` is that constant on the cells.
    """

    def __init__(self, dg: Discretisation) -> None:
        self.dg, self.space, self.couplings = dg, dg.space, Couplings(dg.calculus)
        space, part = dg.space, dg.space.part
        self.edge = np.flatnonzero(~dg.calculus.interior)
        self.cells = part.face_cells[self.edge, 0]
        self.traces = dg.calculus.traces[2 * self.edge].dense(space.modes, space.face_modes)
        self.roots = np.sqrt(part.face_measures[self.edge])
        self.one = np.zeros((part.owned, 1, space.modes))
        self.one[:, 0, 0] = dg.pieces.one
        self._within = Convection(dg.calculus).cell_matrices
        self._faces = [
            faces
            for p in np.unique(space.face_degrees).tolist()
            for faces in face_sets(
                space, np.flatnonzero(space.face_degrees == p), 3 * p // 2 + 1, p
            )
        ]

    def velocity(self, flow: State) -> Floats:
        """What carries a field inside the cells: u, and the modes of degree p that g implies."""
        whole = self.dg.recovery.completed(flow["gradient"], flow["velocity"])
        return whole[:, :, : self.space.modes] * self.space.active[:, None]

    def speeds(self, flow: State) -> Floats:
        """a = û·n, as (faces, 1, face modes)."""
        return self.space.part.face_normals[:, None] @ flow["face_velocity"]

    def _empty(self) -> Term:
        traces = self.traces
        shapes = traces.shape, traces.shape[:2], traces.shape[::2]
        return Term(self.couplings.zeros(), *map(np.zeros, shapes))

    def _sides(self, faces: Ints, degree: int) -> tuple[Ints, Floats, Bools, Ints]:
        """The cells and the traces by side, which faces are inside, and the others' ``edge``."""
        (_, modes, _, order), cells = self.space.counts(degree), self.space.part.face_cells[faces]
        traces = self.dg.calculus.traces[halves_of(faces)].dense(modes, order)
        inside = cells[:, 1] >= 0
        places = np.searchsorted(self.edge, faces[~inside])
        return cells.T, traces.reshape(-1, 2, modes, order).swapaxes(0, 1), inside, places

    def carrying(self, flow: State, is_given: Bools) -> Term:
        """u·∇c. Fluid that comes in has the value g where that ``is_given``, and else c's own."""
        term, add, speeds = self._empty(), self.couplings.add, self.speeds(flow)
        for cells, matrices in self._within(self.velocity(flow)):
            add(term.matrix, cells, cells, matrices)
        for faces in self._faces:
            cells, traces, inside, places = self._sides(faces.faces, faces.degree)
            (modes, order), at = traces.shape[2:], (faces.owners, faces.points)
            speed = faces.basis.evaluate(speeds[faces.faces, :, :order], *at)[0]
            out, back = (
                faces.basis.gram(*at, faces.weights * np.maximum(a, 0), faces.degree)
                for a in (speed, -speed)
            )
            signed, outer = out - back, ~inside
            out[outer], back[outer] = _on_the_boundary(out[outer], back[outer], is_given[places])
            tested, trial = traces @ (out - signed / 2), traces.swapaxes(2, 3)
            add(term.matrix, cells[0], cells[0], tested[0] @ trial[0])
            first, second = cells[:, inside]
            add(term.matrix, second, second, (tested[1] @ trial[1])[inside])
            add(term.matrix, first, second, -(traces[0] @ back @ trial[1])[inside])
            add(term.matrix, second, first, -(traces[1] @ out @ trial[0])[inside])
            roots = self.roots[places, None]
            term.inlet[places, :modes, :order] = traces[0, ~inside] @ back[~inside]
            term.leaving[places, :modes] = roots * (out[~inside, :1] @ trial[0, ~inside])[:, 0]
            term.entering[places, :order] = roots * back[~inside, 0]
        # The flow's solver leaves a little divergence, which must not act on the level of c.
        drift = self.couplings.times(term.matrix, self.one)
        drift -= self.lifted(self.roots[:, None, None] * term.inlet[:, None, :, 0])
        term.matrix[self.couplings.own].add(-drift.swapaxes(1, 2) / self.one[:, :, :1])
        return term

    def diffusing(self, matrices: Floats, is_given: Bools) -> Term:
        """-div(κ∇c), from the cells' mass ``matrices`` of κ; c is g where that ``is_given``.

        Elsewhere nothing diffuses through the boundary.
        """
        space, term, add, d = self.space, self._empty(), self.couplings.add, self.space.dimension
        matrices, sizes = self.conductances(matrices)

        def slopes(cells: Ints, degree: int) -> tuple[Floats, Floats]:
            """∇φ and κ∇φ, as (cells, mode, direction, lower mode)."""
            lower, modes = space.counts(degree)[:2]
            plain = self.dg.calculus.gradient[cells].dense(d * modes, lower)
            some = matrices[cells, :lower, :lower]
            flux = plain * some if matrices.shape[1] == 1 else plain @ some
            return plain.reshape(-1, modes, d, lower), flux.reshape(-1, modes, d, lower)

        for degree, cells in space.groups():
            plain, flux = (a.reshape(*a.shape[:2], -1) for a in slopes(cells, degree))
            add(term.matrix, cells, cells, plain @ flux.swapaxes(1, 2))
        for faces in self._faces:
            cells, traces, inside, places = self._sides(faces.faces, faces.degree)
            shares, penalty = self.weights(sizes, faces.faces)
            for values in (shares.T, penalty):
                values[~inside] = (values[~inside].T * is_given[places]).T
            normals, means = space.part.face_normals[faces.faces], np.empty(traces.shape)
            for side in range(2):
                flux = np.einsum("fmil,fi->fml", slopes(cells[side], faces.degree)[1], normals)
                means[side] = shares[side, :, None, None] * flux @ traces[side, :, : flux.shape[2]]
            jumps = traces * np.array([1.0, -1.0])[:, None, None, None]
            outward = penalty[:, None, None] * jumps - means
            for test, trial in np.ndindex(2, 2):
                some = inside if test or trial else slice(None)
                blocks = jumps[test, some] @ outward[trial, some].swapaxes(1, 2)
                blocks -= means[test, some] @ jumps[trial, some].swapaxes(1, 2)
                add(term.matrix, cells[test, some], cells[trial, some], blocks)
            (modes, order), roots = traces.shape[2:], self.roots[places]
            term.inlet[places, :modes, :order] = outward[0, ~inside]
            term.leaving[places, :modes] = roots[:, None] * outward[0, ~inside, :, 0]
            term.entering[places, 0] = roots * penalty[~inside]
        return term

    def conductances(self, matrices: Floats) -> tuple[Floats, Floats]:
        """The matrices of κ on P_{p-1}, and C times the largest κ; both on ghosts too."""
        space = self.space
        if matrices.shape[1] > 1:
            used = space.lower_active
            matrices = matrices[:, : space.lower, : space.lower] * used[:, None] * used[:, :, None]
        matrices = self.couplings.halo.with_ghosts(matrices)
        return matrices, np.linalg.eigvalsh(matrices)[:, -1] * self.dg.constants

    def weights(self, sizes: Floats, faces: Ints) -> tuple[Floats, Floats]:
        """Each side's share in the mean flux through some faces, and their penalty."""
        cells = self.space.part.face_cells[faces].T
        mine, theirs = sizes[cells]
        first = np.where(cells[1] >= 0, theirs / np.where(mine + theirs > 0, mine + theirs, 1), 1)
        return np.stack([first, 1 - first]), PENALTY * first * mine

    def on_sides(self, field: Floats, faces: Ints) -> Floats:
        """The traces (faces, side, component, face mode); beyond a boundary they are zeros."""
        rows = self.couplings.halo.with_ghosts(field)[self.space.part.face_cells[faces].ravel()]
        found = self.dg.calculus.traces[halves_of(faces)].times(rows, self.space.face_modes)
        return found.reshape(len(faces), 2, *found.shape[1:])

    def gradient(self, field: Floats) -> Floats:
        """That of a field with one component, up to degree p - 1."""
        space, d = self.space, self.space.dimension
        rows = np.einsum("cm,ij->cimj", field[:, 0], np.eye(d)).reshape(-1, d, d * space.modes)
        return self.dg.calculus.gradient.times(rows, space.lower)

    def diffusion(self, matrices: Floats, field: Floats) -> Diffusion:
        """For the mass ``matrices`` of κ, and a field with one component."""
        part, (matrices, sizes) = self.space.part, self.conductances(matrices)
        flux, mine = self.gradient(field), matrices[: part.owned]
        flux = flux * mine if mine.shape[1] == 1 else flux @ mine
        faces = np.arange(len(part.face_cells))
        fluxes = np.einsum("fsik,fi->sfk", self.on_sides(flux, faces), part.face_normals)
        values, (shares, penalty) = self.on_sides(field, faces)[:, :, 0], self.weights(sizes, faces)
        jump, mean = values[:, 0] - values[:, 1], (shares[:, :, None] * fluxes).sum(axis=0)
        return Diffusion(jump, fluxes[0] - fluxes[1], penalty[:, None] * jump - mean)

    def lifted(self, rows: Floats) -> Floats:
        """The field that sums ``rows`` (edge, components, modes) in their cells."""
        out = np.zeros((self.space.part.owned, *rows.shape[1:]))
        accumulate(out, self.cells, np.ascontiguousarray(rows))
        return out

    def load(self, term: Term, values: Floats) -> Floats:
        """What boundary ``values`` (edge, components, face modes) give the right-hand side."""
        return self.lifted(values @ term.inlet.swapaxes(1, 2))

    def fluxes(self, term: Term, field: Floats, values: Floats) -> Floats:
        """What a term takes out through each face, as (edge, components)."""
        leaving = field[self.cells] @ term.leaving[:, :, None]
        return (leaving - values @ term.entering[:, :, None])[:, :, 0]
