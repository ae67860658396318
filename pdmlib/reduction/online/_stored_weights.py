"""Weights in a model's file. Polynomials are stored whole, and a function by a few values."""

from __future__ import annotations

from itertools import islice
from typing import Any

import numpy as np

from pdmlib._support import storage
from pdmlib._support.arrays import Array
from pdmlib.geometry import Box
from pdmlib.geometry.box import box_arrays, stored_box
from pdmlib.reduction.linear.polynomials import Polynomials
from pdmlib.reduction.linear.trial_points import where_defined
from pdmlib.reduction.linear.weights import Function, SharedWeights, Weights, weights

_TRIAL_POINTS = 16  # points at which a function is recognised
_MOST_TRIED = 1000  # random points; the functions may be defined in a small part of the box
_TABLES = "degrees", "nodes", "coefficients"  # fields of `Polynomials`


def points_to_compare(functions: list[Weights], box: Box) -> Array:
    """The two ends of the box and random points, but for those that a function refuses.

    A run with `feasible` never asks for such points, so its model must be saved without them.
    """
    whole = functions[0].box  # a problem's functions have answered at its centre
    points = np.vstack([box.lower, box.upper, box.sample(_MOST_TRIED), whole.center])
    return np.array(list(islice(where_defined(functions, points), _TRIAL_POINTS)))


def function_arrays(function: Weights, trials: Array) -> dict[str, Any]:
    rule = function.rule
    if isinstance(rule, Weights):  # the user passed on the weights of another problem
        rule = rule.rule
    if isinstance(rule, SharedWeights) and isinstance(rule.function, Polynomials):
        arrays = _polynomial_arrays(rule.function) | {"outputs": rule.outputs}
    elif isinstance(rule, Polynomials):
        arrays = _polynomial_arrays(rule)
    else:
        arrays = {"rule": rule if isinstance(rule, str) else "function"}
        arrays["values"] = function.at(trials)
    return storage.nest(function.name, arrays)


def stored_function(stored: storage.Stored, box: Box, name: str, given: Function | None) -> Weights:
    """Undo `function_arrays`. A function that is `given` again must have the stored values."""
    trials = stored["probes"]
    rule = str(stored[f"{name}.rule"])
    if rule == "polynomials":
        polynomials = _stored_polynomials(storage.part(stored, name), name, box)
        if given is None:
            return polynomials
        values = polynomials.at(trials)
    else:
        values = stored[f"{name}.values"]
    if given is None and rule == "function":
        raise ValueError(
            f"The model in {stored.path} has a function as {name}, and functions are not stored. "
            f"Pass it again: ReducedModel.load(path, {name}=...). The AffineProblem has it as "
            f"problem.{name}, and so does one that to_affine_problem makes of a pyMOR model."
        )
    function = weights(name, box, values.shape[-1], given, rule, trials)
    if not storage.agree(values, function.at(trials)):
        raise ValueError(
            f"{name} gives other values than the function that the model in {stored.path} was "
            "built with. Pass the original function."
        )
    return function


def _polynomial_arrays(polynomials: Polynomials) -> dict[str, Any]:
    tables = {name: getattr(polynomials, name) for name in _TABLES}
    return {"rule": "polynomials", **box_arrays(polynomials.box), **tables}


def _stored_polynomials(arrays: storage.Stored, name: str, box: Box) -> Weights:
    polynomials = Polynomials(stored_box(arrays), *(arrays[table] for table in _TABLES))
    terms = polynomials.coefficients.shape[1]
    if "outputs" not in arrays:
        return Weights(name, box, terms, polynomials)
    outputs = int(arrays["outputs"])
    return Weights(name, box, terms * outputs, SharedWeights(polynomials, outputs), outputs=outputs)
