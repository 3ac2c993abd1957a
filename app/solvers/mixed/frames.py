"""Which components of the velocity can be solved for apart.

With no slip faces they all see one Laplacian. A slip face holds the normal component and frees the
others. So each axis has its own if those faces are parallel or square, and else they are coupled.
"""

from __future__ import annotations

import numpy as np

from app.dg.calculus import Calculus
from app.runtime.arrays import Floats

_ASKEW = 1e-3
"""A normal within this angle of an axis lies along it."""


def slip_frames(calculus: Calculus) -> list[Floats]:
    """Groups of orthonormal directions that span space; none if nothing slips. Collective."""
    comm, d = calculus.halo.comm, calculus.space.dimension
    normals, axes = calculus.space.part.face_normals[calculus.slip], np.empty((0, d))
    while len(first := np.concatenate(comm.allgather(normals[:1]))[:1]):
        if np.abs(axes @ first.T).max(initial=0.0) > _ASKEW:
            return [np.eye(d)]
        axes = np.vstack([axes, first])
        normals = normals[np.abs(normals @ first[0]) < np.cos(_ASKEW)]
    return list(np.linalg.qr(axes.T, mode="complete")[0].T[:, None]) if len(axes) else []
