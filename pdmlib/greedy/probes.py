"""A sampler that keeps PDM's cells, but looks into only a few in each step. Not in the paper."""

from __future__ import annotations

import numpy as np

from pdmlib._support.arrays import Array, as_count
from pdmlib.geometry import Box, Cell, Division
from pdmlib.geometry.cell import leaning_point
from pdmlib.greedy.domain import Domain, both
from pdmlib.greedy.loop import Pick
from pdmlib.greedy.pool import Pool
from pdmlib.greedy.pool_sampler import PoolSampler, SamplerSettings
from pdmlib.greedy.protocols import Evaluate, Feasible, Worst
from pdmlib.greedy.run.history import SEARCHED, History

# These were chosen on the race in `extra_samplers`, without its last two problems.
_ROUNDS = 7  # in one step; fewer gave up too early, and more cost more than they saved
_CELL_MEMORY = 0.5  # the share of its score that a cell keeps when it is probed
_KIND_MEMORY = 0.8  # more, since a kind of probe is scored in nearly every round
_LEAST_CELL_ODDS = 1e-4  # so that no cell is given up for good
_LEAST_KIND_ODDS = 0.02  # of the other kind's, likewise

_CENTRAL = 0  # the two kinds of probe
_LEANING = 1
_FIRST_KIND_SCORES = 0.5, 1.0  # most errors are largest on the boundary


class Probes(PoolSampler):
    """A few random points in the cells of a division; choosing one divides its cell.

    A *round* draws `size` cells, the more often the worse they have been, and evaluates one
    *probe* in each. That lies near the cell's barycenter or leans to the box's boundary, more
    often as the kind that has found the larger errors. The worst probe is added, and its cell is
    cut at the barycenter, so that no cell gets thin. So `division.points` are not the chosen ones.

    **Probes cannot tell when to stop.** If seven rounds find nothing above the tolerance, the run
    ends as "search_budget", with a `ToleranceWarning`. Wrap them in `Search` to have a tolerance
    checked, or give the run `max_points` in place of one.

    Parameters
    ----------
    box : Box
        Where the parameters lie. The run starts at its centre.
    size : int
        How many probes a round evaluates. Fewer give a larger basis.
    seed : int
        Seeds the cells and the probes that are drawn.
    feasible : callable, optional
        As in `pdm`. A probe that it refuses is moved to the boundary of what it allows.

    Examples
    --------
    >>> from pdmlib import EmpiricalInterpolation, run_greedy
    >>> from pdmlib.greedy import Search
    >>> box = Box(1, 5)
    >>> eim = EmpiricalInterpolation(lambda p: p ** [0, 1, 2, 2])
    >>> result = run_greedy(eim, Search(Probes(box), box), tol=1e-12)
    >>> print(result.stop, len(result.points))
    tolerance 3
    """

    method = "Probes"
    division: Division
    domain: Domain

    def __init__(
        self, box: Box, size: int = 4, *, seed: int = 0, feasible: Feasible | None = None
    ) -> None:
        self._box = box
        self._size = as_count(size, "size", minimum=1)
        self._seed = as_count(seed, "seed")
        self._feasible = feasible
        self.begin(SamplerSettings())  # a run begins again, once it knows the objective

    def begin(self, settings: SamplerSettings) -> None:
        self.feasible = both(self._feasible, settings.feasible)
        self.domain = Domain(self._box, self.feasible)
        self.start = self.domain.start
        self.names = self._box.names
        self.division = Division(self._box, self.start)
        # A score near 1 says that the probes were lately among the worst of their rounds.
        self._cell_scores = np.ones(len(self.division))
        self._kind_scores = np.array(_FIRST_KIND_SCORES)
        self._cell_of: dict[bytes, Cell] = {}  # for old probes too, which a batch may add
        self._begin_step(0)

    def pick(self, evaluate: Evaluate, tol: float, final: bool = False) -> Pick:
        point, error = self.worst_above(evaluate, tol, 0.0)
        if error > tol:
            return Pick(point, error, settled=False)
        box_is_a_point = len(self.division) == 0
        return Pick(None, error, settled=box_is_a_point)

    def worst_above(self, evaluate: Evaluate, tol: float, floor: float) -> Worst:
        point, error = self.pool.worst(evaluate)  # among this step's probes so far
        while error <= tol and self._rounds < _ROUNDS and len(self.division):
            self._one_round(evaluate, tol)
            point, error = self.pool.worst(evaluate)
        return point, error

    def accept(self, point: Array) -> None:
        cell = self.origin(point)
        if cell != SEARCHED:  # the start, and any other point that is no probe, divides nothing
            parts = self.division.refine(cell)
            others = np.delete(self._cell_scores, cell)
            self._cell_scores = np.append(others, np.ones(len(parts)))
        self._begin_step(self._step + 1)

    def _begin_step(self, step: int) -> None:
        self._step = step
        self._rounds = 0
        self.pool = Pool(self._box.dim, lazy=False)

    def _one_round(self, evaluate: Evaluate, tol: float) -> None:
        # A stream for each round, so that a resumed run draws the same.
        rng = np.random.default_rng([self._seed, self._step, self._rounds])
        self._rounds += 1
        odds = self._cell_scores**2 + _LEAST_CELL_ODDS
        count = min(self._size, len(odds))
        cells = rng.choice(len(odds), count, replace=False, p=odds / odds.sum())
        drawn, kinds = zip(*(self._probe(self.division[cell], rng) for cell in cells), strict=True)
        points = self.domain.nearby(np.array(drawn))
        errors = evaluate(points)
        self.pool.add(points, errors)

        worst = max(errors.max(), tol)
        grades = np.sqrt(errors / worst) if worst > 0 else errors
        for point, cell, kind, grade in zip(points, cells, kinds, grades, strict=True):
            self._cell_of[point.tobytes()] = self.division[cell]
            self._cell_scores[cell] += (1 - _CELL_MEMORY) * (grade - self._cell_scores[cell])
            self._kind_scores[kind] += (1 - _KIND_MEMORY) * (grade - self._kind_scores[kind])

    def _probe(self, cell: Cell, rng: np.random.Generator) -> tuple[Array, int]:
        """A point of the cell, and its kind."""
        odds = self._kind_scores**4
        odds += _LEAST_KIND_ODDS * odds.max()
        if rng.random() * odds.sum() <= odds[_LEANING]:
            point = leaning_point(cell, rng)
            if point is not None:
                return point, _LEANING
        # Halfway to a random point, so that a second probe of a cell can find something new.
        (anywhere,) = cell.sample(1, seed=int(rng.integers(2**32)))
        halfway = self._box.to_unit([cell.barycenter, anywhere]).mean(axis=0, keepdims=True)
        return self._box.from_unit(halfway)[0], _CENTRAL

    # For batches and checkpoints.

    def origin(self, point: Array) -> int:
        """The index of the cell that `point` is a probe of."""
        cells = list(self.division)
        cell = self._cell_of.get(point.tobytes())
        return cells.index(cell) if cell in cells else SEARCHED

    def leaders(self, count: int) -> Array:
        """The worst probe of each cell, since a second one would have no cell left to divide."""
        best_of: dict[Cell, Array] = {}
        for point in self.pool.points[np.argsort(-self.pool.values, kind="stable")]:
            best_of.setdefault(self._cell_of[point.tobytes()], point)
        return np.reshape(list(best_of.values())[:count], (-1, self._box.dim))

    def hints(self) -> dict[str, Array]:
        return {"scores": np.append(self._cell_scores, self._kind_scores)}

    def restore(self, history: History) -> None:
        for cell in history.origins[history.origins >= 0]:
            self.division.refine(cell)
        scores = history.hints["scores"].copy()
        self._cell_scores, self._kind_scores = np.split(scores, [len(self.division)])
        self._begin_step(len(history.points))
