"""pyMOR's operators as sums of weighted sparse matrices."""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce
from numbers import Number
from typing import Any, TypeAlias

import numpy as np
from pymor.algorithms.to_matrix import to_matrix
from pymor.operators.block import BlockOperatorBase
from pymor.operators.constructions import AdjointOperator, ConcatenationOperator, LincombOperator
from pymor.parameters.functionals import ConjugateParameterFunctional
from scipy import sparse

from pdmlib._support.arrays import Array
from pdmlib.reduction.linear.diagonal_rows import diagonal_rows

# A term's weight is the product of some of pyMOR's functionals; of none, for a constant term.
Factors: TypeAlias = tuple[Any, ...]
Terms: TypeAlias = dict[Factors, Any]
_CONSTANT: Factors = ()
_SAME = 1e-6  # relative: the round-off of an operator that works in single precision


def terms_of(operator: Any, name: str) -> Terms:
    """Expand a linear operator. Terms with the same functionals are added up."""
    label = operator.name or type(operator).__name__  # since pyMOR 2026.2, a name can be None
    if not operator.linear:
        raise ValueError(f"{name} is not linear, because of {label}.")
    if isinstance(operator, LincombOperator):
        parts = zip(operator.coefficients, operator.operators, strict=True)
        return _added(_weighted(weight, terms_of(part, name)) for weight, part in parts)
    if isinstance(operator, ConcatenationOperator):
        return reduce(_multiplied, (terms_of(part, name) for part in operator.operators))
    if isinstance(operator, BlockOperatorBase):
        return _joined([[terms_of(block, name) for block in row] for row in operator.blocks])
    if isinstance(operator, AdjointOperator):
        has_products = operator.source_product or operator.range_product
        if not has_products:
            return _adjoint(terms_of(operator.operator, name))
    if operator.parametric:
        raise ValueError(
            f"{name} is not affine: {label} depends on {list(operator.parameters)} other "
            "than by the coefficients of a LincombOperator."
        )
    try:
        matrix = sparse.csr_array(to_matrix(operator.assemble(), format="csr"), copy=True)
        is_faithful = _acts_like(matrix, operator)
    except NotImplementedError:
        raise ValueError(
            f"{name} holds {label}, which pyMOR cannot turn into a SciPy matrix."
        ) from None
    if not is_faithful:
        raise ValueError(
            f"{name} holds {label}, which acts otherwise than the matrix that pyMOR's "
            "to_matrix makes of it. Put a NumpyMatrixOperator in its place."
        )
    return {_CONSTANT: matrix}


def _acts_like(matrix: Any, operator: Any) -> bool:
    """Compare the two on a random vector. `to_matrix` forgets some conjugations, for one."""
    vector = np.random.default_rng(0).standard_normal(matrix.shape[1])
    applied = operator.apply(operator.source.from_numpy(vector)).to_numpy().ravel()
    terms = abs(matrix) @ abs(vector)
    return np.linalg.norm(matrix @ vector - applied) <= _SAME * np.linalg.norm(terms)


def _added(summands: Iterable[Terms]) -> Terms:
    total: Terms = {}
    for terms in summands:
        for factors, matrix in terms.items():
            total[factors] = total[factors] + matrix if factors in total else matrix
    return total


def _weighted(weight: Any, terms: Terms) -> Terms:
    """The terms times a number, or times one of pyMOR's functionals."""
    if not isinstance(weight, Number):
        if weight.parametric:
            return {(weight, *factors): matrix for factors, matrix in terms.items()}
        weight = weight.evaluate()
    return {factors: weight * matrix for factors, matrix in terms.items()}


def _multiplied(left: Terms, right: Terms) -> Terms:
    return _added(
        {left_factors + right_factors: left_matrix @ right_matrix}
        for left_factors, left_matrix in left.items()
        for right_factors, right_matrix in right.items()
    )


def _adjoint(terms: Terms) -> Terms:
    return {
        tuple(map(ConjugateParameterFunctional, factors)): matrix.conj().T
        for factors, matrix in terms.items()
    }


def _joined(blocks: list[list[Terms]]) -> Terms:
    """One block matrix for each weight, with zeros for the blocks that lack that weight."""

    def part(block: Terms, factors: Factors) -> Any:
        shape = next(iter(block.values())).shape
        return block.get(factors, sparse.csr_array(shape))

    weights = dict.fromkeys(factors for row in blocks for block in row for factors in block)
    joined = {}
    for factors in weights:
        parts = [[part(block, factors) for block in row] for row in blocks]
        joined[factors] = sparse.block_array(parts, format="csr")
    return joined


def nonzero(terms: Terms) -> Terms:
    """Leave out the terms that are zero, unless all are."""
    kept = {factors: matrix for factors, matrix in terms.items() if matrix.count_nonzero()}
    return kept if kept else terms


def lift_dirichlet(matrices: Terms, loads: Terms, sizes: Array) -> tuple[Terms, Terms]:
    """Move known boundary values from the matrices' columns to the loads; no unknown is removed.

    Their rows get the size of the others' diagonal, `sizes`. `dirichlet=` needs no such step, but
    saved models and checkpoints know a converted problem by these terms and their weights.
    """
    fixed = diagonal_rows(list(matrices.values()))
    if _CONSTANT not in matrices or fixed.all():
        return matrices, loads
    # A diagonal row gives a known value only if its entry is the same for all parameters.
    diagonal = matrices[_CONSTANT].diagonal()
    fixed &= diagonal != 0
    for factors, matrix in matrices.items():
        if factors != _CONSTANT:
            fixed &= matrix.diagonal() == 0

    inverse = 1 / np.where(fixed, diagonal, 1)
    inverse[~fixed] = 0
    values = _multiplied({_CONSTANT: sparse.diags_array(inverse)}, loads)
    if not any(value.count_nonzero() for value in values.values()):
        return matrices, loads  # AffineProblem deals with zero values

    free_sizes = sizes[~fixed & (sizes > 0)]
    size = np.median(free_sizes) if len(free_sizes) else 1
    on_fixed = {_CONSTANT: sparse.diags_array(fixed, dtype=float)}
    on_free = {_CONSTANT: sparse.diags_array(~fixed, dtype=float)}
    free_rows = _multiplied(on_free, matrices)
    new_matrices = _added([_weighted(size, on_fixed), _multiplied(free_rows, on_free)])
    moved = _multiplied(_weighted(-1, free_rows), values)
    new_loads = _added([_multiplied(on_free, loads), _weighted(size, values), moved])
    return new_matrices, new_loads


def dirichlet_of(matrices: Terms, loads: Array) -> tuple[Array, Array]:
    """The unknowns that diagonal rows hold, and a row of their values for each row of `loads`.

    A row that depends on the parameters counts only if it holds its unknown at zero.
    """
    is_diagonal = diagonal_rows(list(matrices.values()))
    constant = np.zeros(len(is_diagonal))
    is_parametric = np.zeros(len(is_diagonal), dtype=bool)
    for factors, matrix in matrices.items():
        if factors == _CONSTANT:
            constant = matrix.diagonal()
        else:
            is_parametric |= matrix.diagonal() != 0
    is_known = np.where(is_parametric, ~loads.any(axis=0), constant != 0)
    fixed = np.flatnonzero(is_diagonal & is_known & ~is_diagonal.all())
    return fixed, loads[:, fixed] / np.where(is_parametric, 1, constant)[fixed]
