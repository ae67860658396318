"""pyMOR's parameter functionals, which take one point, as a function of a batch."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from math import prod
from numbers import Number
from typing import Any, TypeAlias

import numpy as np
from pymor.parameters import functionals
from pymor.parameters.base import Mu

from pdmlib._support.arrays import Array

Columns: TypeAlias = dict[str, Array]  # per parameter, its values (m, size)

_SAME = 1e-12  # two orders of the same arithmetic agree to this relative round-off


class BatchWeights:
    """Weights (m, terms) at points (m, d); each term's is a product of functionals.

    A functional is evaluated on whole columns where that gives pyMOR's values at `trials`, and
    point by point otherwise.
    """

    def __init__(self, terms: list[tuple[Any, ...]], sizes: dict[str, int], trials: Array) -> None:
        self._terms = terms
        self._sizes = sizes
        self._trials = trials
        self._axes = {}
        start = 0
        for name, size in sizes.items():
            self._axes[name] = slice(start, start + size)
            start += size
        used = dict.fromkeys(functional for factors in terms for functional in factors)
        self._functions = {functional: self._checked(functional) for functional in used}

    def __call__(self, points: Array) -> Array:
        columns = self._columns(points)
        values = {functional: function(columns) for functional, function in self._functions.items()}
        ones = np.ones(len(points))
        weights = [prod((values[factor] for factor in term), start=ones) for term in self._terms]
        return np.array(weights).T

    def __reduce__(self) -> Any:
        return BatchWeights, (self._terms, self._sizes, self._trials)

    def _columns(self, points: Array) -> Columns:
        return {name: points[:, axes] for name, axes in self._axes.items()}

    def _checked(self, functional: Any) -> Callable[[Columns], Any]:
        columns = self._columns(self._trials)
        slow = _point_by_point(functional)
        with suppress(Exception):  # the slow way reports what is wrong with the functional itself
            fast = _on_columns(functional)
            if np.allclose(fast(columns), slow(columns), rtol=_SAME, atol=0):
                return fast
        return slow


def _point_by_point(functional: Any) -> Callable[[Columns], Any]:
    def values(columns: Columns) -> Array:
        rows = zip(*columns.values(), strict=True)
        mus = (Mu(zip(columns, row, strict=True)) for row in rows)
        return np.array([functional.evaluate(mu) for mu in mus])

    return values


def _on_columns(functional: Any) -> Callable[[Columns], Any]:
    """The exact type decides, since a subclass may evaluate otherwise."""
    kind = type(functional)
    if isinstance(functional, Number):
        return lambda columns: functional
    if not functional.parametric:
        value = functional.evaluate()
        return lambda columns: value
    if kind is functionals.ProjectionParameterFunctional:
        return lambda columns: columns[functional.parameter][:, functional.index]
    if kind is functionals.ExpressionParameterFunctional:
        names = list(functional.parameters)
        expression = functional.expression_obj.to_numpy(names)
        return lambda columns: expression(*map(columns.get, names)).reshape(-1)
    if kind is functionals.ConjugateParameterFunctional:
        inner = _on_columns(functional.functional)
        return lambda columns: np.conj(inner(columns))
    if kind is functionals.ProductParameterFunctional:
        factors = [_on_columns(factor) for factor in functional.factors]
        return lambda columns: prod(factor(columns) for factor in factors)
    if kind is functionals.LincombParameterFunctional:
        summands = map(_on_columns, functional.functionals)
        parts = list(zip(functional.coefficients, summands, strict=True))
        return lambda columns: sum(weight * part(columns) for weight, part in parts)
    return _point_by_point(functional)
