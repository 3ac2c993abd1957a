"""The flux that given velocities let out of a closed piece, and whether quadrature explains it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from app.case.conditions import Inflow
from app.dg.discretisation import Discretisation
from app.physics.data import Data, boundary_nodes
from app.physics.model import Model
from app.runtime.arrays import Floats, Ints
from app.runtime.collective import collective

_OF_A_RATE, _OF_A_VELOCITY = 1e-10, 1e-5
"""The shares of speed times area that rounding explains; a velocity meets rounded coordinates."""


def face_fluxes(dg: Discretisation, on_faces: Floats, faces: Ints) -> tuple[Floats, Floats, Ints]:
    """The outward flux of some boundary faces, their mean speed times area, and their piece."""
    part = dg.space.part
    means = on_faces[faces, :, 0] * np.sqrt(part.face_measures[faces, None])
    fluxes = np.einsum("fi,fi->f", means, part.face_normals[faces])
    return fluxes, np.linalg.norm(means, axis=1), dg.pieces.labels[part.face_cells[faces, 0]]


class Balance:
    """Finds a net flux that is too small to refuse, but is in the data. Collective.

    The error of quadrature is measured against a finer rule, and again only once the flux has
    doubled.
    """

    def __init__(self, model: Model, walls: Ints) -> None:
        self._model, self._walls = model, walls
        self._rounding = np.where(model.domain.faces_of(Inflow)[walls], _OF_A_RATE, _OF_A_VELOCITY)
        self._explained = np.zeros(len(model.dg.pieces.closed))
        self._finer: Data | None = None

    def warnings(self, boundary: Floats, time: float) -> list[str]:
        """A warning for the boundary data at a time, once in a run."""
        model, pieces = self._model, self._model.dg.pieces
        if not pieces.any_closed or np.isinf(self._explained).any():
            return []
        fluxes, sizes, labels = face_fluxes(model.dg, boundary, self._walls)
        net, rounding = pieces.total(np.column_stack([fluxes, self._rounding * sizes]), labels).T
        beyond = pieces.closed * (np.abs(net) - rounding)
        if (beyond <= 2 * self._explained).all():
            return []
        errors = np.abs(fluxes - face_fluxes(model.dg, self._finely(time), self._walls)[0])
        beyond_errors = beyond - 3 * pieces.total(errors, labels)
        if beyond_errors.max() <= 0:
            self._explained = np.maximum(self._explained, beyond)
            return []
        flux, self._explained[:] = net[beyond_errors.argmax()], np.inf
        return [
            f"the boundary velocity has a net flux of {abs(flux):.3g} "
            f"{'out of' if flux > 0 else 'into'} a closed domain at t = {time:.6g}, which is no "
            "error of quadrature, and the fluid cannot follow it; balance inflow and outflow, "
            "with -bc_NAME_inflow on a faceted opening, or give an outlet -bc_NAME_pressure 0"
        ]

    def _finely(self, time: float) -> Floats:
        model = self._model
        with collective(model.comm):
            if self._finer is None:
                case, more = replace(model.case, force=None), boundary_nodes(model.dg.space)
                self._finer = Data(case, model.dg.calculus, model.domain.facts.sections, more)
            boundary = self._finer.boundary(time)
        return boundary
