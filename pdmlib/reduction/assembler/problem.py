"""The problem that a fit gives."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, as_point
from pdmlib.reduction.accuracy import Fit
from pdmlib.reduction.assembler._assemblies import Assemblies
from pdmlib.reduction.assembler._compression import Expansion
from pdmlib.reduction.assembler._parts import ByPart
from pdmlib.reduction.assembler._reference import Reference
from pdmlib.reduction.linear import AffineProblem
from pdmlib.reduction.linear.weights import SharedWeights


class FittedProblem(AffineProblem):
    """An `AffineProblem` that stands for an assembler; `from_assembler` explains its attributes."""

    def __init__(
        self,
        expansions: ByPart[Expansion],
        reference: Reference,
        options: dict[str, Any],
        fit: Fit,
        assemblies: Assemblies,
    ) -> None:
        matrix, load, values, outputs = expansions
        held = reference.held
        if reference.direct.reads_rows:
            options = options | {"dirichlet": (held.fixed, np.array(values.terms()))}
            options["dirichlet_weights"] = values.weights
        output_count, _ = assemblies.shape
        if output_count:
            rows = np.vstack([term.toarray() for term in outputs.terms()])
            shared = SharedWeights(outputs.weights, output_count)
            options = options | {"outputs": rows, "output_weights": shared}
        # Terms without a sign make no product of their own, unless their sum is definite.
        keeps_product = options["product"] is None and reference.system.energy_factor is None
        if keeps_product:
            options = options | {"product": held.whole_matrix(reference.product.matrix)}

        # Slips were looked for in the assembly at the centre. A single term may look like one.
        options = options | {"check": False}
        terms = matrix.terms(), load.terms()
        super().__init__(matrix.weights.box, *terms, matrix.weights, load.weights, **options)
        if keeps_product:
            self.system.product = reference.product
        self.system.may_resonate = reference.may_resonate  # the terms have no signs to tell by
        self.system.fit = self._fit = fit
        self.fit_error = float(fit.error.found**2)
        self.assemblies = assemblies.count

    def solve(self, point: ArrayLike) -> Array:
        """As for any `AffineProblem`, but the polynomials are right inside the box only."""
        point = as_point(point, self.box.dim, names=self.box.names)
        self._fit.require_known_at(point[None])
        return super().solve(point)

    def __repr__(self) -> str:
        fitted = f"fitted to {self.fit_error:.1e} from {self.assemblies:,} assemblies"
        return f"{super().__repr__().removesuffix('>')}, {fitted}>"
