"""u·∇c for a field that does not diffuse, and its derivative by the flow."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from app.dg.backflow import departures
from app.dg.discretisation import Discretisation
from app.dg.faces import halves_of
from app.dg.kernels.ragged import Ragged, accumulate
from app.dg.nodes import flat, nodes_of, within
from app.dg.state import State
from app.dg.transport import Term, Transport
from app.runtime.arrays import Bools, Floats


class Advection(Transport):
    """Fluid that comes in through an opening brings the developed field: the nearest polynomial in
    the cell that does not change along the normal. Every method is collective."""

    def __init__(self, dg: Discretisation) -> None:
        super().__init__(dg)
        self.nodes = nodes_of(dg.space)
        self._is_open = (dg.calculus.coupled & ~dg.calculus.slip)[self.edge]
        changing = departures(dg.calculus, self.edge[self._is_open])
        self._developed = (np.eye(dg.space.modes) - changing) @ self.traces[self._is_open]

    def advecting(self, flow: State, is_given: Bools) -> Term:
        """As ``carrying``, whose values on the openings must be zeros."""
        term, cells = self.carrying(flow, is_given | self._is_open), self.cells[self._is_open]
        blocks = term.inlet[self._is_open] @ self._developed.swapaxes(1, 2)
        self.couplings.add(term.matrix, cells, cells, -blocks)
        return term

    def _in_cells(self, field: Floats) -> Ragged:
        """The matrices from δu to the integrals over the cells, for a field of mean zero."""
        space, (owned, count, _), d = self.space, field.shape, self.space.dimension
        out = Ragged.zeros(count * space.sizes[:owned], d * space.sizes[:owned])
        for nodes in self.nodes:
            lower, modes = space.counts(int(space.degrees[nodes.cells[0]]))[:2]
            slopes = self.dg.calculus.gradient[nodes.cells].dense(d * modes, lower)
            steep = field[nodes.cells, :, :modes] @ slopes.reshape(-1, modes, d * lower)
            steep = steep.reshape(-1, count * d, lower) @ nodes.table[:, :lower]
            factors = steep.reshape(len(steep), count, d, -1).transpose(1, 2, 0, 3)
            both = nodes.blocks(np.concatenate([factors, nodes.values(field)[:, None]], axis=1))
            tested = slopes @ both[:, :lower, :, :, d].reshape(-1, lower, count * modes)
            tested = tested.reshape(-1, modes, d, count, modes).transpose(0, 1, 3, 4, 2)
            out[nodes.cells] = flat(both[..., :d] - tested) / 2
        return out

    def _on_faces(self, flow: State, field: Floats, varying: Floats) -> Ragged:
        """For each side of each face, the matrix from δa to the terms of its cell."""
        space, part, count = self.space, self.space.part, field.shape[1]
        _, heights, _, widths = space.counts(np.repeat(space.face_degrees, 2))
        out, speeds = Ragged.zeros(count * heights, widths), self.speeds(flow)
        every = np.arange(len(part.face_cells))
        whole, own = self.on_sides(field, every), self.on_sides(varying, every)
        whole[self.edge, 1] = whole[self.edge, 0]
        whole[self.edge[self._is_open], 1] = field[self.cells[self._is_open]] @ self._developed
        known = np.concatenate([own[:, 0], own[:, 1], whole[:, 1] - whole[:, 0], speeds], axis=1)
        for faces in self._faces:
            traces, at = self._sides(faces.faces, faces.degree)[1], (faces.owners, faces.points)
            values = faces.basis.evaluate(known[faces.faces, :, : traces.shape[3]], *at)
            (first, second, jump), is_back = np.split(values[:-1], 3), values[-1] < 0
            sides = first / 2 + is_back * jump, ~is_back * jump - second / 2
            for side, factors in enumerate(sides):
                grams = [faces.basis.gram(*at, faces.weights * f, faces.degree) for f in factors]
                blocks = (traces[side, :, None] @ np.stack(grams, axis=1)).swapaxes(1, 2)
                out[halves_of(faces.faces)[side::2]] = flat(blocks)
        return out

    def by_flow(self, flow: State, field: Floats) -> Callable[[State], Floats]:
        """The linear map from a change of the flow, with û fixed on walls, to that of u·∇c."""
        (owned, count, modes), cells = field.shape, self.space.part.face_cells.ravel()
        varying = field * (np.arange(modes) > 0)
        halves = np.flatnonzero((cells >= 0) & (cells < owned))
        inside, on_faces = self._in_cells(varying), self._on_faces(flow, field, varying)[halves]

        def apply(change: State) -> Floats:
            out = np.zeros((owned, 1, modes * count))
            terms = on_faces.times(self.speeds(change)[halves // 2], modes * count, True)
            accumulate(out, cells[halves], terms)
            out = out.reshape(owned, modes, count).swapaxes(1, 2) * self.space.active[:, None]
            return out + within(inside, self.velocity(change), count)

        return apply
