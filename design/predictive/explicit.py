"""A program's solution for all parameters in a box, as an affine law on each of some regions.

The optimal active sets are found by adding and dropping one constraint at a time, through those
with thin regions too, which connects them all however degenerate the problem is (Arnström and
Axehill, "A high-performant multi-parametric quadratic programming solver", 2024).
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from holdloop.design.arguments import Array
from holdloop.design.predictive import polytopes
from holdloop.design.predictive.polytopes import THIN, Polytope, intersection, point_in
from holdloop.design.predictive.program import Program
from holdloop.errors import DesignError

MOST_REGIONS = 2000


class Region(NamedTuple):
    """Where matrix q <= bound, the law is gain q + offset."""

    matrix: Array
    bound: Array
    gain: Array
    offset: Array


class _Piece(NamedTuple):
    """In the coordinates that make the box [-1, 1]. The law's last column is its offset."""

    polytope: Polytope
    law: Array
    inside: Array


def explicit_law(program: Program, embedding: Array, low: Array, high: Array) -> list[Region]:
    """For the parameters p = embedding [q; 1], low <= q <= high.

    Regions with one law are joined where their union is convex. A region's rows measure distance
    in half widths of the box.
    """
    middle, half = (low + high) / 2, (high - low) / 2
    scaled = np.column_stack([embedding[:, :-1] * half, embedding @ np.append(middle, 1)])
    pieces = list(_Search(program, scaled).pieces())
    if not pieces:
        raise DesignError("The problem is infeasible everywhere within the ranges.")
    regions = []
    for (rows, bound), law, _ in _joined(pieces, np.abs(program.gain @ scaled).max(axis=1)):
        rows, gain = rows / half, law[:, :-1] / half
        regions.append(Region(rows, bound + rows @ middle, gain, law[:, -1] - gain @ middle))
    return regions


class _Search:
    """The shortest w with normals w <= room [q; 1]."""

    def __init__(self, program: Program, embedding: Array) -> None:
        normals, shifts, low, high, self._response = program.nearest
        self._free, shifts = program.gain @ embedding, shifts @ embedding
        bounds = np.concatenate([high, -low])
        room = np.vstack([-shifts, shifts])[np.isfinite(bounds)]
        room[:, -1] += bounds[np.isfinite(bounds)]
        normals = np.vstack([normals, -normals])[np.isfinite(bounds)]
        lengths = np.linalg.norm(normals, axis=1, keepdims=True)
        moved = lengths[:, 0] > 0
        self._normals, room_left = normals[moved] / lengths[moved], room[moved] / lengths[moved]
        self._unit = float(np.median(np.linalg.norm(room_left, axis=1))) if moved.any() else 1.0
        self._room = room_left / self._unit
        size = embedding.shape[1] - 1
        box = Polytope(np.vstack([np.eye(size), -np.eye(size)]), np.ones(2 * size))
        self._domain = intersection(box, _not_negative(room[~moved]))

    def pieces(self) -> Iterator[_Piece]:
        waiting = deque(self._first())
        seen, count = set(waiting), 0
        while waiting:
            active = waiting.popleft()
            neighbours = [active - {row} for row in sorted(active)]
            if solution := self._solution(sorted(active)):
                polytope, law = solution
                if point_in(polytope, -THIN) is None:
                    continue
                neighbours += [active | {row} for row in range(len(self._normals))]
                if (inside := point_in(polytope, THIN)) is not None:
                    count += 1
                    yield _Piece(polytopes.without_redundancy(polytope), law, inside)
            waiting.extend(each for each in neighbours if each not in seen)
            seen.update(neighbours)
            if count > MOST_REGIONS or len(seen) > 200 * MOST_REGIONS:
                raise DesignError(
                    f"The explicit law is too large: {count} regions are not yet all. Take a "
                    "shorter control horizon or narrower ranges, or solve on line."
                )

    def _first(self) -> list[frozenset[int]]:
        """The active set at some feasible parameter."""
        import daqp

        size, domain = self._normals.shape[1], self._domain
        both = intersection(
            Polytope(np.pad(domain.matrix, ((0, 0), (size, 0))), domain.bound),
            _not_negative(np.hstack([-self._normals, self._room])),
        )
        point = point_in(both, THIN)
        point = point_in(both, 0.0) if point is None else point
        if point is None:
            return []
        if not len(self._normals):
            return [frozenset()]
        room = self._room @ np.append(point[size:], 1)
        info = daqp.solve(np.eye(size), np.zeros(size), self._normals, room, primal_tol=1e-9)[3]
        return [frozenset(np.flatnonzero(info["lam"]).tolist())]

    def _solution(self, active: list[int]) -> tuple[Polytope, Array] | None:
        """Where that active set is optimal, and its law; None if its rows are dependent."""
        normals, room = self._normals[active], self._room[active]
        if len(active) > normals.shape[1]:
            return None
        left, strengths, right = np.linalg.svd(normals, full_matrices=False)
        if np.any(strengths < 1e-8):
            return None
        along = left.T @ room / strengths[:, None]
        w, multipliers = right.T @ along, -left @ (along / strengths[:, None])
        slack = np.delete(self._room - self._normals @ w, active, axis=0)
        polytope = intersection(self._domain, _not_negative(np.vstack([multipliers, slack])))
        return polytope, self._free + self._unit * self._response @ w


def _not_negative(affine: Array) -> Polytope:
    return polytopes.normalised(-affine[:, :-1], affine[:, -1])


def _joined(pieces: list[_Piece], sizes: Array) -> list[_Piece]:
    """`sizes` are those of the law's outputs, against which rounding is judged."""
    laws = np.array([piece.law for piece in pieces])
    alike = (np.all(np.abs(laws - law) <= 1e-9 * sizes[:, None], axis=(1, 2)) for law in laws)
    labels = np.array([each.argmax() for each in alike])
    feasible, joined = _envelope(pieces), []
    for label in np.unique(labels):
        group = [pieces[index] for index in np.flatnonzero(labels == label)]
        if len(group) > 1:
            hull = intersection(_envelope(group), feasible)
            others = (pieces[index].polytope for index in np.flatnonzero(labels != label))
            if all(point_in(intersection(hull, other), THIN) is None for other in others):
                group = [group[0]._replace(polytope=polytopes.without_redundancy(hull))]
        joined += _in_pairs(group)
    return joined


def _in_pairs(waiting: list[_Piece]) -> list[_Piece]:
    """This also drops the twins that a degenerate problem has."""
    done: list[_Piece] = []
    while waiting:
        piece = waiting.pop(0)
        for index, other in enumerate(done):
            if union := polytopes.convex_union(piece.polytope, other.polytope):
                waiting.append(done.pop(index)._replace(polytope=union))
                break
        else:
            done.append(piece)
    return done


def _envelope(pieces: list[_Piece]) -> Polytope:
    """Those faces of the pieces that none of them passes."""
    rows, bound = intersection(*(piece.polytope for piece in pieces))
    kept = np.ones(len(rows), dtype=bool)
    for piece in pieces:
        kept &= rows @ piece.inside <= bound
    for index in np.flatnonzero(kept):
        face = rows[index], bound[index]
        kept[index] = not any(polytopes.reaches_past(piece.polytope, *face) for piece in pieces)
    return Polytope(rows[kept], bound[kept])
