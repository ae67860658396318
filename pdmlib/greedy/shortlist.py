"""A pool that evaluates only a few of its candidates in each step. It is not in the paper."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.greedy.loop import Pick
from pdmlib.greedy.pool import TIE, Pool
from pdmlib.greedy.protocols import Evaluate, Worst

_UNSEEN = -1.0  # the score of a candidate that was never evaluated


class Shortlist(Pool):
    """Each step evaluates about `size` candidates: half of them unseen, half with the best scores.

    A candidate's *score* is its last error over the largest one of that step. Errors fall all
    the time, but a candidate that was near the top tends to stay there.
    """

    def __init__(self, dim: int, lazy: bool, size: int, seed: int) -> None:
        super().__init__(dim, lazy)
        self.size = size
        self.scores = np.empty(0)
        self._seed = seed

    def pick(self, evaluate: Evaluate, tol: float, final: bool) -> Pick:
        """Any candidate above the tolerance is worth adding, but a verdict needs all of them."""
        if not final:
            for largest in self._shortlists(evaluate, tol):
                if largest > tol:
                    return Pick(*self._best_fresh(), settled=False)
        point, error = super().worst(evaluate)
        return Pick(point, error, settled=error <= tol)

    def worst(self, evaluate: Evaluate, floor: float = 0.0) -> Worst:
        """The worst of one shortlist. That is all that a search needs, as it gives the verdict."""
        if not self.fresh.any():
            next(self._shortlists(evaluate, floor), None)
        return self._best_fresh()

    def add(self, points: Array, values: Array | None = None) -> None:
        super().add(points, values)
        self.scores = np.append(self.scores, np.full(len(points), _UNSEEN))

    def largest(self, count: int) -> Array:
        """The rows with the best scores, oldest first. Most values are too old to compare."""
        rows = np.flatnonzero(self.values >= 0)
        best_first = np.argsort(-self.scores[rows], kind="stable")
        return np.sort(rows[best_first[:count]])

    def hints(self) -> dict[str, Array]:
        return super().hints() | {"scores": self.scores.copy()}

    def restore(self, hints: dict[str, Array]) -> None:
        super().restore(hints)
        if "scores" in hints:  # the earlier run had a shortlist too
            self.scores[:] = hints["scores"]

    def _shortlists(self, evaluate: Evaluate, tol: float) -> Iterator[float]:
        """Evaluate one shortlist after another, and yield the largest error so far after each."""
        # In a lazy pool, a candidate that was once within the tolerance stays there.
        rows = np.flatnonzero(~self.fresh & (self.values > tol))
        seen = rows[self.scores[rows] != _UNSEEN]
        seen = seen[np.argsort(-self.scores[seen], kind="stable")]
        unseen = rows[self.scores[rows] == _UNSEEN]
        # Seeded by the pool as it stands, so that a resumed run draws the same.
        np.random.default_rng([self._seed, len(self.scores), len(unseen)]).shuffle(unseen)
        largest = self.values[self.fresh].max(initial=0)
        while len(unseen) or len(seen):
            size = max(self.size, int(self.fresh.sum()) // 2)  # so a long look takes few calls
            half = (size + 1) // 2
            new = unseen[: max(half, size - len(seen))]
            old = seen[: size - len(new)]
            unseen = unseen[len(new) :]
            seen = seen[len(old) :]
            if self.lazy:  # the new errors may show that an old candidate cannot win
                largest = self._renew(evaluate, new, largest)
                largest = self._renew(evaluate, old[self.values[old] > largest], largest)
            else:
                largest = self._renew(evaluate, np.append(new, old), largest)
            unit = max(largest, tol)
            self.scores[self.fresh] = self.values[self.fresh] / unit if unit > 0 else 0
            yield largest

    def _best_fresh(self) -> Worst:
        rows = np.flatnonzero(self.fresh)
        if not len(rows):
            return None, 0.0
        largest = self.values[rows].max()
        tied = rows[self.values[rows] >= TIE * largest]
        return self.points[tied[0]].copy(), float(largest)
