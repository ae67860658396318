"""Bringing the arrays of an older file up to today's version; docs/formats.md lists them.

`storage.read` calls these, so that no other code needs to know a file's version.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib._support.labels import default_names

_VARIATION = "the field's variation"


def upgrade(arrays: dict[str, Array], kind: str) -> None:
    """Change `arrays` in place. An interpolation of any version can be read as it is."""
    version = int(arrays["version"])
    if kind == "model":
        _upgrade_model(arrays, version)
    elif kind == "result":
        _upgrade_result(arrays, version)
    elif kind == "checkpoint":
        _upgrade_checkpoint(arrays, version)


def _upgrade_model(arrays: dict[str, Array], version: int) -> None:
    if version < 2:
        no_terms = np.zeros(0, dtype=int)
        added = {
            "trained": [arrays["box.lower"], arrays["box.upper"]],
            "relative": False,
            "minimal": False,
            "safety": 1.0,
            "duals": np.zeros((0, 0)),
            "min_theta.lasting": no_terms,
            "min_theta.lasting_scale": 0.0,
            "min_theta.others": no_terms,
            "min_theta.other_sizes": no_terms,
        }
        _add(arrays, added)
    if version < 4:
        _add(arrays, {"for_estimates": arrays["minimal"], "variation.least": 1e-15})
    if version < 6:
        arrays["factors"] = arrays["safety"].reshape(1, 1)  # for all sizes, and none for outputs
        _add(arrays, {"fit.outputs": np.zeros(0), "fit.least_size": 0.0})
    if version < 7:
        _add(arrays, {"round_off": np.zeros(len(arrays["matrices"]))})
        if "variation.matrix" in arrays:  # the only measure of a size
            added = {
                "size.name": _VARIATION,
                "size.matrices": [arrays["variation.matrix"]],
                "size.ceilings": [arrays["variation.ceiling"]],
                "size.least": [arrays["variation.least"]],
            }
            _add(arrays, added)


def _upgrade_result(arrays: dict[str, Array], version: int) -> None:
    if version < 2:
        if "refinements" in arrays:
            moved = np.zeros(len(arrays["refinements"]), dtype=bool)
            _add(arrays, {"method": "PDM", "names": arrays["box.names"], "moved": moved})
        else:
            _add(arrays, {"method": "GSM", "names": default_names(arrays["points"].shape[1])})
    if version < 3:
        _add(arrays, {"cut_short": False, "error_meaning": ""})
    if version < 4:
        _add(arrays, {"squared": False, "relative_to": "", "earlier_points": 0})


def _upgrade_checkpoint(arrays: dict[str, Array], version: int) -> None:
    if version < 2:
        _add(arrays, {"identity.feasible": "", "identity.axis order": ""})
    if version < 3:
        _add(arrays, {"run.shortlist": 0})
    if version < 6:
        for name in "values", "scores", "search_points", "search_values":
            if f"run.{name}" in arrays:
                arrays[f"hints.{name}"] = arrays.pop(f"run.{name}")
    if "objective.vectors" in arrays:
        _upgrade_reduced_basis(arrays, version)


def _upgrade_reduced_basis(arrays: dict[str, Array], version: int) -> None:
    """Systems that kept identity rows, up to version 2, can only be recognised by the basis."""
    if version < 2:
        _add(arrays, {"identity.relative": False})
    if version < 4:
        # A variation was measured otherwise, and only a model with a bound was Galerkin's.
        _add(arrays, {"objective.by_variation": False, "objective.minimal": True})
    if version < 5:
        for name in "points", "solutions", "spent", "shortfalls":
            arrays[f"objective.witnesses.{name}"] = np.zeros(0)
    if version < 7:
        size = _VARIATION if arrays["objective.by_variation"] else ""
        _add(arrays, {"objective.size": size, "objective.output_points": np.zeros(0)})


def _add(arrays: dict[str, Array], added: dict[str, Any]) -> None:
    """Add those that the file lacks."""
    for name, value in added.items():
        arrays.setdefault(name, np.asarray(value))
