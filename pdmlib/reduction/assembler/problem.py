"""The problem that a fit gives, and what it says of its own error."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, as_point, describe
from pdmlib.geometry import Box
from pdmlib.reduction.accuracy import Accuracy, StatedError
from pdmlib.reduction.assembler._compression import Expansion
from pdmlib.reduction.assembler._direct import TrueSolutions
from pdmlib.reduction.assembler._parts import ByPart
from pdmlib.reduction.assembler._yardstick import Yardstick
from pdmlib.reduction.linear import AffineProblem
from pdmlib.reduction.linear.field_size import Size
from pdmlib.reduction.linear.weights import SharedWeights


@dataclass(frozen=True, eq=False)
class Fit(Accuracy):
    """How far the fitted solutions are from the user's own, and how those are found."""

    box: Box
    of_norm: StatedError
    of_size: StatedError
    assemblies: int
    tol: float = field()  # which hides the base class's value, as for the next two
    size: Size | None = field()
    true_solutions: TrueSolutions = field()

    has_found_size = True
    why_no_bound = (
        "The problem's matrices were fitted to a function that assembles, and a bound for them "
        "would not hold for that function's own. For a bound, pass exact terms to AffineProblem."
    )
    in_an_estimate = ", with the fit's error included"

    def stated_error(self, by_size: bool) -> StatedError:
        return self.of_size if by_size else self.of_norm

    def require_known_at(self, points: Array) -> None:
        outside = points[~self.box.contains(points)]
        if len(outside):
            raise ValueError(
                f"{describe(outside[0])} lies outside the box that assemble was fitted on, so its "
                "error is unknown. Keep to that box, or call from_assembler with a larger one."
            )

    def why_out_of_reach(self, error: StatedError) -> str:
        return (
            f"The fit to the assembler does not allow it: its fit_error is {error.found**2:.1e}, "
            f"for which the estimate allows a relative squared error of {error.least_tol:.1e} or "
            "more. Call from_assembler with a smaller tol, or ask the run for a looser one."
        )


class FittedProblem(AffineProblem):
    """An `AffineProblem` that stands for an assembler; `from_assembler` explains its attributes."""

    def __init__(
        self,
        expansions: ByPart[Expansion],
        yardstick: Yardstick,
        options: dict[str, Any],
        fit: Fit,
    ) -> None:
        matrix, load, values, outputs = expansions
        held = yardstick.held
        if yardstick.direct.reads_rows:
            options = options | {"dirichlet": (held.fixed, np.array(values.terms()))}
            options["dirichlet_weights"] = values.weights
        output_count, _ = fit.true_solutions.shape
        if output_count:
            rows = np.vstack([term.toarray() for term in outputs.terms()])
            shared = SharedWeights(outputs.weights, output_count)
            options = options | {"outputs": rows, "output_weights": shared}
        # Terms without a sign make no product of their own, unless their sum is definite.
        keeps_product = options["product"] is None and yardstick.system.energy_factor is None
        if keeps_product:
            options = options | {"product": held.whole_matrix(yardstick.product.matrix)}

        # The structure was checked at the centre. That of single terms says nothing.
        options = options | {"check": False}
        terms = matrix.terms(), load.terms()
        super().__init__(matrix.weights.box, *terms, matrix.weights, load.weights, **options)
        if keeps_product:
            self.system.product = yardstick.product
        self.system.may_resonate = yardstick.may_resonate  # the terms have no signs to tell by
        self.system.accuracy = fit
        self.fit_error = float(fit.of_size.found**2)
        self.assemblies = fit.assemblies

    def solve(self, point: ArrayLike) -> Array:
        """As for any `AffineProblem`, but the polynomials are right inside the box only."""
        point = as_point(point, self.box.dim, names=self.box.names)
        self.system.accuracy.require_known_at(point[None])
        return super().solve(point)

    def __repr__(self) -> str:
        fitted = f"fitted to {self.fit_error:.1e} from {self.assemblies:,} assemblies"
        return f"{super().__repr__().removesuffix('>')}, {fitted}>"
