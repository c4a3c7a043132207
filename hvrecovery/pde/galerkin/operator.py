"""K = Σ G_α ⊗ B_α, distributed over polynomial terms and space.

Member e of the grid owns the terms e, e + members, …, and each of its ranks owns some unknowns of
each. A rank stores them one term a row, as the block of a Hilbert-valued vector.
"""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ...hilbert.petsc import petsc_matrix
from ...parallel.comm import any_size
from ...parallel.layout import Layout, RankGrid
from ...types import Array

CACHED_VALUES = 2**15  # a chunk of rows of this size stays in cache through its three passes


def owned_terms(count: int, grid: RankGrid) -> np.ndarray:
    """Dealt in turn, because the first terms have the most couplings."""
    return np.arange(grid.member, count, grid.members)


def shell(context: object, size: int, grid: RankGrid) -> PETSc.Mat:
    """A square PETSc matrix whose product is `context.mult`, with `size` rows on this rank."""
    sizes = size, PETSc.DETERMINE
    matrix = PETSc.Mat().createPython((sizes, sizes), context, comm=grid.comm)
    matrix.setUp()
    return matrix


class KroneckerSum:
    """The matrix-free product. `blocks` are this rank's rows of the B_α, which follow `layout`."""

    def __init__(
        self,
        couplings: Sequence[sparse.coo_array],
        blocks: Sequence[sparse.csr_array],
        layout: Layout,
        grid: RankGrid,
    ) -> None:
        self._layout = layout
        self._grid = grid
        count = couplings[0].shape[0]
        own = owned_terms(count, grid)
        self.shape = len(own), layout.size
        mine = [sparse.csr_array(coupling)[own] for coupling in couplings]

        # The input is extended by the other members' terms and the other ranks' unknowns it needs.
        ghosts = np.setdiff1d(np.concatenate([g.indices for g in mine]), own)
        from_member = [ghosts[ghosts % grid.members == member] for member in range(grid.members)]
        self._term_bounds = len(own) + np.cumsum([0, *map(len, from_member)])
        self._terms_wanted = grid.ensemble.alltoall(
            [terms // grid.members for terms in from_member]
        )
        self._most_wanted = max(grid.ensemble.allgather(max(map(len, from_member))))
        term_place = np.zeros(count, dtype=np.int32)
        term_place[np.concatenate([own, *from_member])] = np.arange(self._term_bounds[-1])

        local = np.arange(layout.owned.start, layout.owned.stop)
        touched = np.zeros(layout.total, dtype=bool)
        for block in blocks:
            touched[block.indices] = True
        halo = np.setdiff1d(np.flatnonzero(touched), local)
        wanted = grid.space.alltoall([halo[share] for share in layout.shares(halo)])
        self._values_wanted = [positions - layout.owned.start for positions in wanted]
        place = np.zeros(layout.total, dtype=np.int32)
        place[np.concatenate([local, halo])] = np.arange(len(local) + len(halo))
        extended = self._term_bounds[-1], len(local) + len(halo)
        self._extended = np.empty(extended) if grid.comm.size > 1 else None

        self._chunks = []
        step = max(16, CACHED_VALUES // max(1, layout.size))
        for coupling, block in zip(mine, blocks, strict=True):
            coupling = _renumbered(coupling, term_place, extended[0])
            block = _renumbered(block, place, extended[1])
            busy = np.flatnonzero(np.diff(coupling.indptr))
            for start in range(0, len(busy), step):
                rows = busy[start : start + step]
                run = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows
                self._chunks.append((run, coupling[rows], block))

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Y = Σ G_α X B_αᵀ, visiting only the terms that each G_α touches."""
        fields = self._extend(x.array_r.reshape(self.shape))
        result = y.array_w.reshape(self.shape)
        result[:] = 0
        for rows, coupling, block in self._chunks:
            result[rows] += (block @ (coupling @ fields).T).T

    def _extend(self, fields: Array) -> Array:
        grid, extended = self._grid, self._extended
        if extended is None:
            return fields
        terms, size = self.shape
        extended[:terms, :size] = fields
        if grid.space.size > 1:
            halos = [fields[:, wanted] for wanted in self._values_wanted]
            extended[:terms, size:] = np.hstack(any_size(grid.space).alltoall(halos))
        step = max(1, 8 * CACHED_VALUES // max(1, extended.shape[1]))
        for distance in range(1, grid.members):
            to = (grid.member + distance) % grid.members
            source = (grid.member - distance) % grid.members
            into = extended[self._term_bounds[source] : self._term_bounds[source + 1]]
            wanted = self._terms_wanted[to]
            for start in range(0, self._most_wanted, step):  # in pieces that stay in cache
                piece = slice(start, start + step)
                grid.ensemble.Sendrecv(
                    extended[wanted[piece]], to, recvbuf=into[piece], source=source
                )
        return extended


def _renumbered(matrix: sparse.csr_array, place: np.ndarray, width: int) -> sparse.csr_array:
    entries = matrix.data, place[matrix.indices], matrix.indptr
    return sparse.csr_array(entries, shape=(matrix.shape[0], width))


def matrix_free(
    couplings: Sequence[sparse.coo_array],
    blocks: Sequence[sparse.csr_array],
    layout: Layout,
    grid: RankGrid,
) -> PETSc.Mat:
    product = KroneckerSum(couplings, blocks, layout, grid)
    return shell(product, product.shape[0] * product.shape[1], grid)


def assembled(
    couplings: Sequence[sparse.coo_array],
    blocks: Sequence[sparse.csr_array],
    layout: Layout,
    grid: RankGrid,
) -> PETSc.Mat:
    """The same matrix with every entry stored, built one block row at a time."""
    count = couplings[0].shape[0]
    sizes = np.diff(layout.bounds)
    own = owned_terms(count, grid)
    starts = np.cumsum([0, *grid.comm.allgather(len(own) * layout.size)])
    owner = np.repeat(np.arange(len(sizes)), sizes)
    within = np.arange(layout.total) - layout.bounds[owner]

    # Row ν of `weights` holds [G_α]_νμ in column α count + μ.
    weights = sparse.hstack(couplings, format="csr")[own]
    entries = [sparse.coo_array(block) for block in blocks]
    strips = [sparse.csr_array((0, starts[-1]))]
    for start, stop in zip(weights.indptr, weights.indptr[1:], strict=False):
        rows = []
        columns = []
        values = []
        for column, weight in zip(
            weights.indices[start:stop], weights.data[start:stop], strict=True
        ):
            alpha, mu = divmod(int(column), count)
            slot, member = divmod(mu, grid.members)
            block = entries[alpha]
            ranks = owner[entries[alpha].col]
            rows.append(block.row)
            columns.append(
                starts[member * len(sizes) + ranks] + slot * sizes[ranks] + within[block.col]
            )
            values.append(weight * block.data)
        places = [np.concatenate(each).astype(PETSc.IntType) for each in (rows, columns)]
        strips.append(sparse.csr_array((np.concatenate(values), places), (layout.size, starts[-1])))
    whole = sparse.vstack(strips, format="csr")
    del strips
    return petsc_matrix(whole, grid.comm)
