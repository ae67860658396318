"""The reduced basis method as an objective.

A basis rests on three parts. Its `Space` holds the vectors and the reduced models that they give.
`Snapshots` turns a chosen point into a new vector. One of the four classes of `_errors.py` sets
both up, and says what the error at a point is.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, as_point, as_points, read_only
from pdmlib._support.blas import one_thread
from pdmlib._support.built_in import BuiltInObjective, ObjectiveInfo
from pdmlib.geometry import Box
from pdmlib.reduction.basis._errors import ERRORS
from pdmlib.reduction.basis._resuming import ResumableBasis
from pdmlib.reduction.basis._solutions import Solutions
from pdmlib.reduction.basis._truth import outputs_by_size, true_outputs
from pdmlib.reduction.linear import AffineProblem
from pdmlib.reduction.linear.weights import Function
from pdmlib.reduction.online.model import ReducedModel
from pdmlib.reduction.online.projected import Boundary
from pdmlib.reduction.online.trained import TrainedDomain, domain_of, trained_domain
from pdmlib.reduction.stability.coercivity import find_coercivity

_ITERATED_BATCH = 16  # more save little time per vector, and choose their points less well


class ReducedBasis(BuiltInObjective):
    """The span of the solutions at the chosen points, and its squared error elsewhere.

    This is an objective for `pdm` and `gsm`. With the basis V, the model's solution is u_N = Vc.
    It leaves the residual r = f − A(p)u_N and the error e = u − u_N, whose energy is Re eᴴA(p)e.

    Parameters
    ----------
    problem
        The full problem.
    error
        What a run drives down. None picks "bound" where it applies, and else "estimate".

        - "bound": ‖r‖²/α, with r measured in product⁻¹ and the coercivity α. It is never below
          the energy of e.
        - "estimate": ‖r‖²/β_N², where β_N is the least factor by which A(p) stretches a vector
          of the basis. It estimates ‖e‖² in the product, and suits any invertible A(p). It is
          raised by a factor that is set by full solves at 16 *validation points*. A damped
          frequency sweep has a proven constant in place of β_N, which makes this a bound. The
          model is Galerkin's where A(p) is symmetric and definite, and else minimises the residual.
        - "residual": the paper's ‖r‖² in A(p)⁻¹, which is the energy of e.
        - "projection": the squared distance from u to the basis in the product. A tenth of ‖e‖²
          counts where that is larger, and all of it if the problem has no bound.

        The last two need one full solve per candidate. A problem from `from_assembler` has
        "estimate", which includes the error of its fit, and "projection", which assembles.
    executor
        A `concurrent.futures` executor or a Dask `Client` for the full solves. With "bound" and
        "estimate" it needs a run's `batch`. `EmpiricalInterpolation` says what workers are sent.
    relative
        Divide the squared error by the solution's squared norm, so that `tol=1e-6` asks for 0.1%
        in any units. False gives the paper's absolute error.

        The digits hold for each field, and for each output beside its largest value. If a norm is
        swamped, by an ambient temperature or by boundary values, say, they are those of the field's
        range. Six full solutions decide that, and `error_meaning` tells the outcome. A problem is
        refused if round-off leaves it fewer than three such digits. Where the load is zero, the
        error counts as zero.

    Attributes
    ----------
    problem, relative
        As given.
    error
        The name of the error in use.

    Notes
    -----
    The bound overestimates by up to the contrast between the weights. So at extreme contrasts it
    needs more vectors, and stagnates sooner.

    Measuring the residual can keep a full vector for each term and snapshot. On a large mesh, keep
    the search and the bound, which avoid that.

    A query that minimises the residual grows with the terms and with N³. With dozens of terms it
    takes milliseconds, as a small full solve does.

    Examples
    --------
    A rod of three points, with the conductivity p[0] and the heat loss p[1]:

    >>> from pdmlib import AffineProblem, Box, ReducedBasis, pdm
    >>> stiffness = [[2, -1, 0], [-1, 2, -1], [0, -1, 2]]
    >>> mass = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
    >>> problem = AffineProblem(Box([1, 1], [10, 10]), [stiffness, mass], [1, 1, 1])
    >>> rb = ReducedBasis(problem)
    >>> result = pdm(rb, problem.box, tol=1e-8)

    Its solutions are symmetric about the middle, so two vectors span them all:

    >>> rb
    <ReducedBasis of 2 vectors, error='bound': a bound of the relative squared energy error>
    >>> rb.evaluate([[1, 10], [10, 1]]) < 1e-8
    array([ True,  True])
    """

    steers_only_with_search = True  # other runs use exact errors, as the paper does

    @one_thread()
    def __init__(
        self,
        problem: AffineProblem,
        error: str | None = None,
        executor: Any = None,
        *,
        relative: bool = True,
    ) -> None:
        if not isinstance(problem, AffineProblem):
            raise TypeError(
                f"problem must be an AffineProblem; got {type(problem).__name__}. If you have "
                "a function that assembles A(p) and f(p), from_assembler makes one of it."
            )
        if error not in (None, *ERRORS):
            raise ValueError(f"Unknown error {error!r}; use one of {list(ERRORS)}.")
        self.problem = problem
        self._fit = problem.system.fit
        self.relative = bool(relative)
        self.parameter_names = problem.box.names
        self.feasible = getattr(problem, "feasible", None)  # a converted pyMOR model has one
        self._boundary, self._boundary_vectors = _boundary_of(problem)
        self._stability = find_coercivity(problem)
        if error is None:
            error = "bound" if self._stability.bounds_energy else "estimate"
        self.error = error
        self._solutions = Solutions(problem, executor)
        self._trained: TrainedDomain | None = None
        self._run_feasible: Function | None = None  # that of the latest run
        self._kind = ERRORS[error](problem, self._stability, self._solutions, self.relative)
        self._space = self._kind.space
        self._has_met_stated_error = False  # at the latest point that was offered
        self._refused: Array | None = None  # that point, if it held nothing but round-off
        self.monotone = self._kind.monotone
        # The problem's own error stays at a chosen point, which must therefore stay a candidate.
        self.replicates = bool(self._kind.iterates) or self._fit is not None

    @property
    def basis(self) -> Array:
        """The basis (dofs, N), orthonormal in `problem.product`.

        Non-zero Dirichlet values add a first column for each of their rows, which vanishes at the
        free unknowns. A product that you give is not applied to those columns.
        """
        vectors = self.problem.system.dirichlet.whole_vectors(self._space.vectors)
        if self._boundary.size:
            vectors = np.vstack([self._boundary_vectors, vectors])
        return read_only(vectors.T)

    @property
    def box(self) -> Box:
        """The part of the problem's box that the basis was trained on."""
        return self.problem.box if self._trained is None else self._trained.box

    @one_thread()
    def evaluate(self, points: ArrayLike) -> Array:
        """The squared error that `error` names, with the basis as it stands.

        Parameters
        ----------
        points
            The parameters, (m, d).

        Returns
        -------
        errors : ndarray
            The error at each point, (m,); relative if the basis is.
        """
        points = self._points(points)
        if self._fit:
            self._fit.require_known_at(points)
        return self._kind.evaluate(points)

    @one_thread()
    def extend(self, point: ArrayLike) -> bool:
        """Add the full solution at a point to the basis.

        Parameters
        ----------
        point
            One parameter, (d,).

        Returns
        -------
        added : bool
            False if the solution holds nothing new but round-off, or if most of the error there
            is that of a fit to an assembler. The basis then stays as it is.
        """
        box = self.problem.box
        point = as_point(point, box.dim, "A point of problem.box", names=box.names)
        if self._fit:
            self._fit.require_known_at(point[None])
        self._has_met_stated_error = self._kind.is_limited_by_problem(point)
        if self._has_met_stated_error:
            return False
        snapshot = self._kind.snapshot(point)
        new = self._kind.snapshots.new_vector(snapshot)
        if new is None:
            self._refused = point
            return False
        self._refused = None
        self._kind.add(snapshot, new)
        return True

    @one_thread()
    def true_errors(self, points: ArrayLike) -> Array:
        """The true squared error at every basis size, by one full solve per point.

        It is the energy error for "bound" and "residual", and the error in the product otherwise.
        With "projection" and a coercivity bound, it is that of the projection.

        Parameters
        ----------
        points
            The parameters, (m, d).

        Returns
        -------
        errors : ndarray
            (m, N), where column n − 1 is for the first n vectors; relative if the basis is.
        """
        return self._per_column(self._kind.true_errors(self._points(points)))

    @one_thread()
    def model(self, *, extrapolate: bool = False) -> ReducedModel:
        """The reduced model, which solves and bounds at a cost that is free of the mesh.

        Parameters
        ----------
        extrapolate
            Also answer outside the domain that the basis was trained on. No tolerance holds there,
            and the model's estimates are infinite. Proven bounds stay true.

        Returns
        -------
        model : ReducedModel
            The model of the basis as it stands; extending the basis later does not change it.
        """
        online = self._space.exact_model
        if self._kind.validation:
            online = self._kind.validation.checked_at_all_sizes(online)
        if self._stability.is_proven and self.problem.outputs is not None:
            outputs = replace(online.outputs, round_off=self._space.terms.round_off)
            online = replace(online, outputs=outputs)
        domain = self._trained or domain_of(self.problem.box, self.feasible)
        basis = self.basis.copy("F")
        return ReducedModel(domain, basis, self.relative, online, self._boundary, extrapolate)

    def __repr__(self) -> str:
        size = self._boundary.size + len(self._space)
        return f"<ReducedBasis of {size} vectors, error={self.error!r}: {self.error_meaning}>"

    def _points(self, points: ArrayLike) -> Array:
        return as_points(points, self.problem.box.dim, names=self.parameter_names)

    def _per_column(self, curves: Array) -> Array:
        """From the errors with 0, 1, ... vectors of the space, those with 1, 2, ... of `basis`."""
        return np.hstack([curves[:, [0] * self._boundary.size], curves[:, 1:]])

    # For `verify`.

    @one_thread()
    def true_error(self, points: ArrayLike) -> Array:
        """The true squared error of the model's solutions, or of their worst output, (m,)."""
        points = self._points(points)
        return self._kind.with_true_outputs(self._kind.truth.evaluate(points), points)

    @one_thread()
    def errors_by_size(self, points: Array) -> tuple[Array, Array]:
        """The same with the first 1, ..., N vectors, (m, N), and each output's largest error."""
        solutions = self._solutions.true
        curves = []
        largest = []
        for block in solutions.in_blocks(points):
            errors = self._kind.truth.by_size(block)
            if self.problem.outputs is not None:
                exact = true_outputs(self._space, solutions, block)[:, None]
                missed = abs(exact - outputs_by_size(self._space, block))
                largest.append(missed[:, -1].max(axis=0))
                if self._kind.outputs:
                    of_outputs = self._kind.outputs.relative(missed, abs(exact))
                    errors = np.maximum(errors, of_outputs.max(axis=2))
            curves.append(errors)
        return self._per_column(np.vstack(curves)), np.max(largest or [[]], axis=0)

    @property
    def true_error_meaning(self) -> str:
        """In words, what those two return."""
        return self._kind.truth_in_words()

    # For the greedy loop: the optional members of an objective.

    @property
    def error_meaning(self) -> str:
        """In words, what `evaluate` returns."""
        return self._kind.in_words

    @property
    def steering_errors(self) -> Callable[[Array], Array] | None:
        """Cheap, rough errors to choose points with, where the exact ones are dear."""
        return self._rough_errors if self._kind.steers else None

    @one_thread()
    def _rough_errors(self, points: Array) -> Array:
        return self._kind.rough(points)

    def before_run(self, box: Box | None, points: Array) -> None:
        """Note which part of the problem's box a run trains on, since a model keeps to that.

        Parameters
        ----------
        box
            The run's box, or None if its sampler has none.
        points
            Points of the run, (m, d), whose range stands in for a missing box.
        """
        whole = self.problem.box
        if points.shape[1] == whole.dim:  # if not, `extend` will refuse the first point
            if self._fit:
                ends = points if box is None else np.array([box.lower, box.upper])
                self._fit.require_known_at(ends)
            self._trained = trained_domain(whole, self._trained, box, points, self._run_feasible)

    @one_thread()
    def prepare_batch(self, points: Array) -> None:
        """Solve at several points side by side, for `extend`.

        The executor does that if there is one. Otherwise it is done only where snapshots are
        found by iterations, as on large 3-D meshes.

        Parameters
        ----------
        points
            The parameters that may be added next, (m, d).
        """
        if self._solutions.has_workers:
            self._solutions.prepare(points)
        else:
            self._kind.prepare(self._points(points))

    def _info(self) -> ObjectiveInfo:
        iterates_here = self._kind.iterates and not self._solutions.has_workers
        size = self._kind.size_name or "the solution"
        return ObjectiveInfo(
            points_held=len(self._space),
            can_grow=self._kind.can_grow,
            is_squared=True,
            relative_to=size if self.relative else "",
            best_batch=_ITERATED_BATCH if iterates_here else 1,
            why_out_of_reach=self._why_out_of_reach,
            resumable=ResumableBasis(self._kind, self.error),
            expect_steering=self._kind.expect_steering,
            keep_to=self._keep_to,
            worst_validation_point=self._kind.worst_validation_point,
            amplification=self._kind.amplification,
        )

    def _keep_to(
        self,
        box: Box | None,
        points: Array,
        feasible: Function | None,
        nearby: Callable[[Array], Array],
    ) -> None:
        self._run_feasible = feasible
        if points.shape[1] != self.problem.box.dim:
            return
        if self._kind.validation:
            self._kind.validation.keep_to(box, points, nearby)
        if self._kind.outputs:
            self._kind.outputs.keep_to(points)

    def _why_out_of_reach(self, tol: float) -> str:
        if self._fit is None:
            return self._kind.why_outputs_stall(self._refused, tol)
        is_too_tight = self.relative and tol <= self._fit.error.least_tol
        if is_too_tight or self._has_met_stated_error:
            return self._fit.why_out_of_reach()
        return ""


def _boundary_of(problem: AffineProblem) -> tuple[Boundary, Array]:
    """The boundary, and its orthonormal vectors as rows."""
    dirichlet = problem.system.dirichlet
    # Without its zero rows and columns, the table's zeros stay exact.
    rows = dirichlet.values.any(axis=1)
    columns = dirichlet.values.any(axis=0)
    orthonormal, triangle = np.linalg.qr(dirichlet.values[rows][:, columns].T)
    vectors = np.zeros((len(triangle), problem.dofs), triangle.dtype)
    vectors[:, dirichlet.fixed[columns]] = orthonormal.T
    coordinates = np.zeros((len(dirichlet.values), len(triangle)), triangle.dtype)
    coordinates[rows] = triangle.T

    outputs = np.zeros((0, len(vectors)))
    if problem.outputs is not None:
        outputs = problem.outputs @ vectors.T
    return Boundary(dirichlet.weights, coordinates, outputs), vectors
