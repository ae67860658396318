"""Two diffusion problems, −∇·(κ∇u) = 1 on the unit square with u = 0 on its boundary."""

from __future__ import annotations

from functools import partial
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, as_count, as_points
from pdmlib.geometry import Box
from pdmlib.problems._mesh import MeshProblem, Square


def thermal_block(columns: int = 3, rows: int = 2, dofs: int = 2371) -> MeshProblem:
    """The paper's thermal block: −∇·(κ∇u) = 1, with κ = p_i in [1, 10] on block i.

    The domain is the unit square, with u = 0 on its boundary. Blocks are numbered like text, left
    to right from the top row, and the mesh conforms to them.

    Parameters
    ----------
    columns, rows : int
        The number of blocks across and down. Each block has one parameter.
    dofs : int
        About how many unknowns the mesh should have.

    Returns
    -------
    problem : AffineProblem
        Its output is the mean temperature. It also has `coordinates` and `plot`.

    Examples
    --------
    >>> from pdmlib.problems import thermal_block
    >>> problem = thermal_block(2, 2, dofs=49)
    >>> problem
    <AffineProblem: 49 unknowns, 4 parameters, 4 matrix and 1 load terms>
    >>> temperature = problem.solve([1, 1, 1, 1])
    >>> problem.coordinates[temperature.argmax()]
    array([0.5, 0.5])
    """
    columns = as_count(columns, "columns", minimum=1)
    rows = as_count(rows, "rows", minimum=1)
    dim = columns * rows
    square = Square(dofs, columns=columns, rows=rows)

    def inside(block: int, x: Array, y: Array) -> Array:
        row = np.floor((1 - y) * rows)
        column = np.floor(x * columns)
        return row * columns + column == block

    matrices = [square.stiffness(partial(inside, block)) for block in range(dim)]
    load = square.unit_load()
    return MeshProblem(square, Box([1] * dim, [10] * dim), matrices, load, outputs=load)


def random_diffusion(dim: int = 100, dofs: int = 2371) -> MeshProblem:
    """−∇·(κ∇u) = 1 with κ = 1 + Σ p_j · (0.5/j²) · sin(πk_j x) sin(πl_j y), p in [−1, 1]^dim.

    The domain is the unit square, with u = 0 on its boundary. The modes are ordered by k² + l²,
    then by k.

    Parameters
    ----------
    dim : int
        The number of modes. Each has one parameter.
    dofs : int
        About how many unknowns the mesh should have.

    Returns
    -------
    problem : AffineProblem
        Its output is the mean of u, and its `coercivity` is a lower bound of κ. It also has
        `coordinates` and `plot`.

    Examples
    --------
    >>> from pdmlib.problems import random_diffusion
    >>> random_diffusion(10, dofs=49)
    <AffineProblem: 49 unknowns, 10 parameters, 11 matrix and 1 load terms>
    """
    dim = as_count(dim, "dim", minimum=1)
    square = Square(dofs)
    numbers = range(1, 2 * int(dim**0.5) + 3)  # the first dim modes have k, l below 2√dim + 1
    modes = sorted(product(numbers, numbers), key=lambda mode: mode[0] ** 2 + mode[1] ** 2)

    def wave(mode: tuple[int, int], x: Array, y: Array) -> Array:
        return np.sin(np.pi * mode[0] * x) * np.sin(np.pi * mode[1] * y)

    matrices = [square.stiffness()]
    for amplitude, mode in zip(_amplitudes(dim), modes[:dim], strict=True):
        matrices.append(amplitude * square.stiffness(partial(wave, mode)))
    load = square.unit_load()
    box = Box([-1] * dim, [1] * dim)
    return MeshProblem(
        square,
        box,
        matrices,
        load,
        matrix_weights=_one_and_parameters,
        coercivity=partial(_least_coefficient, box),
        outputs=load,
    )


def _amplitudes(dim: int) -> Array:
    return 0.5 / np.arange(1, dim + 1) ** 2


def _one_and_parameters(points: Array) -> Array:
    return np.column_stack([np.ones(len(points)), points])


def _least_coefficient(box: Box, points: ArrayLike) -> Array:
    """A lower bound of κ, and so of the coercivity relative to A at the centre, where κ = 1."""
    points = as_points(points, box.dim, names=box.names)
    return 1 - (np.abs(points) * _amplitudes(box.dim)).sum(axis=1)
