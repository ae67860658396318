"""The file of a reduced model. Functions are not stored, only some of their values."""

from __future__ import annotations

from dataclasses import asdict, fields

import numpy as np

from pdmlib._support import storage
from pdmlib._support.arrays import Array
from pdmlib.geometry import Box
from pdmlib.problems.weights import Function, Weights, weights
from pdmlib.reduced._coercivity import MinTheta
from pdmlib.reduced._galerkin import Galerkin
from pdmlib.reduced._online import Online

_ARRAYS = "loads", "outputs", "residual", "slack", "duals"


def write(
    path: storage.PathLike, trained: Box, basis: Array | None, relative: bool, online: Online
) -> None:
    box, coercivity = online.matrix_weights.box, online.coercivity
    probes = np.vstack([trained.lower, trained.upper, trained.sample(14)])
    arrays = storage.box_arrays(box) | {name: getattr(online, name) for name in _ARRAYS}
    arrays |= {
        "trained": np.array([trained.lower, trained.upper]),
        "basis": basis,
        "relative": relative,
        "matrices": online.galerkin.matrices,
        "symmetric": online.galerkin.symmetric,
        "minimal": online.minimal,
        "safety": online.safety,
        "probes": probes,
    }
    if isinstance(coercivity, MinTheta):
        arrays |= storage.nest("min_theta", asdict(coercivity))
    elif isinstance(coercivity, str):
        arrays["no_bound"] = coercivity
    for function in (online.matrix_weights, online.load_weights, coercivity):
        if isinstance(function, Weights):
            rule = function.rule.rule if isinstance(function.rule, Weights) else function.rule
            arrays[f"{function.name}.rule"] = rule if isinstance(rule, str) else "function"
            arrays[f"{function.name}.values"] = function.at(probes)
    storage.write(path, "model", arrays)


def read(
    path: storage.PathLike,
    matrix_weights: Function | None,
    load_weights: Function | None,
    coercivity: Function | None,
) -> tuple[Box, Array | None, bool, Online]:
    """Undo `write`."""
    stored = storage.read(path, "model")
    box = storage.stored_box(stored)
    if stored["version"] == 1:
        _add_what_version_1_lacks(stored, box)
    bound: Weights | MinTheta | str
    if "min_theta.terms" in stored:
        bound = MinTheta(*(stored[f"min_theta.{field.name}"] for field in fields(MinTheta)))
    elif "no_bound" in stored:
        bound = str(stored["no_bound"])
    elif coercivity is None:
        bound = "Error bounds need the problem's coercivity function; pass coercivity= to load."
    else:
        bound = _checked(stored, box, "coercivity", coercivity)
    if coercivity is not None and not isinstance(bound, Weights):
        raise ValueError(f"{path} was saved without a coercivity function; leave coercivity out.")
    online = Online(
        _checked(stored, box, "matrix_weights", matrix_weights),
        _checked(stored, box, "load_weights", load_weights),
        bound,
        Galerkin(stored["matrices"], bool(stored["symmetric"])),
        **{name: stored[name] for name in _ARRAYS},
        minimal=bool(stored["minimal"]),
        safety=float(stored["safety"]),
    )
    trained = Box(stored["trained"][0], stored["trained"][1], box.log, box.names)
    return trained, stored.get("basis"), bool(stored["relative"]), online


def _add_what_version_1_lacks(stored: storage.Stored, box: Box) -> None:
    none = np.zeros(0, dtype=int)
    plain = {"lasting": none, "lasting_scale": 0.0, "others": none, "other_sizes": none}
    added = {"trained": [box.lower, box.upper], "duals": np.zeros((0, 0)), "safety": 1.0}
    added |= {"relative": False, "minimal": False} | storage.nest("min_theta", plain)
    stored.update({name: np.asarray(value) for name, value in added.items()})


def _checked(stored: storage.Stored, box: Box, name: str, given: Function | None) -> Weights:
    probes: Array = stored["probes"]
    rule, values = str(stored[f"{name}.rule"]), stored[f"{name}.values"]
    if given is None and rule == "function":
        raise ValueError(
            f"The model in {stored.path} has a function as {name}, and functions are not stored. "
            f"Pass it again: ReducedModel.load(path, {name}=...)."
        )
    function = weights(name, box, values.shape[1], given, rule, probes)
    if not storage.agree(values, function.at(probes)):
        raise ValueError(
            f"{name} gives other values than the function that the model in {stored.path} was "
            "built with. Pass the original function."
        )
    return function
