"""The linear system A(p) u = f(p), with A and f weighted sums of fixed terms."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, as_point, read_only
from pdmlib._support.blas import one_thread
from pdmlib._support.functions import require_rowwise
from pdmlib.geometry import Box
from pdmlib.reduction.linear.diagonal_rows import DiagonalRows, decouple_zero_rows
from pdmlib.reduction.linear.dirichlet import Dirichlet
from pdmlib.reduction.linear.own_solver import prepared_solve
from pdmlib.reduction.linear.singular import (
    singular_at,
    singular_but_for_rounding,
    singular_everywhere,
)
from pdmlib.reduction.linear.structure import refuse_empty_rows, refuse_slips
from pdmlib.reduction.linear.system import System, weighted_sum
from pdmlib.reduction.linear.trial_points import trial_points
from pdmlib.reduction.linear.weights import Function, Weights, weights
from pdmlib.reduction.matrices.factorisation import Solve
from pdmlib.reduction.matrices.reading import (
    Sparse,
    as_dirichlet,
    as_matrices,
    as_matrix,
    as_vectors,
)
from pdmlib.reduction.matrices.rounding import is_singular_but_for_rounding
from pdmlib.reduction.matrices.units import hermitian_part


class AffineProblem:
    """A linear system A(p) u = f(p), with A(p) = Σ θ_q(p)·A_q and f(p) = Σ φ_q(p)·f_q.

    Parameters
    ----------
    box : Box
        The parameters.
    matrices : matrix or list of matrices
        The terms A_q: square, sparse or dense, real or complex, also as a MATLAB cell array.
        Symmetric ones need both triangles. They are copied.
    loads : vector or list of vectors
        The terms f_q, also as the rows or columns of a table. They are copied.
    matrix_weights : callable, optional
        θ, from points (m, d) to real or complex weights (m, terms). By default d matrices are
        weighted by p, and a single matrix by 1. Where d = 1 makes both apply, the matrix is
        weighted by p unless `load_weights` or `dirichlet_weights` is given.
    load_weights : callable, optional
        φ, likewise. By default a single load is weighted by 1.
    product : matrix, optional
        The symmetric positive definite matrix X that defines the norm, ‖v‖² = vᴴXv. By default it
        is the symmetric part of A at the centre of the box. If that is not definite, the sizes of
        its terms are added up, so that K − k²M + ikC becomes K + k²M + kC and constraints get a
        diagonal. The last resort is a diagonal matrix. A printed result names the one in use.
    coercivity : callable, optional
        A function from points to (m,) lower bounds of the real part of vᴴA(p)v / vᴴ·product·v,
        valid in the box. Without it, pdmlib finds such a bound itself if no term can give a
        vector a negative energy and no weight changes its sign.
    outputs : vector or list of vectors, optional
        Vectors ℓ, for the outputs ℓ·u, without conjugation. For a constant part, such as a reaction
        has, add an unknown that is held at 1, and put that part into its entry of ℓ.
    solver : callable, optional
        Solves the full systems in place of ours: `solver(matrix, load)` gives the solution,
        or `solver(matrix)` gives a function of the load, or an object with `solve(load)`.
        It sees all unknowns, in your numbering. It is called again on its own residual until that
        is 1e-14 of the terms that cancel in it, and an error names it if it gets stuck above 1e-11.
        The product is still factorised by pdmlib, since the bound relies on that solve being exact.
    dirichlet : (indices, values), optional
        Unknowns that take given values; their rows in all matrices and loads are ignored. The
        indices may be a mask of zeros and ones. The values are one number, one per index, one per
        unknown, or several such rows. If your code has cleared their columns too, your loads must
        hold their effect already.

        By default, a row with nothing but a diagonal entry is read as such a value if that entry
        is the same at about 60 points of the box, or if its load is zero or varies in proportion.
        Other such rows would have their values divided by the weights, and are refused.
        `([], [])` takes all rows as they are.
    dirichlet_weights : callable, optional
        Weights the rows of values, as `load_weights` does the loads. A single row needs none.
    output_weights : callable, optional
        For outputs that depend on p, such as a stress. The rows of `outputs` are then their terms,
        and this function gives the weights (m, outputs, terms), or (m, terms) for one output.
    check : bool
        Refuse what looks like a slip: one triangle of a symmetric matrix, boundary rows whose
        values the weights would divide, or cleared columns whose effect the loads cannot hold.
        False takes the matrices as they are.

    Attributes
    ----------
    dofs : int
        The number of unknowns.
    symmetric : bool
        Whether all matrices are symmetric (Hermitian, if complex) but for the rows and columns
        of Dirichlet values, and their weights real.

    Notes
    -----
    The arguments are attributes too: `matrices` as a list of CSR arrays, `loads` and `outputs`
    with one vector per row, and the weights as functions, also where a default applies.
    `dirichlet` holds the values that were given or read, and is None if there are none.
    `output_weights` is None unless it was given.

    Without a `solver`, the matrices are factorised directly. On a large 3-D mesh a run factorises
    only A at the centre, and finds each snapshot by a few iterations. A bound holds however its
    basis was found, and `solve` stays exact.

    A factorisation that cannot fit in memory raises a `MemoryError` before it begins. That is
    the machine's free memory; the limit of a container or a batch job is not seen.

    A singular matrix is refused, with its likely cause. Entries that were rounded on export can
    hide that a matrix is singular, so export all 17 digits.

    During a call, the linear algebra library BLAS is held to one thread for the whole process,
    since threads slow small matrices down. Large batches are split over up to four threads
    instead, so keep weight functions free of side effects.

    Examples
    --------
    Two springs in a row, with the stiffnesses p, hang from a wall and carry a unit load.

    >>> from pdmlib import AffineProblem, Box
    >>> box = Box([1, 1], [10, 10], names=["upper", "lower"])
    >>> upper = [[1, 0], [0, 0]]
    >>> lower = [[1, -1], [-1, 1]]
    >>> problem = AffineProblem(box, [upper, lower], [0, 1])
    >>> problem.matrix([2, 4]).toarray()
    array([[ 6., -4.],
           [-4.,  4.]])
    >>> problem.solve({"upper": 2, "lower": 4}).round(6)
    array([0.5 , 0.75])

    Now the lower end is pulled down by 3, whatever load that takes:

    >>> AffineProblem(box, [upper, lower], [0, 0], dirichlet=([1], [3])).solve([2, 4]).round(6)
    array([2., 3.])
    """

    def __init__(
        self,
        box: Box,
        matrices: Any,
        loads: Any,
        matrix_weights: Function | None = None,
        load_weights: Function | None = None,
        product: Any = None,
        coercivity: Function | None = None,
        outputs: Any = None,
        *,
        solver: Callable[..., Any] | None = None,
        dirichlet: tuple[Any, Any] | None = None,
        dirichlet_weights: Function | None = None,
        output_weights: Function | None = None,
        check: bool = True,
    ) -> None:
        if not isinstance(box, Box):
            raise TypeError(f"box must be a Box(lower, upper); got {type(box).__name__}.")
        if coercivity is not None and not callable(coercivity):
            raise TypeError("coercivity must be a function from points (m, d) to bounds (m,).")
        if solver is not None and not callable(solver):
            raise TypeError("solver must be a function such as scipy.sparse.linalg.spsolve.")
        if dirichlet is None and dirichlet_weights is not None:
            raise TypeError("dirichlet_weights needs the values: pass dirichlet=(indices, values).")
        if outputs is None and output_weights is not None:
            raise TypeError("output_weights needs the vectors that it weights: pass outputs=.")
        self.box = box
        self.coercivity = coercivity
        self.solver = solver

        self.matrices = as_matrices(matrices)
        self.dofs: int = self.matrices[0].shape[0]
        self.loads = read_only(as_vectors(loads, "loads", self.dofs))
        self.outputs = None if outputs is None else as_vectors(outputs, "outputs", self.dofs)
        self._given_product = None
        if product is not None:
            product = as_matrix(product, "product", self.dofs)
            self._given_product = hermitian_part(product)

        terms = len(self.matrices)
        load_varies = load_weights is not None or dirichlet_weights is not None
        default = _default_matrix_rule(terms, box.dim, load_varies)
        self.matrix_weights = self._weights("matrix_weights", terms, matrix_weights, default)
        self.load_weights = self._weights("load_weights", len(self.loads), load_weights)
        self.output_weights = None
        if self.outputs is not None and output_weights is not None:
            self.output_weights = self._weights("output_weights", len(self.outputs), output_weights)

        if dirichlet is None:
            decouple_zero_rows(self.matrices, self.loads)
        rows = DiagonalRows(self.matrices, self.loads, self.matrix_weights, self.load_weights)
        if dirichlet is None:
            held = rows.as_dirichlet()
        else:
            held = self._declared_values(dirichlet, dirichlet_weights)
        self._is_declared = dirichlet is not None
        self.dirichlet = None
        self.dirichlet_weights = None
        if len(held.fixed):
            self.dirichlet = read_only(held.fixed), read_only(held.values)
            self.dirichlet_weights = held.weights
        terms_and_weights = self.matrices, self.loads, self.matrix_weights, self.load_weights
        self.system = System(*terms_and_weights, self._given_product, held)
        self.symmetric = self.system.symmetric
        if check:
            refuse_slips(self.system, self.matrices, product, rows, self._is_declared)
        refuse_empty_rows(self.system)
        self._require_regular_center()

    @property
    def product(self) -> Sparse:
        """The inner product that a reduced basis is orthonormal in."""
        if self._given_product is not None:
            return self._given_product
        return self.system.dirichlet.whole_matrix(self.system.product.matrix)

    @property
    def trial_points(self) -> Array:
        """The centre, and three fixed points to try things at."""
        return trial_points(self.box)

    def matrix(self, point: ArrayLike) -> Sparse:
        """Assemble A(p) = Σ θ_q(p)·A_q.

        Parameters
        ----------
        point : array_like
            One point (d,). A dict, Series or one-row DataFrame is matched with the box's names.

        Returns
        -------
        matrix : scipy.sparse.csr_array
            A at that point, (dofs, dofs). Unknowns that were passed as `dirichlet` have the rows
            and columns of the identity.
        """
        system = self.system
        theta = system.theta(self._point(point))
        if self._is_declared:
            return system.dirichlet.whole_matrix(system.matrix(theta))
        return weighted_sum(self.matrices, theta)

    def load(self, point: ArrayLike) -> Array:
        """Assemble f(p) = Σ φ_q(p)·f_q.

        Parameters
        ----------
        point : array_like
            One point (d,). A dict, Series or one-row DataFrame is matched with the box's names.

        Returns
        -------
        load : ndarray
            f at that point, (dofs,). It holds the values that were passed as `dirichlet`, and
            their effect on the other rows, so that it goes with `matrix`.
        """
        point = self._point(point)
        if self._is_declared:
            return self._with_values(self.system.load(point), point)
        return self.load_weights.at(point[None])[0] @ self.loads

    @one_thread()
    def solve(self, point: ArrayLike) -> Array:
        """Solve the full system A(p) u = f(p) at one point.

        Parameters
        ----------
        point : array_like
            One point (d,). A dict, Series or one-row DataFrame is matched with the box's names.

        Returns
        -------
        solution : ndarray
            u at that point, (dofs,).

        Raises
        ------
        ValueError
            If A(p) is singular, or your own solver does not converge.
        """
        point = self._point(point)
        diagonal = self.system.diagonal(self.system.theta(point))
        load = self.system.load(point)
        solve = prepared_solve(self.system, self.solver, point, load.dtype)
        if solve is not None:
            solution = solve(load)
            if self.system.is_moderate(diagonal, load, solution):
                return self._with_values(solution, point)
        raise singular_at(point, self.matrix_weights)

    def __repr__(self) -> str:
        return (
            f"<AffineProblem: {self.dofs:,} unknowns, {self.box.dim} parameters, "
            f"{len(self.matrices)} matrix and {len(self.loads)} load terms>"
        )

    def _point(self, point: ArrayLike) -> Array:
        return as_point(point, self.box.dim, names=self.box.names)

    def _weights(
        self, name: str, terms: int, given: Function | None, default: str | None = None
    ) -> Weights:
        """A checked function. Where nothing else is said, a single term has the weight one."""
        if default is None and terms == 1:
            default = "one"
        trials = self.trial_points
        function = weights(name, self.box, terms, given, default, trials)
        require_rowwise(function.at, trials, name)
        return function

    def _declared_values(self, given: Any, given_weights: Function | None) -> Dirichlet:
        fixed, values = as_dirichlet(given, self.dofs)
        if not len(fixed):
            return Dirichlet.none(self.dofs, self.box)
        is_weighted_as_loads = given_weights is self.load_weights.rule
        if is_weighted_as_loads and len(values) == len(self.loads):
            return Dirichlet(self.dofs, fixed, values, self.load_weights)
        function = self._weights("dirichlet_weights", len(values), given_weights)
        return Dirichlet(self.dofs, fixed, values, function)

    def _with_values(self, vector: Array, point: Array) -> Array:
        """The whole vector, from its free entries and the Dirichlet values."""
        held = self.system.dirichlet
        if not len(held.fixed):
            return vector
        return held.whole_vectors(vector, held.values_at(point))

    @one_thread()
    def _require_regular_center(self) -> None:
        system = self.system
        center, other, *_ = self.trial_points
        holds_some = self.dirichlet is not None
        solve = self._regular_solve_at_center()
        if solve is None:
            theta = system.theta(other)
            if system.is_regular(system.factorised(theta), system.diagonal(theta)):
                raise singular_at(center, self.matrix_weights)
            raise singular_everywhere(center, holds_some)
        if is_singular_but_for_rounding(system.matrices, system.center, system.scale, solve):
            raise singular_but_for_rounding(center, holds_some)

    def _regular_solve_at_center(self) -> Solve | None:
        """None if A is singular there. A user's solver spares us an LU factorisation."""
        system = self.system
        if self.solver is not None and not system.is_definite_at_center:
            with suppress(ValueError, RuntimeError):  # our own LU then shows if A is singular
                solve = prepared_solve(system, self.solver, self.box.center)
                if system.is_regular(solve):
                    return solve
        if system.is_regular(system.solve_at_center):
            return system.solve_at_center
        return None


def _default_matrix_rule(terms: int, dim: int, load_varies: bool) -> str | None:
    """d matrices are weighted by the d parameters, and a single matrix by one.

    Where d = 1 makes both apply, the parameter goes to the matrix unless the load has it.
    """
    if terms == 1 and (dim > 1 or load_varies):
        return "one"
    return "parameters" if terms == dim else None
