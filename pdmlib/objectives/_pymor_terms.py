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

# A term's weight is the product of some of pyMOR's functionals; of none, for a constant term.
Factors: TypeAlias = tuple[Any, ...]
Terms: TypeAlias = dict[Factors, Any]


def terms_of(operator: Any, name: str) -> Terms:
    """Expand a linear operator. Terms with the same functionals are added up."""
    if not operator.linear:
        raise ValueError(f"{name} is not linear, because of {operator.name}.")
    if isinstance(operator, LincombOperator):
        return _added(
            term
            for weight, part in zip(operator.coefficients, operator.operators, strict=True)
            for term in _weighted(weight, terms_of(part, name))
        )
    if isinstance(operator, ConcatenationOperator):
        return reduce(_multiplied, (terms_of(part, name) for part in operator.operators))
    if isinstance(operator, BlockOperatorBase):
        return _joined([[terms_of(block, name) for block in row] for row in operator.blocks])
    if isinstance(operator, AdjointOperator) and not (
        operator.source_product or operator.range_product
    ):
        return {
            tuple(map(ConjugateParameterFunctional, factors)): matrix.conj().T
            for factors, matrix in terms_of(operator.operator, name).items()
        }
    if not operator.parametric:
        try:
            return {(): sparse.csr_array(to_matrix(operator.assemble(), format="csr"), copy=True)}
        except NotImplementedError:
            raise ValueError(
                f"{name} holds {operator.name}, which pyMOR cannot turn into a SciPy matrix."
            ) from None
    raise ValueError(
        f"{name} is not affine: {operator.name} depends on {list(operator.parameters)} other than "
        "by the coefficients of a LincombOperator."
    )


def _added(terms: Iterable[tuple[Factors, Any]]) -> Terms:
    total: Terms = {}
    for factors, matrix in terms:
        total[factors] = total[factors] + matrix if factors in total else matrix
    return total


def _weighted(weight: Any, terms: Terms) -> list[tuple[Factors, Any]]:
    if isinstance(weight, Number) or not weight.parametric:
        value = weight if isinstance(weight, Number) else weight.evaluate()
        return [(factors, value * matrix) for factors, matrix in terms.items()]
    return [((weight, *factors), matrix) for factors, matrix in terms.items()]


def _multiplied(left: Terms, right: Terms) -> Terms:
    return _added(
        (f + g, first @ second) for f, first in left.items() for g, second in right.items()
    )


def _joined(blocks: list[list[Terms]]) -> Terms:
    def part(block: Terms, factors: Factors) -> Any:
        return block.get(factors, sparse.csr_array(next(iter(block.values())).shape))

    weights = dict.fromkeys(factors for row in blocks for block in row for factors in block)
    return {
        factors: sparse.block_array(
            [[part(b, factors) for b in row] for row in blocks], format="csr"
        )
        for factors in weights
    }


def nonzero(terms: Terms) -> Terms:
    """Leave out the terms that are zero, unless all are."""
    return {factors: matrix for factors, matrix in terms.items() if matrix.count_nonzero()} or terms


def lift_dirichlet(matrices: Terms, loads: Terms, sizes: Any) -> tuple[Terms, Terms]:
    """Move known boundary values from the matrices' columns to the loads; no unknown is removed.

    pyMOR keeps them as rows of the identity, which spoils symmetry and definiteness. Those rows
    are also scaled like the others, whose diagonal has the `sizes`, to count in any units.
    """
    entries = sparse.coo_array(sum(abs(matrix) for matrix in matrices.values()))
    entries.eliminate_zeros()
    coupling = entries.row != entries.col
    if () not in matrices or not coupling.any():
        return matrices, loads
    diagonal = matrices[()].diagonal()
    known = diagonal != 0
    known[entries.row[coupling]] = False
    for factors, matrix in matrices.items():
        if factors:
            known &= matrix.diagonal() == 0
    on_known, on_free = (sparse.diags_array(1.0 * mask) for mask in (known, ~known))
    inverse = sparse.diags_array(known / np.where(known, diagonal, 1))
    values = {factors: inverse @ load for factors, load in loads.items()}
    if not any(value.count_nonzero() for value in values.values()):
        return matrices, loads  # AffineProblem deals with zero values
    size = np.median(sizes[~known & (sizes > 0)]) if sizes[~known].any() else 1
    lifted = _multiplied({f: -on_free @ matrix for f, matrix in matrices.items()}, values)
    own = [(factors, on_free @ load + size * values[factors]) for factors, load in loads.items()]
    inner = [(factors, on_free @ matrix @ on_free) for factors, matrix in matrices.items()]
    return _added([((), size * on_known), *inner]), _added([*own, *lifted.items()])
