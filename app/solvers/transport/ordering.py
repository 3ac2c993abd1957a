"""The order of the cells in which an incomplete factorisation discards the least.

It is Persson and Peraire's greedy rule. Where the flow dominates it runs downstream, and the
factors are then exact but for closed streamlines.
"""

from __future__ import annotations

import heapq

import numpy as np

from app.dg.couplings import Couplings
from app.runtime.arrays import Bools, Floats, Ints
from app.runtime.jit import fast_jit


@fast_jit
def _discarded(
    cell: int, starts: Ints, columns: Ints, takes: Floats, gives: Floats, is_done: Bools
) -> float:
    """The square of the fill between the cell's remaining neighbours, were it to come next."""
    taken = given = both = 0.0
    for k in range(starts[cell], starts[cell + 1]):
        if not is_done[columns[k]]:
            taken, given, both = taken + takes[k], given + gives[k], both + takes[k] * gives[k]
    return taken * given - both


@fast_jit
def _greedy(starts: Ints, columns: Ints, takes: Floats, gives: Floats, is_done: Bools) -> Ints:
    count = len(starts) - 1
    costs, order = np.empty(count), np.empty(count, np.int64)
    for cell in range(count):
        costs[cell] = _discarded(cell, starts, columns, takes, gives, is_done)
    heap = [(costs[cell], cell) for cell in range(count)]
    heapq.heapify(heap)
    for place in range(count):
        cost, cell = heapq.heappop(heap)
        while is_done[cell] or cost != costs[cell]:
            cost, cell = heapq.heappop(heap)
        order[place], is_done[cell] = cell, True
        for other in columns[starts[cell] : starts[cell + 1]]:
            if not is_done[other]:
                costs[other] = _discarded(other, starts, columns, takes, gives, is_done)
                heapq.heappush(heap, (costs[other], other))
    return order


def least_fill_order(couplings: Couplings, squares: Floats) -> Ints:
    """The owned cells, for a matrix whose blocks have these squared norms."""
    rows, columns, part = couplings.rows, couplings.columns, couplings.space.part
    is_link = (columns < part.owned) & (columns != rows)
    takes = np.nan_to_num(squares / (squares[couplings.own][rows] + 1e-300)).clip(0, 1e30) * is_link
    gives = np.zeros(len(rows))
    gives[is_link] = takes[couplings.places(columns[is_link], rows[is_link])]
    return _greedy(
        couplings.starts, columns, takes, gives, np.arange(part.cell_count) >= part.owned
    )
