"""The online stage: solutions, outputs and their errors at a cost free of the mesh."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, as_count, as_points, blocks
from pdmlib._support.blas import one_thread
from pdmlib._support.storage import PathLike
from pdmlib.geometry import Box
from pdmlib.reduction.linear.weights import Function, combined_outputs
from pdmlib.reduction.online import _saving
from pdmlib.reduction.online.bounds import bound, estimate, output_bound, output_estimate
from pdmlib.reduction.online.projected import Boundary, ProjectedProblem, ReducedSolutions
from pdmlib.reduction.online.trained import TrainedDomain

_BLOCK_BYTES = 2**22  # for the outputs' terms, which can be dozens of times as many as the outputs
_UNTHREADED = 64  # vectors; BLAS leaves a smaller system to one thread by itself
_MOST_REMEMBERED = 2**23  # coefficients: 64 MiB


@dataclass(frozen=True, eq=False, repr=False)
class ReducedModel:
    """The projection of a problem onto a basis, from `ReducedBasis.model()` or `load`.

    Its solution is u_N = basis @ c, with the residual r = f − A(p)u_N and the error e = u − u_N.
    Every method takes a batch. Calls in a row with the same batch share their solutions.

    Attributes
    ----------
    box
        Where the model was trained. After `gsm` it is the samples' range, on axes where they
        clearly leave a part out. A point outside it, or outside the run's `feasible`, raises a
        ValueError unless the model was made with `extrapolate=True`. A difference step over the
        edge is answered, up to 0.01% of the axis.
    basis
        (dofs, N), or None if the model was saved without it. Non-zero Dirichlet values are its
        first columns, one for each of their rows.
    relative
        Whether its squared errors are divided by the solution's squared norm, or else by the
        weakest field or a variation if the basis's were. The printed model tells which.

    Examples
    --------
    >>> from pdmlib import AffineProblem, Box, ReducedBasis, pdm
    >>> stiffness = [[2, -1, 0], [-1, 2, -1], [0, -1, 2]]
    >>> mass = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
    >>> box = Box([1, 1], [10, 10])
    >>> problem = AffineProblem(box, [stiffness, mass], [1, 1, 1], outputs=[1, 1, 1])
    >>> rb = ReducedBasis(problem)
    >>> result = pdm(rb, box, tol=1e-8)
    >>> model = rb.model()
    >>> model.reconstruct(model.solve([[1, 2]])).round(4)  # 5/14, 6/14 and 5/14
    array([[0.3571, 0.4286, 0.3571]])
    >>> model.output([[1, 2]]).round(4)
    array([[1.1429]])

    With one vector less, the output is off, but by no more than its bound:

    >>> small = model.truncate(1)
    >>> abs(small.output([[1, 2]]) - 16 / 14) <= small.output_bound([[1, 2]])
    array([[ True]])
    """

    _domain: TrainedDomain
    basis: Array | None
    relative: bool
    _online: ProjectedProblem
    _boundary: Boundary
    _extrapolates: bool

    @property
    def box(self) -> Box:
        """Where the model was trained."""
        return self._domain.box

    @property
    def size(self) -> int:
        """The number N of basis vectors."""
        return self._boundary.size + self._online.projection.galerkin.size

    def solve(self, points: ArrayLike) -> Array:
        """Solve the reduced problem.

        Parameters
        ----------
        points
            The parameters, (m, d).

        Returns
        -------
        coefficients : ndarray
            The weights c of the basis vectors, (m, N). `reconstruct` makes full vectors of them.
        """
        solved = self._solved(points)
        if self._boundary.size:
            return np.hstack([self._boundary.coefficients(solved.points), solved.coefficients])
        return solved.coefficients.copy()

    def output(self, points: ArrayLike) -> Array:
        """The outputs ℓ·u_N, for each vector ℓ of the problem's `outputs`.

        With `output_weights`, each ℓ is a weighted sum of those vectors.

        Parameters
        ----------
        points
            The parameters, (m, d).

        Returns
        -------
        outputs : ndarray
            A row per point and a column per output.
        """
        self._require_outputs()
        solved = self._solved(points)
        terms = self._online.outputs.projected
        weights = self._online.outputs.weights
        if weights is None:
            return self._of_terms(solved.points, solved.coefficients)
        parts = []
        for rows in blocks(max(len(solved.points), 1), terms.itemsize * len(terms), _BLOCK_BYTES):
            of_terms = self._of_terms(solved.points[rows], solved.coefficients[rows])
            parts.append(combined_outputs(weights, solved.points[rows], of_terms))
        return np.vstack(parts)

    def error_bound(self, points: ArrayLike, *, relative: bool | None = None) -> Array:
        """The bound ‖r‖²/α of the error's energy Re eᴴA(p)e, where α is the coercivity.

        A damped frequency sweep has no such energy. Its bound is ‖r‖²/α², of ‖e‖² in the problem's
        product, where α is the coercivity of A(p) turned by a phase. A model that knows neither
        constant raises a ValueError. Both bounds hold up to the round-off of a full solve.

        Parameters
        ----------
        points
            The parameters, (m, d).
        relative
            Whether to divide by the solution's size in the same norm, or by what `ReducedBasis`
            takes in its place; by default, as the model does.

        Returns
        -------
        bounds : ndarray
            (m,). A bound is inf outside the problem's box if the coercivity is a user's function,
            which holds only inside, and where a sweep has no damping. A relative one is inf where
            u cannot be told from zero.

        Raises
        ------
        ValueError
            If the coercivity is not positive at a point, as can happen outside the box.
        """
        return self._bound(self._solved(points), relative)

    def error_estimate(self, points: ArrayLike, *, relative: bool | None = None) -> Array:
        """The best measure of the squared error that this model has.

        That is the estimate ‖r‖²/β_N² of ‖e‖² in the problem's product, raised by a factor
        that full solves have set. A model that was trained by its bound returns `error_bound`
        instead, and so does that of a damped sweep. A problem from `from_assembler` adds the
        error of its fit. An estimate is inf where the model extrapolates.

        Parameters
        ----------
        points
            The parameters, (m, d).
        relative
            As for `error_bound`.

        Returns
        -------
        estimates : ndarray
            One squared error per point, (m,).
        """
        solved = self._solved(points, for_estimate=True)
        if not self._online.gives_estimates:
            return self._where_trained(self._bound(solved, relative), solved)
        if not len(self._online.projection.residual):
            raise ValueError("This model was saved without its residual. Build and save it anew.")
        with one_thread():
            estimates = estimate(self._online, solved, self._is_relative(relative))
        return self._where_trained(estimates, solved)

    def output_bound(self, points: ArrayLike) -> Array:
        """The bound ‖ℓ‖·‖r‖/α of |ℓ·u − ℓ·u_N|, where α is the coercivity.

        For a symmetric problem and a Galerkin model it is sharper, down to ‖r‖²/α where the output
        is the load. A model that knows no coercivity raises a ValueError.

        The bound includes round-off, which grows with the condition number. On a finely meshed
        beam that is most of the bound, and more vectors do not lower it.

        Parameters
        ----------
        points
            The parameters, (m, d).

        Returns
        -------
        bounds : ndarray
            A row per point and a column per output, neither squared nor relative. They are inf
            outside the problem's box if the coercivity is a user's function.
        """
        self._require_outputs()
        solved = self._solved(points)
        with one_thread():
            return self._where_valid(output_bound(self._online, solved), solved)

    def output_estimate(self, points: ArrayLike) -> Array:
        """The best measure of each output's error |ℓ·u − ℓ·u_N| that this model has.

        That is `output_bound` wherever the model has one. Otherwise it is no proof, but a multiple
        of ‖r‖/β_N that full solves have set for each output. A problem from `from_assembler` adds
        the error of its fit. An estimate is inf where the model extrapolates.

        Parameters
        ----------
        points
            The parameters, (m, d).

        Returns
        -------
        estimates : ndarray
            With the shape and the units of `output`; neither squared nor relative.
        """
        self._require_outputs()
        online = self._online
        if not online.stability.is_proven and online.factors.shape[1] == 1:
            raise ValueError(
                "This model's file does not say how right its outputs are. If its problem has a "
                "coercivity function, pass that to load. Otherwise build it anew, and save it."
            )
        if online.stability.is_proven:
            return self._where_trained(self.output_bound(points), self._solved(points))
        solved = self._solved(points, for_estimate=True)
        with one_thread():
            return self._where_trained(output_estimate(online, solved), solved)

    def reconstruct(self, coefficients: ArrayLike) -> Array:
        """The full vectors u_N = basis @ c.

        Parameters
        ----------
        coefficients
            (m, N), as `solve` returns them.

        Returns
        -------
        solutions : ndarray
            One full vector per row, (m, dofs).
        """
        if self.basis is None:
            raise ValueError(
                "This model was saved without its basis, so it cannot reconstruct solutions. "
                "Save it with basis=True."
            )
        if np.iscomplexobj(coefficients):
            real = self.reconstruct(np.real(coefficients))
            return real + 1j * self.reconstruct(np.imag(coefficients))
        return as_points(coefficients, self.size, "coefficients, which solve gives,") @ self.basis.T

    def truncate(self, n: int) -> ReducedModel:
        """The model of the first few basis vectors, which is cheaper and less accurate.

        Parameters
        ----------
        n
            How many vectors to keep, at most `size`. Those of Dirichlet values are always kept.

        Returns
        -------
        model : ReducedModel
            A new model; this one stays as it is.
        """
        n = as_count(n, "n")
        if n > self.size:
            raise ValueError(f"Cannot keep {n} vectors of {self.size}; choose at most {self.size}.")
        n = max(n, self._boundary.size)
        basis = None if self.basis is None else self.basis[:, :n].copy(order="F")
        return replace(self, basis=basis, _online=self._online.truncated(n - self._boundary.size))

    def save(self, path: PathLike, basis: bool = True) -> None:
        """Write the model to an `.npz` file, which `load` reads. Functions are not stored.

        Parameters
        ----------
        path
            The file, under exactly this name.
        basis
            False leaves the basis out. The file's size is then bounded whatever the mesh, and the
            loaded model does everything but `reconstruct`.
        """
        vectors = self.basis if basis else None
        _saving.write(path, self._domain, vectors, self.relative, self._online, self._boundary)

    @classmethod
    def load(
        cls,
        path: PathLike,
        matrix_weights: Function | None = None,
        load_weights: Function | None = None,
        coercivity: Function | None = None,
        dirichlet_weights: Function | None = None,
        output_weights: Function | None = None,
        *,
        feasible: Function | None = None,
        extrapolate: bool = False,
    ) -> ReducedModel:
        """Read a saved model. Functions are checked against values that the file holds.

        Parameters
        ----------
        path
            A file that `save` wrote.
        matrix_weights, load_weights
            The problem's functions, if it had any.
        coercivity
            The problem's function, if it had one. Without it, the model answers everything but
            the bounds.
        dirichlet_weights, output_weights
            The functions that the problem was given, if any.
        feasible
            The function that the run was given, if any.
        extrapolate
            As for `ReducedBasis.model`.

        Returns
        -------
        model : ReducedModel
            The model that was saved.
        """
        functions = matrix_weights, load_weights, coercivity, dirichlet_weights, output_weights
        return cls(*_saving.read(path, *functions, feasible), extrapolate)

    def __repr__(self) -> str:
        kind = "bounds" if self._online.stability.is_proven else "estimates"
        errors = f"error {kind}"
        if self.relative and self._online.size:
            errors += f" relative to {self._online.size.name}"
        elif self.relative:
            errors = f"relative {errors}"
        return f"<ReducedModel of {self.size} vectors and {self.box.dim} parameters, with {errors}>"

    @cached_property
    def _last(self) -> dict[bytes, ReducedSolutions]:
        """The latest solutions, by their points' bytes."""
        return {}

    def _solved(self, given: ArrayLike, for_estimate: bool = False) -> ReducedSolutions:
        box = self._domain.box
        points = as_points(given, box.dim, names=box.names)
        if not self._extrapolates:
            self._domain.require(points)
        if len(points) == 1 and self.size < _UNTHREADED:
            # Limiting BLAS and keeping the answer would take as long as the solve.
            return self._online.solve(points, for_estimate)
        key = points.tobytes()
        solved = self._last.get(key)
        if solved is None:
            with one_thread():
                solved = self._online.solve(points, for_estimate)
            self._last.clear()
            if solved.coefficients.size <= _MOST_REMEMBERED:
                self._last[key] = solved
        return solved

    def _of_terms(self, points: Array, coefficients: Array) -> Array:
        """The outputs, or with `output_weights` their terms."""
        values = coefficients.dot(self._online.outputs.projected.T)
        if self._boundary.size:
            return values + self._boundary.coefficients(points) @ self._boundary.outputs.T
        return values

    @one_thread()
    def _bound(self, solved: ReducedSolutions, relative: bool | None) -> Array:
        bounds = bound(self._online, solved, self._is_relative(relative))
        return self._where_valid(bounds, solved)

    def _is_relative(self, asked: bool | None) -> bool:
        return self.relative if asked is None else asked

    def _where_valid(self, bounds: Array, solved: ReducedSolutions) -> Array:
        """A user's coercivity is promised only inside the problem's box; beyond, give inf."""
        if self._extrapolates:
            bounds[~self._online.stability.is_promised_at(solved.points)] = np.inf
        return bounds

    def _where_trained(self, estimates: Array, solved: ReducedSolutions) -> Array:
        if self._extrapolates:
            estimates[self._domain.excludes(solved.points)] = np.inf
        return estimates

    def _require_outputs(self) -> None:
        if not len(self._online.outputs.projected):
            raise ValueError("This model has no outputs; pass outputs= to AffineProblem.")
