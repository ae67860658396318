"""The file of a reduced model."""

from __future__ import annotations

from dataclasses import asdict, fields
from typing import Any

import numpy as np

from pdmlib._support import storage
from pdmlib._support.arrays import Array
from pdmlib.geometry import Box
from pdmlib.geometry.box import box_arrays, stored_box
from pdmlib.reduction.accuracy import StatedError
from pdmlib.reduction.linear.dirichlet import LiftedWeights
from pdmlib.reduction.linear.weights import Function, Weights
from pdmlib.reduction.online._stored_weights import (
    function_arrays,
    points_to_compare,
    stored_function,
)
from pdmlib.reduction.online.galerkin import Galerkin
from pdmlib.reduction.online.projected import (
    Boundary,
    GalerkinIfDefinite,
    LeastResidual,
    Modes,
    Outputs,
    ProjectedProblem,
    Projection,
)
from pdmlib.reduction.online.reduced_size import ReducedSize
from pdmlib.reduction.online.trained import TrainedDomain, domain_of, outline
from pdmlib.reduction.stability.constant import GivenCoercivity, Stability, Unproven
from pdmlib.reduction.stability.min_theta import MinTheta
from pdmlib.reduction.stability.turned import TurnedMinTheta


def write(
    path: storage.PathLike,
    domain: TrainedDomain,
    basis: Array | None,
    relative: bool,
    online: ProjectedProblem,
    boundary: Boundary,
) -> None:
    functions = [online.matrix_weights, online.load_weights, boundary.weights]
    if isinstance(online.stability, GivenCoercivity):
        functions.append(online.stability.function)
    if online.outputs.weights is not None:
        functions.append(online.outputs.weights)
    trained = domain.box
    trials = points_to_compare(functions, trained)
    arrays = {
        **box_arrays(online.matrix_weights.box),
        "trained": [trained.lower, trained.upper],
        "basis": basis,
        "relative": relative,
        **_projection_arrays(online.projection),
        "outputs": online.outputs.projected,
        "duals": online.outputs.duals,
        "round_off": online.outputs.round_off,
        "factors": online.factors,
        "modes": online.modes.coordinates if online.modes else None,
        "probes": trials,
        **function_arrays(online.matrix_weights, trials),
        **storage.nest("size", asdict(online.size) if online.size else {}),
        **storage.nest("fit", asdict(online.stated_error) if online.stated_error else {}),
        **_load_and_boundary_arrays(online.load_weights, boundary, trials),
        **_stability_arrays(online.stability, trials),
    }
    if online.outputs.weights is not None:
        arrays |= function_arrays(online.outputs.weights, trials)
    if domain.feasible is not None:
        arrays["feasible"] = domain.feasible.at(outline(trained))[:, 0] != 0
    storage.write(path, "model", arrays)


def read(
    path: storage.PathLike,
    matrix_weights: Function | None,
    load_weights: Function | None,
    coercivity: Function | None,
    dirichlet_weights: Function | None,
    output_weights: Function | None,
    feasible: Function | None,
) -> tuple[TrainedDomain, Array | None, bool, ProjectedProblem, Boundary]:
    """Undo `write`."""
    stored = storage.read(path, "model")
    box = stored_box(stored)
    theta = stored_function(stored, box, "matrix_weights", matrix_weights)
    phi = stored_function(stored, box, "load_weights", load_weights)
    boundary = _stored_boundary(stored, phi, dirichlet_weights)
    if "boundary.pairs" in stored:
        phi = LiftedWeights(phi, theta, boundary.weights, stored["boundary.pairs"]).as_weights()
    of_outputs = _stored_output_weights(stored, box, output_weights)
    outputs = Outputs(stored["outputs"], of_outputs, stored["duals"], stored["round_off"])
    online = ProjectedProblem(
        matrix_weights=theta,
        load_weights=phi,
        projection=_stored_projection(stored),
        stability=_stored_stability(stored, box, coercivity),
        outputs=outputs,
        factors=stored["factors"],
        size=_stored_size(stored),
        stated_error=_stored_stated_error(stored),
        modes=Modes(stored["modes"], theta.count) if "modes" in stored else None,
    )
    domain = _stored_domain(stored, box, feasible)
    return domain, stored.get("basis"), bool(stored["relative"]), online, boundary


def _stored_domain(stored: storage.Stored, whole: Box, feasible: Function | None) -> TrainedDomain:
    lower, upper = stored["trained"]
    domain = domain_of(Box(lower, upper, whole.log, whole.names), feasible)
    if "feasible" not in stored:
        return domain
    if domain.feasible is None:
        raise ValueError(
            f"The model in {stored.path} was trained on a part of its box, and functions are not "
            "stored. Pass the run's function again: ReducedModel.load(path, feasible=...)."
        )
    if not np.array_equal(stored["feasible"], domain.feasible.at(outline(domain.box))[:, 0]):
        raise ValueError(
            f"feasible allows other points than the function that the model in {stored.path} was "
            "trained with. Pass the original function."
        )
    return domain


def _projection_arrays(projection: Projection) -> dict[str, Any]:
    return {
        "matrices": projection.galerkin.matrices,
        "symmetric": projection.galerkin.symmetric,
        "loads": projection.loads,
        "residual": projection.residual,
        "slack": projection.slack,
        "minimal": isinstance(projection, LeastResidual),
        "for_estimates": not projection.needs_energy,
    }


def _stored_projection(stored: storage.Stored) -> Projection:
    kind = Projection
    if stored["minimal"]:
        kind = LeastResidual
    elif stored["for_estimates"]:
        kind = GalerkinIfDefinite
    galerkin = Galerkin(stored["matrices"], bool(stored["symmetric"]))
    return kind(galerkin, stored["loads"], stored["residual"], stored["slack"])


def _load_and_boundary_arrays(phi: Weights, boundary: Boundary, trials: Array) -> dict[str, Any]:
    arrays = {}
    if isinstance(phi.rule, LiftedWeights):  # only the user's own functions are asked for again
        arrays["boundary.pairs"] = phi.rule.pairs
        phi = phi.rule.of_loads
    arrays |= function_arrays(phi, trials)
    if boundary.size:
        arrays["boundary.coordinates"] = boundary.coordinates
        arrays["boundary.outputs"] = boundary.outputs
        if boundary.weights.name != phi.name:  # the values of identity rows are weighted as loads
            arrays |= function_arrays(boundary.weights, trials)
    return arrays


def _stored_boundary(stored: storage.Stored, phi: Weights, given: Function | None) -> Boundary:
    if "boundary.coordinates" not in stored:
        return Boundary(phi, np.zeros((phi.count, 0)), np.zeros((len(stored["outputs"]), 0)))
    psi = phi
    if "dirichlet_weights.rule" in stored:
        psi = stored_function(stored, phi.box, "dirichlet_weights", given)
    return Boundary(psi, stored["boundary.coordinates"], stored["boundary.outputs"])


def _stored_output_weights(
    stored: storage.Stored, box: Box, given: Function | None
) -> Weights | None:
    if "output_weights.rule" in stored:
        return stored_function(stored, box, "output_weights", given)
    if given is not None:
        raise ValueError(f"{stored.path} was saved without output_weights; leave them out.")
    return None


def _stored_stated_error(stored: storage.Stored) -> StatedError | None:
    if "fit.found" not in stored:
        return None
    found, margin, stability, least_size = (
        float(stored[f"fit.{name}"]) for name in ("found", "margin", "stability", "least_size")
    )
    return StatedError(found, margin, stability, stored["fit.outputs"], least_size)


def _stored_size(stored: storage.Stored) -> ReducedSize | None:
    if "size.name" not in stored:
        return None
    size = storage.part(stored, "size")
    return ReducedSize(str(size["name"]), size["matrices"], size["ceilings"], size["least"])


def _stability_arrays(stability: Stability, trials: Array) -> dict[str, Any]:
    match stability:
        case GivenCoercivity():
            return function_arrays(stability.function, trials)
        case MinTheta():
            return storage.nest("min_theta", asdict(stability))
        case TurnedMinTheta():
            constants = asdict(stability)
            return {"no_bound": constants.pop("reason"), **storage.nest("turned", constants)}
    return {"no_bound": stability.reason}


def _stored_stability(stored: storage.Stored, box: Box, given: Function | None) -> Stability:
    """Undo `_stability_arrays`, with the function that the user has `given` again."""
    if given is not None:
        if "min_theta.terms" in stored or "no_bound" in stored:
            raise ValueError(
                f"{stored.path} was saved without a coercivity function; leave coercivity out."
            )
        return GivenCoercivity(stored_function(stored, box, "coercivity", given))
    if "min_theta.terms" in stored:
        return MinTheta(*(stored[f"min_theta.{field.name}"] for field in fields(MinTheta)))
    if "turned.mixing" in stored:
        return TurnedMinTheta(**storage.part(stored, "turned"), reason=str(stored["no_bound"]))
    if "no_bound" in stored:
        return Unproven(str(stored["no_bound"]))
    return Unproven(
        "Error bounds need the problem's coercivity function; pass coercivity= to load."
    )
