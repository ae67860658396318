"""pyMOR's models as affine problems, and its reductors as objectives. Needs the `pymor` extra."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, as_point, as_points, describe
from pdmlib._support.built_in import BuiltInObjective, ObjectiveInfo
from pdmlib.geometry import Box
from pdmlib.reduction import AffineProblem
from pdmlib.reduction.linear.diagonal_rows import decouple_zero_rows

__all__ = ["from_pymor", "to_affine_problem"]

_CACHE_BYTES = 2**29  # for the full solutions that true errors need at every step
_RANDOM_TRIALS = 6  # points at which our weights must equal pyMOR's, beside the centre
_INSTEAD = "Use from_pymor, which works with any model that has no input."


class _Reductor(BuiltInObjective):
    """The error estimate of the reductor's current reduced model, or else its true error.

    It is not `Resumable`, so a checkpoint replays it through `extend`.
    """

    monotone = False  # nothing is known of an arbitrary estimator

    def __init__(
        self, fom: Any, reductor: Any, space: Any, box: Box, extension_params: dict[str, Any]
    ) -> None:
        self.parameter_names = box.names
        self.feasible = _feasible(space)
        self._fom = fom
        self._reductor = reductor
        self._dim = box.dim
        self._extension_params = extension_params
        self._extensions = 0
        self._rom: Any = None
        self._rom_held = 0  # what the reductor held when it made `_rom`
        self._solutions: dict[bytes, Any] = {}  # kept for true errors

    @property
    def rom(self) -> Any:
        """pyMOR's reduced model for the points chosen so far."""
        held = self._points_held()  # the reductor may also be extended from outside
        if self._rom is None or self._rom_held != held:
            self._rom = self._reductor.reduce()
            self._rom_held = held
        return self._rom

    def evaluate(self, points: ArrayLike) -> Array:
        """The error at each of the points (m, d); of a trajectory, the largest over time."""
        rom = self.rom
        errors = []
        for point in as_points(points, self._dim, names=self.parameter_names):
            try:
                errors.append(np.max(self._error(rom, point)))
            except Exception as failure:
                failure.add_note(f"This was raised by pyMOR at {describe(point)}.")
                raise
        return np.array(errors)

    def extend(self, point: ArrayLike) -> bool:
        """Add the solution at `point` to the reductor. Returns False if pyMOR finds nothing new."""
        from pymor.core.exceptions import ExtensionError

        point = as_point(point, self._dim, names=self.parameter_names)
        snapshots = self._solve(point).copy()
        options = dict(self._extension_params)
        if len(snapshots) > 1:
            options.setdefault("method", "pod")
        try:
            self._reductor.extend_basis(snapshots, **options)
        except ExtensionError:
            return False
        self._extensions += 1
        self._rom = None
        return True

    @property
    def replicates(self) -> bool:
        """One POD mode does not exhaust a trajectory, so its parameter may be needed again."""
        return hasattr(self._fom, "time_stepper")

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        _mend_solvers(state, set())

    def _info(self) -> ObjectiveInfo:
        return ObjectiveInfo(self._points_held())

    def _points_held(self) -> int:
        bases = getattr(self._reductor, "bases", None)
        if isinstance(bases, Mapping):
            return sum(len(basis) for basis in bases.values())
        return self._extensions

    def _error(self, rom: Any, point: Array) -> Any:
        mu = self._fom.parameters.parse(point)
        if rom.error_estimator is not None:
            return rom.estimate_error(mu)
        error = self._solve(point) - self._reductor.reconstruct(rom.solve(mu))
        product = getattr(self._reductor, "products", {}).get("RB")
        return error.norm(product)

    def _solve(self, point: Array) -> Any:
        key = point.tobytes()
        if key in self._solutions:
            return self._solutions[key]
        solution = self._fom.solve(self._fom.parameters.parse(point))
        needed_again = self._rom is not None and self._rom.error_estimator is None
        solution_bytes = np.dtype(complex).itemsize * len(solution) * solution.dim
        if needed_again and (len(self._solutions) + 1) * solution_bytes <= _CACHE_BYTES:
            self._solutions[key] = solution
        return solution


def _mend_solvers(item: Any, seen: set[int]) -> None:
    """Once copied, pyMOR 2026.1's solvers hide their class's cache behind a None, and fail."""
    if id(item) in seen:
        return
    seen.add(id(item))
    parts: Any = ()
    if isinstance(item, dict):
        parts = item.values()
    elif isinstance(item, list | tuple):
        parts = item
    elif isinstance(item, np.ndarray) and item.dtype == object:
        parts = item.flat
    elif any(kind.__module__.startswith("pymor.") for kind in type(item).__mro__):
        attributes = getattr(item, "__dict__", {})
        class_has_cache = hasattr(type(item), "_factorizations")
        if class_has_cache and attributes.get("_factorizations") is None:
            attributes.pop("_factorizations", None)
        parts = attributes.values()
    for part in parts:
        _mend_solvers(part, seen)


def from_pymor(
    fom: Any, reductor: Any, parameter_space: Any, extension_params: dict[str, Any] | None = None
) -> tuple[_Reductor, Box]:
    """Make an objective of a pyMOR reductor, so that `pdm` can stand in for `rb_greedy`.

    The errors are pyMOR's estimates, not squared, so `tol` is its `atol`. Without an estimator,
    they are the true ones in the reductor's product, at one full solve for each candidate. Each
    estimate costs a reduced solve in pyMOR, so leave `search` off where that is slow, as it is for
    time-dependent models.

    Parameters
    ----------
    fom : pymor.models.interface.Model
        The full model. It must have no input, since a run chooses only its parameters.
    reductor : object
        Its reductor, which is extended in place. If its bases hold vectors already, a run treats
        it as an objective that was trained before.
    parameter_space : pymor.parameters.base.ParameterSpace
        The parameters' ranges. Its constraints are obeyed.
    extension_params : dict, optional
        Keywords for `reductor.extend_basis`. By default a trajectory adds one POD mode.

    Returns
    -------
    objective : Objective
        Its attribute `rom` is pyMOR's reduced model for the points chosen so far.
    box : Box
        The ranges, with axes in the order of `fom.parameters.parse`.

    Examples
    --------
    >>> from pdmlib import pdm
    >>> from pymor import basic
    >>> basic.set_log_levels({"pymor": "ERROR"})
    >>> fom, _ = basic.discretize_stationary_cg(basic.thermal_block_problem((2, 1)), diameter=0.25)
    >>> reductor = basic.StationaryRBReductor(fom)
    >>> objective, box = from_pymor(fom, reductor, fom.parameters.space(0.1, 1))
    >>> result = pdm(objective, box, max_points=2)
    >>> objective.rom.order
    2
    """
    box = _box(fom, parameter_space)
    return _Reductor(fom, reductor, parameter_space, box, extension_params or {}), box


def to_affine_problem(
    fom: Any, parameter_space: Any, product: Any = None, log: ArrayLike = False
) -> AffineProblem:
    """Copy the matrices of a linear, affine `StationaryModel` into an `AffineProblem`.

    Its solutions and outputs are those of `fom`, with the unknowns in the same order. Sums,
    products, adjoints and blocks of operators are expanded, each part is compared with its own
    `apply`, and Dirichlet rows are passed on as `dirichlet`. To load a saved model, convert `fom`
    again and pass `problem.matrix_weights` and `problem.load_weights` to `ReducedModel.load`.

    Parameters
    ----------
    fom : pymor.models.basic.StationaryModel
        The model. Its outputs must be linear, and must not depend on the parameters.
    parameter_space : pymor.parameters.base.ParameterSpace
        The parameters' ranges. Its constraints become `problem.feasible`.
    product : pymor.operators.interface.Operator or str, optional
        An operator, or the name of one in `fom.products`; by default `AffineProblem`'s choice.
    log : bool or array_like of bool
        Which axes are logarithmic, as for `Box`.

    Returns
    -------
    problem : AffineProblem
        The axes of its box are named like `diffusion[0]`, in the order of `fom.parameters.parse`.
        pyMOR's parameter values are accepted as points.

    Examples
    --------
    >>> from pymor import basic
    >>> basic.set_log_levels({"pymor": "ERROR"})
    >>> fom, _ = basic.discretize_stationary_cg(basic.thermal_block_problem((2, 1)), diameter=0.25)
    >>> problem = to_affine_problem(fom, fom.parameters.space(0.1, 1), "h1_0_semi")
    >>> problem.box.names
    ('diffusion[0]', 'diffusion[1]')
    """
    from pdmlib.objectives._pymor_terms import dirichlet_of, lift_dirichlet, nonzero, terms_of
    from pdmlib.objectives._pymor_weights import BatchWeights

    has_system = hasattr(fom, "operator") and hasattr(fom, "rhs")
    if hasattr(fom, "time_stepper") or not has_system:
        raise TypeError(f"fom must be a StationaryModel; got {type(fom).__name__}. {_INSTEAD}")
    box = _box(fom, parameter_space, log)
    try:
        matrices = terms_of(fom.operator, "fom.operator")
        loads = terms_of(fom.rhs, "fom.rhs")
    except ValueError as error:
        raise ValueError(f"{error} {_INSTEAD}") from None
    trials = np.vstack([box.center, box.sample(_RANDOM_TRIALS)])
    weights_of = partial(BatchWeights, sizes=_sizes(fom), trials=trials)
    weights_at_center = weights_of(list(matrices))(box.center[None])
    diagonals = np.array([matrix.diagonal() for matrix in matrices.values()])
    diagonal_at_center = (weights_at_center @ diagonals)[0]
    matrices, loads = lift_dirichlet(matrices, loads, np.abs(diagonal_at_center))
    matrices = nonzero(matrices)
    loads = nonzero(loads)
    vectors = np.array([load.toarray().ravel() for load in loads.values()])
    load_weights = weights_of(list(loads))
    decouple_zero_rows(list(matrices.values()), vectors)  # as in the terms that checkpoints know
    problem = AffineProblem(
        box,
        list(matrices.values()),
        list(vectors),
        weights_of(list(matrices)),
        load_weights,
        product=_product(fom, product),
        outputs=_outputs(fom),
        dirichlet=dirichlet_of(matrices, vectors),
        dirichlet_weights=load_weights,
        check=False,  # these are the terms that pyMOR solves with
    )
    feasible = _feasible(parameter_space)
    if feasible is not None:
        problem.feasible = feasible  # type: ignore[attr-defined]
    return problem


def _product(fom: Any, product: Any) -> Any:
    if isinstance(product, str):
        names = list(fom.products or ())
        if product not in names:
            raise ValueError(f"fom has no product {product!r}; it has {names}.")
        product = fom.products[product]
    if not hasattr(product, "parametric"):
        return product  # None, or a matrix
    return _constant(product, "product", "Pass product.assemble(mu) for some parameter mu.")


def _outputs(fom: Any) -> list[Array] | None:
    if not fom.dim_output:
        return None
    remedy = "Convert fom.with_(output_functional=None), and apply it to the solutions yourself."
    return list(_constant(fom.output_functional, "fom.output_functional", remedy).toarray())


def _constant(operator: Any, name: str, remedy: str) -> Any:
    from pdmlib.objectives._pymor_terms import terms_of

    if operator.parametric or not operator.linear:
        raise ValueError(f"{name} must be linear, and must not depend on parameters. {remedy}")
    return terms_of(operator, name)[()]  # the one term, whose weight has no factors


def _feasible(parameter_space: Any) -> Callable[[Array], Array] | None:
    constrained = getattr(parameter_space, "constraints", None) is not None
    return partial(_within_constraints, parameter_space) if constrained else None


def _within_constraints(space: Any, points: Array) -> Array:
    return np.array([bool(space.constraints(space.parameters.parse(p))) for p in points], bool)


def _sizes(fom: Any) -> dict[str, int]:
    """The number of axes of each parameter, in the order of `fom.parameters.parse`."""
    return dict(sorted(fom.parameters.items()))


def _box(fom: Any, parameter_space: Any, log: ArrayLike = False) -> Box:
    if fom.dim_input:
        raise ValueError(
            "pdmlib does not take a pyMOR model with an input, since a run chooses only "
            "parameters. Put a fixed signal into the model's rhs, as a functional of t."
        )
    sizes = _sizes(fom)
    if dict(parameter_space.parameters) != sizes:
        raise ValueError(
            f"parameter_space has the parameters {dict(parameter_space.parameters)}, but the "
            f"model has {sizes}. Use fom.parameters.space(lower, upper)."
        )
    axes = [(name, index) for name, size in sizes.items() for index in range(size)]
    if not axes:
        raise ValueError("The model has no parameters, so there is nothing to choose from.")
    lower, upper = np.array([parameter_space.ranges[name] for name, _ in axes]).T
    return Box(lower, upper, log, names=[f"{name}[{index}]" for name, index in axes])
