"""Adding rows into an array where targets repeat; ``np.add.at`` is many times slower."""

import math

import numpy as np

from app.runtime.arrays import Floats, Ints
from app.runtime.jit import jit


@jit
def _add(out: Floats, targets: Ints, terms: Floats) -> None:
    for i in range(len(targets)):
        row, term = out[targets[i]], terms[i]
        for j in range(len(term)):
            row[j] += term[j]


def accumulate(out: Floats, targets: Ints, terms: Floats) -> None:
    """``out[targets[i]] += terms[i]`` for every i; ``out`` is C-contiguous."""
    width = math.prod(out.shape[1:])
    rows = np.ascontiguousarray(terms).reshape(-1, width)
    _add(out.reshape(-1, width), np.ascontiguousarray(targets), rows)
