"""The reduced basis method as an objective."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, as_point, as_points, read_only
from pdmlib._support.blas import one_thread
from pdmlib._support.objective import BuiltInObjective
from pdmlib._support.storage import require_same_start
from pdmlib.geometry import Box
from pdmlib.problems import AffineProblem
from pdmlib.problems.dirichlet import refuse_loaded_penalty
from pdmlib.problems.solver import factored
from pdmlib.problems.units import hermitian_part
from pdmlib.reduced import _identity
from pdmlib.reduced._coercivity import GivenCoercivity, NoCoercivity, find_coercivity
from pdmlib.reduced._estimate import Safety
from pdmlib.reduced._models import Models
from pdmlib.reduced._online import Online
from pdmlib.reduced._snapshots import Snapshots
from pdmlib.reduced._solutions import Solutions
from pdmlib.reduced._space import Space
from pdmlib.reduced._trained_box import trained_box
from pdmlib.reduced._true_errors import EnergyError, ProductError, not_coercive
from pdmlib.reduced.model import ReducedModel

_ERRORS = ("bound", "estimate", "residual", "projection")
_SKETCHED = 18_000  # matrices times unknowns, above which a sketch steers the search
# By how much iterations cut a snapshot's error. The bound holds however a vector was found, but
# the estimate is checked against the snapshot, which must then be nearly exact.
_REDUCTION = {"bound": 0.02, "estimate": 1e-4}
_GALERKIN_EXCUSE = 10  # "projection" counts the model's own error where it is this much larger


class ReducedBasis(BuiltInObjective):
    """The span of the solutions at the chosen points, and its squared error elsewhere.

    Parameters
    ----------
    problem
        The full problem.
    error
        "bound": ‖f − A(p)u_N‖² in product⁻¹, over the coercivity bound. It is never below
        the energy error.
        "estimate": the same residual over β_N², an estimate of the error in the product that
        suits any invertible A(p).
        "residual": the paper's ‖f − A(p)u_N‖² in A(p)⁻¹, which is the energy error.
        "projection": ‖u − Pu‖² in the product, or the model's own error where that is far larger.
        The last two need one full solve per candidate. None picks "bound" where one can be
        proved, and "estimate" otherwise.
    executor
        A `concurrent.futures` executor or a Dask `Client` for the full solves.
    relative
        Divide the squared error by the solution's squared norm.
    """

    steers_only_with_search = True  # without it, the points are those of the paper

    @one_thread()
    def __init__(
        self,
        problem: AffineProblem,
        error: str | None = None,
        executor: Any = None,
        *,
        relative: bool = False,
    ) -> None:
        if not isinstance(problem, AffineProblem):
            raise TypeError(
                f"problem must be an AffineProblem; got {type(problem).__name__}. A problem "
                "that is not affine needs an EmpiricalInterpolation first."
            )
        if error not in (None, *_ERRORS):
            raise ValueError(f"Unknown error {error!r}; use one of {list(_ERRORS)}.")
        for point in problem.probes:
            refuse_loaded_penalty(problem.matrix(point), problem.load(point))
        self.problem, self.relative = problem, bool(relative)
        self.parameter_names = problem.box.names
        self.feasible = getattr(problem, "feasible", None)  # a converted pyMOR model has one
        self._product_name = problem.system.product.name
        self._coercivity = find_coercivity(problem)
        self._has_bound = not isinstance(self._coercivity, NoCoercivity)
        self.error = error or ("bound" if self._has_bound else "estimate")
        no_energy = error == "residual" and problem.system.energy_factor is None
        if isinstance(self._coercivity, NoCoercivity) and (no_energy or error == "bound"):
            raise ValueError(self._coercivity.reason)
        self._minimal = self.error == "estimate" or (error == "projection" and not self._has_bound)
        terms = len(problem.matrices)
        work = terms * problem.dofs if terms > 2 else 0  # two solves a step cost less than a sketch
        self._exact_steps = self.error == "bound" and work <= _SKETCHED
        self.monotone = self.error == "projection" or (
            problem.symmetric and self.error != "estimate"
        )
        # A snapshot from a few iterations is not exact, so its point may be needed again.
        self.replicates = (
            self.error in _REDUCTION
            and problem.solver is None
            and problem.system.solver.favours_iteration
        )
        self._solutions, self._parallel = Solutions(problem, executor), executor is not None
        self._trained: Box | None = None
        self._clear()

    @property
    def basis(self) -> Array:
        """The basis (dofs, N), orthonormal in `problem.product`."""
        return read_only(self._space.vectors.T)

    @property
    def box(self) -> Box:
        """The part of the problem's box that the basis was trained on."""
        return self._trained or self.problem.box

    @one_thread()
    def evaluate(self, points: ArrayLike) -> Array:
        """The squared error at each point, (m,)."""
        points = self._points(points)
        if self.error in ("bound", "estimate"):
            return self._from_residual(self._models.exact, points)
        if self.error == "projection" and not self._minimal:
            assert isinstance(self._truth, ProductError)
            return self._truth.evaluate(self._models.solving, points, _GALERKIN_EXCUSE)
        return self._truth.evaluate(self._models.solving, points)

    @one_thread()
    def extend(self, point: ArrayLike) -> bool:
        """Add the solution at `point`. Returns False if it adds nothing but round-off."""
        box, space, snapshot = self.problem.box, self._space, None
        point = as_point(point, box.dim, "A point of problem.box", names=box.names)
        reduced = None
        if self.error in _REDUCTION:
            reduced = self._models.solving.solve(point[None]).coefficients[0] @ space.vectors
        if reduced is not None and self.replicates and point not in self._solutions:
            snapshot = self._snapshots.improve(point, reduced, _REDUCTION[self.error])
        exact = snapshot is None
        if snapshot is None:
            (snapshot,) = self._solutions(point[None], keep=self.error not in _REDUCTION)
            self._solutions.make_room()
        doubtful = self.error == "residual" and not self._has_bound
        if doubtful and factored(hermitian_part(self.problem.matrix(point))) is None:
            raise not_coercive(point)
        novelty = self._snapshots.novelty(point, snapshot, exact, reduced)
        if novelty is None:
            return False
        safety = self._models.safety
        if self._minimal and len(space):
            safety = safety.checked(space, self._models.exact, point, snapshot)
        space.append(*novelty)
        self._renew_models(safety)
        return True

    @one_thread()
    def true_errors(self, points: ArrayLike) -> Array:
        """The true squared error with the first 1, ..., N vectors, (m, N), by full solves.

        It is the energy error for "bound" and "residual", and the error in the product otherwise.
        With "projection" and a coercivity bound, it is that of the projection.
        """
        if isinstance(self._truth, ProductError) and not self._minimal:
            return self._truth.projection_by_size(self._points(points))
        return self.solution_errors(points)

    @one_thread()
    def model(self) -> ReducedModel:
        """The reduced model as it stands; extending the basis later does not change it."""
        online = replace(self._models.exact, duals=self._space.duals)
        return ReducedModel(self.box, self._space.vectors.copy().T, self.relative, online)

    def __repr__(self) -> str:
        size = len(self._space)
        return f"<ReducedBasis of {size} vectors, error={self.error!r}: {self.error_meaning}>"

    # What follows is for the greedy loop and for `verify`.

    @property
    def error_meaning(self) -> str:
        """In words, what `evaluate` returns."""
        what = f"{'relative ' * self.relative}squared"
        return {
            "bound": f"a bound of the {what} energy error",
            "estimate": f"an estimate of the {what} error in {self._product_name}",
            "residual": f"the {what} energy error",
            "projection": f"the {what} projection error in {self._product_name}",
        }[self.error]

    @property
    def steering_errors(self) -> Callable[[Array], Array] | None:
        """Cheap, rough errors to choose points with, where the exact ones are dear."""
        if self.error in ("bound", "estimate") and not self._exact_steps:
            return self._rough_errors
        return None

    def before_run(self, box: Box | None, points: Array) -> None:
        whole = self.problem.box
        if points.shape[1] == whole.dim:
            self._trained = trained_box(whole, self._trained, box, points)

    @one_thread()
    def prepare_batch(self, points: Array) -> None:
        if self._parallel:
            self._solutions.prepare(points)

    @one_thread()
    def true_error(self, points: ArrayLike) -> Array:
        """The true squared error of the model's solutions, (m,)."""
        return self._truth.evaluate(self._models.solving, self._points(points))

    @one_thread()
    def solution_errors(self, points: ArrayLike) -> Array:
        """The same for the models of the first 1, ..., N vectors, (m, N)."""
        return self._truth.by_size(self._models.solving, self._points(points))

    def checkpoint_identity(self, probes: Array) -> dict[str, Any]:
        problem, coercivity = self.problem, self._coercivity if self.error == "bound" else None
        return {
            "error": self.error,
            "relative": self.relative,
            _identity.DIGEST: self._digest,
            _identity.FINGERPRINT: _identity.fingerprint(problem),
            "matrix_weights": problem.matrix_weights(probes),
            "load_weights": problem.load_weights(probes),
            "coercivity": coercivity.function(probes)
            if isinstance(coercivity, GivenCoercivity)
            else "",
        }

    def checkpoint_matches(self, stored: Mapping[str, Array], probes: Array) -> str | None:
        return _identity.difference(stored, self.checkpoint_identity(probes))

    def checkpoint_state(self) -> dict[str, Any]:
        measured = self._truth.state() if isinstance(self._truth, EnergyError) else {}
        state = {"vectors": self._space.vectors, "noise": self._space.noise}
        return state | {"safety": self._models.safety, "digest": self._digest} | measured

    @one_thread()
    def checkpoint_restore(self, state: Mapping[str, Array]) -> None:
        vectors, held = state["vectors"], len(self._space)
        require_same_start(self._space.vectors, vectors)
        if held > len(vectors):  # the checkpoint lags behind a run with this very object
            self._clear()
            held = 0
        for vector, noise in zip(vectors[held:], state["noise"][held:], strict=True):
            self._space.append(vector, noise)
        self._renew_models(Safety(*state.get("safety", ())))
        # Differences from errors that were measured with other round-off would be noise.
        if isinstance(self._truth, EnergyError) and state.get("digest") in (None, self._digest):
            self._truth.restore(state)

    def _points_held(self) -> int:
        return len(self._space)

    def _error_can_grow(self) -> bool:
        return self.error in ("estimate", "projection")

    def _clear(self) -> None:
        self._space = Space(self.problem, in_blocks=not (self._minimal or self._exact_steps))
        self._snapshots = Snapshots(self._space)
        kind = EnergyError if self.error in ("bound", "residual") else ProductError
        self._truth: EnergyError | ProductError = kind(self._space, self._solutions, self.relative)
        self._renew_models(Safety())

    def _points(self, points: ArrayLike) -> Array:
        return as_points(points, self.problem.box.dim, names=self.parameter_names)

    @one_thread()
    def _rough_errors(self, points: Array) -> Array:
        return self._from_residual(self._models.rough, points)

    def _from_residual(self, online: Online, points: Array) -> Array:
        if self.error == "bound":
            return online.bound(online.solve(points), self.relative, finite=True)
        return online.estimate(online.solve(points), self.relative)

    def _renew_models(self, safety: Safety) -> None:
        self._models = Models(self._space, self._coercivity, self._minimal, safety)

    @cached_property
    def _digest(self) -> str:
        return _identity.digest(self.problem)
