"""Where the Jacobian's entries lie in the stiff solver's sparse factors."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

# Below this size the fill costs less than the search for a better order.
_LEAST_REORDERED = 30


class Pattern(NamedTuple):
    """Compressed rows of a symmetric pattern that has room for all the fill of elimination."""

    order: list[int]  # the state of each row
    row_starts: list[int]
    columns: list[int]
    diagonal: list[int]
    places: dict[tuple[int, int], int]  # by pair of states


def pattern(rows: Sequence[Collection[int]]) -> Pattern:
    size = len(rows)
    rank = _ranks(rows) if size >= _LEAST_REORDERED else list(range(size))
    later: list[set[int]] = [set() for _ in rows]
    for i, row in enumerate(rows):
        for j in row:
            if i != j:
                later[min(rank[i], rank[j])].add(max(rank[i], rank[j]))
    earlier: list[list[int]] = [[] for _ in rows]
    for k, neighbours in enumerate(later):
        if neighbours:  # eliminating k joins its neighbours; the first of them passes that on
            first = min(neighbours)
            later[first] |= neighbours - {first}
        for neighbour in neighbours:
            earlier[neighbour].append(k)

    filled = [[*earlier[k], k, *sorted(later[k])] for k in range(size)]
    starts = list(itertools.accumulate(map(len, filled), initial=0))
    places = {}
    for i, row in enumerate(rows):
        place = {column: p for p, column in enumerate(filled[rank[i]], starts[rank[i]])}
        places.update({(i, j): place[rank[j]] for j in row})
    diagonal = [start + len(before) for start, before in zip(starts, earlier, strict=False)]
    order = sorted(range(size), key=rank.__getitem__)
    return Pattern(order, starts, list(itertools.chain(*filled)), diagonal, places)


def _ranks(rows: Sequence[Collection[int]]) -> list[int]:
    """SuperLU's minimum degree order, found on a well-behaved matrix of the same pattern."""
    from scipy import sparse
    from scipy.sparse import linalg

    size = len(rows)
    i = np.repeat(np.arange(size), [len(row) for row in rows])
    j = np.fromiter(itertools.chain(*rows), dtype=int)
    links = sparse.coo_array((np.ones(i.size), (i, j)), shape=(size, size))
    matrix = sparse.csc_matrix(links + links.T + 4 * size * sparse.eye_array(size))
    factors = linalg.splu(matrix, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    return [int(rank) for rank in factors.perm_c]
