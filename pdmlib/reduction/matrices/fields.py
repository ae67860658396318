"""Telling the fields of a system apart, such as a displacement and a temperature.

Unknowns belong to one field if the energy ties them together. A coupling that is weak, one-sided,
or between unknowns of opposite signs is no such tie. Those are the couplings across which one
field can have far less energy than another.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pdmlib._support.arrays import Array
from pdmlib.reduction.matrices.reading import Sparse
from pdmlib.reduction.matrices.units import positive_version, scaled

# An entry ties two things together if it is above this share of their diagonal entries.
_TIE_OF_UNKNOWNS = 1e-3
_TIE_OF_PARTS = 0.1
_FELT = 0.01  # of all that holds a part; a weaker tie leaves it a field of its own
_NO_DIAGONAL = 0.5  # of an unknown's scale, which for a constraint comes from its neighbours
_LEAST_SHARE = 0.01  # of the unknowns make a field,
_FEWEST = 4  # but no fewer than these


def fields_of(matrices: list[Sparse], weights: Array, scale: Array) -> list[Array]:
    """A mask of the unknowns for each field of the weighted sum. Each unknown is in one."""
    energy = positive_version(matrices, weights, scale)
    parts = _groups(_ties(energy, _TIE_OF_UNKNOWNS))
    # Many weak ties can still hold two parts together, as they do the layers of a flat mesh.
    parts = _groups(_ties(_between(parts, energy), _TIE_OF_PARTS))[parts]
    parts = _groups(_between(parts, _interfaces(parts, energy)))[parts]

    # Constraints, such as the pressures of a flow, have no energy. Together they are one field,
    # and so is what they constrain, such as the components of the velocity.
    fewest = max(_LEAST_SHARE * len(parts), _FEWEST)
    total = sum(weight * matrix for weight, matrix in zip(weights, matrices, strict=True))
    sizes = abs(scaled(total, scale))
    is_constraint = (np.bincount(parts)[parts] < fewest) & (sizes.diagonal() < _NO_DIAGONAL)
    of_constraints = sparse.diags_array(1.0 * is_constraint) @ sizes.minimum(sizes.T)
    parts = _groups(_between(parts, of_constraints > _TIE_OF_UNKNOWNS))[parts]
    parts[is_constraint] = parts.max() + 1

    counts = np.bincount(parts)
    parts[counts[parts] < fewest] = counts.argmax()
    return [parts == part for part in np.unique(parts)]


def _interfaces(parts: Array, energy: Sparse) -> Sparse:
    """The ties by which a part rests on a far stiffer one of its field, such as a penalised wall.

    A constant has no energy across such an interface, so those entries cancel in their rows.
    """
    entries = energy.tocoo()
    crosses = parts[entries.row] != parts[entries.col]
    across = np.bincount(entries.row, crosses * entries.data.real, len(parts))
    sums = energy.sum(axis=1).real
    is_interface = across != 0
    of_interface = np.bincount(parts, abs(across))
    cancels = np.bincount(parts, is_interface * abs(sums)) < of_interface / 2
    is_felt = of_interface > _FELT * abs(np.bincount(parts, sums - across))
    return sparse.diags_array(1.0 * (cancels & is_felt)[parts]) @ abs(energy) > 0


def _ties(matrix: Sparse, least: float) -> Sparse:
    roots = np.sqrt(abs(matrix.diagonal()))
    roots[roots == 0] = 1
    return abs(scaled(matrix, roots)) > least


def _between(parts: Array, matrix: Sparse) -> Sparse:
    """The sum of the entries for each pair of parts."""
    members = sparse.csr_array((np.ones(len(parts)), (np.arange(len(parts)), parts)))
    return members.T @ matrix @ members


def _groups(ties: Sparse) -> Array:
    """For each row, the number of the group that the ties connect it with."""
    return np.asarray(connected_components(ties, directed=False)[1])
