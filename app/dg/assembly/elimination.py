"""What is left for the velocity when each cell's stress is eliminated by itself.

On one row of the stress, with S = sw JᵀJ, let C be the inverse of the cell blocks of 1/μ + S. The
velocity then sees D C Dᵀ, in which each cell couples all its neighbours with each other.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from app.dg.assembly.rows import alike_cells, pairs_of, sides_by_cell
from app.dg.calculus import Calculus
from app.dg.kernels import dense
from app.dg.kernels.blocks import Blocks
from app.dg.kernels.products import get, put
from app.dg.kernels.ragged import Ragged
from app.dg.mixed import MixedOperator
from app.runtime.arrays import Bools, Floats, Ints, offsets_of, ranges, rows_of
from app.runtime.jit import fast_jit


@fast_jit
def _add_products(out: Floats, targets: Ints, factors: Floats, terms: Floats) -> None:
    """``out[targets[h], c] += factors[h, c] terms[h]``."""
    for h in range(len(targets)):
        term = terms[h]
        for c in range(factors.shape[1]):
            row, factor = out[targets[h], c], factors[h, c]
            for i in range(len(term)):
                row[i] += factor * term[i]


def _sums(count: int, targets: Ints, factors: Floats, terms: Floats) -> Floats:
    """The sum for each of ``count`` targets of the outer products of factors and matrices."""
    out = np.zeros((count, factors.shape[1], terms.shape[1] * terms.shape[2]))
    flat = terms.reshape(len(terms), out.shape[2])
    _add_products(out, np.ascontiguousarray(targets), np.ascontiguousarray(factors), flat)
    return out.reshape(*out.shape[:2], *terms.shape[1:])


@fast_jit
def _scatter(
    cells: Ints, firsts: Ints, members: Ints, elements: Floats, starts: Ints, columns: Ints,
    table: Ints, out: Floats,
) -> None:  # fmt: skip
    """Add matrices on the ascending members of cells into blocks whose columns ascend too."""
    size = elements.shape[1]
    for e in range(len(cells)):
        top, mine = e * size, members[firsts[cells[e]] : firsts[cells[e] + 1]]
        for row in mine:
            block, left = starts[row], 0
            for column in mine:
                while columns[block] != column:
                    block += 1
                at, width = table[block, 0], table[block, 2]
                for i in range(top, top + table[block, 1]):
                    for j in range(width):
                        put(out, at + j, get(out, at + j) + get(elements, i * size + left + j))
                    at += width
                left += width
            top += table[block, 1]


class _Star:
    """What the stress's columns along some ``axes`` see of the ``kept`` faces.

    Each owned cell has ``halves`` of faces from ``firsts`` on, and from ``starts`` on its
    ``members``: itself, at ``own``, and its neighbours, at the ``places`` of the halves.
    """

    def __init__(self, calculus: Calculus, axes: list[int], kept: Bools) -> None:
        self.axes, part = axes, calculus.space.part
        self.halves, self.firsts = sides_by_cell(calculus, kept)
        mine, theirs = (part.face_cells.ravel()[h] for h in (self.halves, self.halves ^ 1))
        pairs = pairs_of(mine, np.where(theirs < 0, mine, theirs), part.owned, part.cell_count)
        owners, self.members, self.places, self.own = pairs
        self.starts = offsets_of(np.bincount(owners, minlength=part.owned))


class Elimination:
    """``compliance`` is C, and ``pressure`` inverts the cell blocks of 1/μ + S on πI.

    Both are ready once ``velocity_blocks`` has been called. Where all faces are square to the axes,
    as in an image, C couples no two columns of the stress, and so each is eliminated by itself.
    Nothing here communicates.
    """

    def __init__(self, operator: MixedOperator) -> None:
        self._operator, self._calculus, space = operator, operator.calculus, operator.space
        part, d, coupled = space.part, space.dimension, operator.calculus.coupled
        is_along = np.abs(part.face_normals) > 1e-12
        self._stars = (
            [_Star(self._calculus, [axis], coupled & is_along[:, axis]) for axis in range(d)]
            if (is_along[coupled].sum(axis=1) == 1).all()
            else [_Star(self._calculus, list(range(d)), coupled)]
        )
        sizes, largest = space.sizes[: part.owned], operator.viscous.mean.max(initial=1e-300)
        self.compliance = Blocks(largest, d, d * sizes, d * sizes)
        self.pressure, self._is_kept = Blocks(largest, 1, sizes, sizes), False

    def _roots(self, degree: int, cells: Ints) -> list[Floats]:
        """For each star, the upper triangular R with C = RRᵀ. The first pass keeps the blocks."""
        calculus, operator, space = self._calculus, self._operator, self._calculus.space
        (_, modes, _, order), roots = space.counts(degree), []
        pressure = masses = operator.viscous.fluidity[cells, None, None] * np.eye(modes)
        for star in self._stars:
            (some, local), n = rows_of(star.firsts, cells), len(star.axes)
            faces, traces = (
                star.halves[some] // 2,
                calculus.traces[star.halves[some]].dense(modes, order),
            )
            normals = space.part.face_normals[faces][:, star.axes]
            dyads = (normals[:, None] * normals[:, :, None]).reshape(-1, n * n)
            factors = operator.penalty[faces, None] * np.column_stack(
                [dyads, ~calculus.slip[faces]]
            )
            sums = _sums(len(cells), local, factors, traces @ traces.swapaxes(1, 2).copy())
            sums[:, : n * n : n + 1] += masses[:, None]
            pressure, rows = pressure + sums[:, -1], sums[:, :-1].reshape(-1, n, n, modes, modes)
            lower = dense.inverse_root(rows.swapaxes(2, 3).reshape(-1, n * modes, n * modes))
            roots.append(lower.swapaxes(1, 2).copy())
        if not self._is_kept:
            whole = np.zeros((len(cells), *2 * [space.dimension * modes]))
            for star, root in zip(self._stars, roots, strict=True):
                span = slice(star.axes[0] * modes, (star.axes[-1] + 1) * modes)
                whole[:, span, span] = root @ root.swapaxes(1, 2).copy()
            self.compliance.put(cells, Ragged.of(whole))
            self.pressure.put(cells, Ragged.of(dense.inverse(pressure)))
        return roots

    def _gradients(
        self, star: _Star, degree: int, reach: int, cells: Ints, directions: Floats
    ) -> Floats:
        """Dᵀ from each member of some cells: (member, mode, direction, direction, stress row)."""
        calculus, space = self._calculus, self._calculus.space
        (_, modes, _, order), lower = space.counts(degree), space.counts(reach)[0]
        (some, local), counts = (
            rows_of(star.firsts, cells),
            star.starts[cells + 1] - star.starts[cells],
        )
        shifts, count = offsets_of(counts)[:-1] - star.starts[cells], counts.sum()
        halves, homes = star.halves[some], star.own[cells] + shifts
        faces, sides = np.divmod(halves, 2)
        tested = calculus.traces[halves].dense(modes, order).swapaxes(1, 2).copy()
        own, other = (calculus.traces[h].dense(lower, order) @ tested for h in (halves, halves ^ 1))
        normals, shares = space.part.face_normals[faces], calculus.shares[faces]
        outward = normals[:, star.axes] * (1 - 2 * sides[:, None])
        mine, theirs = (np.take_along_axis(shares, s[:, None], 1) for s in (sides, 1 - sides))
        scalar = _sums(count, star.places[some] + shifts[local], -theirs * outward, other)
        slopes = calculus.gradient[cells].dense(modes * space.dimension, lower)
        slopes = slopes.reshape(len(cells), modes, -1, lower).transpose(0, 2, 3, 1)[:, star.axes]
        scalar[homes] += slopes - _sums(len(cells), local, mine * outward, own)
        scalar = scalar.swapaxes(1, 2).reshape(count, lower, 1, 1, -1)
        size, slips = len(directions), np.flatnonzero(calculus.slip[faces])
        out = scalar if size == 1 else scalar * np.eye(size)[:, :, None]
        if len(slips):
            through = normals[slips] @ directions.T
            dyads = through[:, None, :, None, None, None] * through[:, None, None, :, None, None]
            terms = dyads * (outward[slips, None, :, None] * own[slips, :, None])[:, :, None, None]
            np.add.at(out, homes[local[slips]], terms.reshape(len(slips), *out.shape[1:]))
        return out

    def velocity_blocks(self, directions: Floats) -> tuple[Ints, Ints, Ragged]:
        """The owned cells' share of D C Dᵀ, for the velocity along some orthonormal ``directions``.

        Returns the cells of the rows, ghosts included, those of the columns, and the blocks, in
        which the direction varies faster than the mode.
        """
        part, space, stars = self._calculus.space.part, self._calculus.space, self._stars
        sizes, shape = space.lower_sizes * len(directions), (part.owned, part.cell_count)
        touched = sparse.vstack(
            [sparse.csr_matrix((s.members > -1, s.members, s.starts), shape) for s in stars], "csr"
        )
        pattern = touched.T.tocsr() @ touched
        pattern.sort_indices()
        starts, columns = pattern.indptr.astype(np.int64), pattern.indices.astype(np.int64)
        owners = np.repeat(np.arange(part.cell_count), np.diff(starts))
        blocks = Ragged.zeros(sizes[owners], sizes[columns])
        entries = space.counts(self._calculus.reach)[0] * len(directions) ** 2 * space.sizes
        firsts = np.sum([len(star.axes) * star.starts for star in stars], axis=0)
        for degree, reach, cells in alike_cells(self._calculus, firsts, entries):
            for star, roots in zip(stars, self._roots(degree, cells), strict=True):
                gradients = self._gradients(star, degree, reach, cells, directions)
                for some, elements in _elements(star, cells, sizes, gradients, roots):
                    _scatter(
                        some, star.starts, star.members, elements, starts, columns, blocks.table,
                        blocks.values,
                    )  # fmt: skip
        self._is_kept = True
        return owners, columns, blocks


def _elements(
    star: _Star, cells: Ints, sizes: Ints, gradients: Floats, roots: Floats
) -> Iterator[tuple[Ints, Floats]]:
    """Some of the cells, and D C Dᵀ on the ``sizes`` of their members.

    A cell stacks the rows that its members have. Stacks of about one height go together.
    """
    members, local = rows_of(star.starts, cells)
    room, heights = gradients.shape[1] * gradients.shape[2], sizes[star.members[members]]
    gradients = gradients.reshape(len(members) * room, -1)
    kept = ranges(room * np.arange(len(members)), heights)
    firsts = offsets_of(np.bincount(local, heights).astype(np.int64))
    totals = -(-np.diff(firsts) // room) * room
    for total in np.unique(totals):
        alike = np.flatnonzero(totals == total)
        rows = kept.take(firsts[alike, None] + np.arange(total), mode="clip")
        rows = gradients.take(rows, axis=0).reshape(len(alike), -1, roots.shape[1]) @ roots[alike]
        rows = rows.reshape(len(alike), total, -1)
        turned = rows.swapaxes(1, 2)  # NumPy's product with itself pays only for large matrices
        yield cells[alike], rows @ (turned if total > 200 else turned.copy())
