"""pyMOR's models as affine problems, and its reductors as objectives. Needs the `pymor` extra."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, as_point, as_points, describe
from pdmlib._support.objective import BuiltInObjective
from pdmlib.geometry import Box
from pdmlib.problems import AffineProblem

__all__ = ["from_pymor", "to_affine_problem"]

_CACHE_BYTES = 2**29
_INSTEAD = "Use from_pymor, which works with any model and reductor."


class _Reductor(BuiltInObjective):
    """The error estimate of the reductor's current reduced model, or else its true error.

    It has no `checkpoint_*` methods, so a checkpoint replays it through `extend`.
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
        errors, rom = [], self.rom
        for point in as_points(points, self._dim, names=self.parameter_names):
            try:
                mu = self._fom.parameters.parse(point)
                if rom.error_estimator is None:
                    error = self._solve(point) - self._reductor.reconstruct(rom.solve(mu))
                    product = getattr(self._reductor, "products", {}).get("RB")
                    errors.append(np.max(error.norm(product)))
                else:
                    errors.append(np.max(rom.estimate_error(mu)))
            except Exception as failure:
                failure.add_note(f"This was raised by pyMOR at {describe(point)}.")
                raise
        return np.array(errors)

    def extend(self, point: ArrayLike) -> bool:
        from pymor.core.exceptions import ExtensionError

        snapshots = self._solve(as_point(point, self._dim, names=self.parameter_names)).copy()
        default = {"method": "pod"} if len(snapshots) > 1 else {}
        try:
            self._reductor.extend_basis(snapshots, **default | self._extension_params)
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

    def _points_held(self) -> int:
        bases = getattr(self._reductor, "bases", None)
        if isinstance(bases, Mapping):
            return sum(len(basis) for basis in bases.values())
        return self._extensions

    def _solve(self, point: Array) -> Any:
        if (key := point.tobytes()) in self._solutions:
            return self._solutions[key]
        solution = self._fom.solve(self._fom.parameters.parse(point))
        fits = (len(self._solutions) + 1) * 16 * len(solution) * solution.dim <= _CACHE_BYTES
        if fits and self._rom is not None and self._rom.error_estimator is None:
            self._solutions[key] = solution
        return solution


def _mend_solvers(item: Any, seen: set[int]) -> None:
    """Once copied, pyMOR 2026.1's solvers hide their class's cache behind a None, and fail."""
    if id(item) in seen:
        return
    seen.add(id(item))
    parts: Any = ()
    if isinstance(item, dict | list | tuple):
        parts = item.values() if isinstance(item, dict) else item
    elif isinstance(item, np.ndarray):
        parts = item.flat if item.dtype == object else ()
    elif any(kind.__module__.startswith("pymor.") for kind in type(item).__mro__):
        attributes = getattr(item, "__dict__", {})
        if attributes.get("_factorizations", ...) is None and hasattr(
            type(item), "_factorizations"
        ):
            del attributes["_factorizations"]
        parts = attributes.values()
    for part in parts:
        _mend_solvers(part, seen)


def from_pymor(
    fom: Any, reductor: Any, parameter_space: Any, extension_params: dict[str, Any] | None = None
) -> tuple[_Reductor, Box]:
    """Return `(objective, box)`, so that `pdm` can stand in for pyMOR's `rb_greedy`.

    The errors are pyMOR's estimates, not squared, so `tol` is its `atol`. The reductor is
    extended in place, by one POD mode per trajectory unless `extension_params` says otherwise;
    `objective.rom` is the reduced model. The box's axes follow `fom.parameters.parse`, and the
    space's constraints are obeyed. Without an estimator, the errors are the true ones in the
    reductor's product, at one full solve for each candidate.
    """
    box = _box(fom, parameter_space)
    return _Reductor(fom, reductor, parameter_space, box, extension_params or {}), box


def to_affine_problem(
    fom: Any, parameter_space: Any, product: Any = None, log: ArrayLike = False
) -> AffineProblem:
    """Copy the matrices of a linear, affine `StationaryModel` into an `AffineProblem`.

    Its solutions and outputs are those of `fom`, with the unknowns in the same order.

    Parameters
    ----------
    fom, parameter_space
        The model and its ranges. The box's axes follow `fom.parameters.parse`.
    product
        An operator, or the name of one in `fom.products`; by default `AffineProblem`'s choice.
    log
        As for `Box`.
    """
    from pdmlib.objectives._pymor_terms import lift_dirichlet, nonzero, terms_of
    from pdmlib.objectives._pymor_weights import BatchWeights

    if hasattr(fom, "time_stepper") or not all(hasattr(fom, a) for a in ("operator", "rhs")):
        raise TypeError(f"fom must be a StationaryModel; got {type(fom).__name__}. {_INSTEAD}")
    box = _box(fom, parameter_space, log)
    try:
        matrices, loads = terms_of(fom.operator, "fom.operator"), terms_of(fom.rhs, "fom.rhs")
    except ValueError as error:
        raise ValueError(f"{error} {_INSTEAD}") from None
    probes = np.vstack([box.center, box.sample(6)])
    weights = partial(BatchWeights, sizes=dict(sorted(fom.parameters.items())), probes=probes)
    diagonals = np.array([matrix.diagonal() for matrix in matrices.values()])
    diagonal = np.abs(weights(list(matrices))(probes[:1]) @ diagonals)[0]
    matrices, loads = map(nonzero, lift_dirichlet(matrices, loads, diagonal))
    problem = AffineProblem(
        box,
        list(matrices.values()),
        [load.toarray().ravel() for load in loads.values()],
        weights(list(matrices)),
        weights(list(loads)),
        product=_product(fom, product),
        outputs=_outputs(fom),
    )
    if feasible := _feasible(parameter_space):
        problem.feasible = feasible  # type: ignore[attr-defined]
    return problem


def _product(fom: Any, product: Any) -> Any:
    if isinstance(product, str):
        if product not in (fom.products or {}):
            raise ValueError(f"fom has no product {product!r}; it has {list(fom.products or {})}.")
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
    return terms_of(operator, name)[()]


def _feasible(parameter_space: Any) -> Callable[[Array], Array] | None:
    constrained = getattr(parameter_space, "constraints", None) is not None
    return partial(_within_constraints, parameter_space) if constrained else None


def _within_constraints(space: Any, points: Array) -> Array:
    return np.array([bool(space.constraints(space.parameters.parse(p))) for p in points], bool)


def _box(fom: Any, parameter_space: Any, log: ArrayLike = False) -> Box:
    sizes = dict(sorted(fom.parameters.items()))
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
