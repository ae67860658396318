"""Import paths of earlier releases, which lead to where their names are now. Add no code here."""

import sys
from importlib import import_module

from pdmlib.greedy import loop, run_greedy

_MOVED = {
    "greedy.objective": "greedy.protocols",
    "objectives.reduced_basis": "reduced.basis",
    "objectives.reduced_model": "reduced.online.model",
    "problems.solver": "matrices.factorisation",
    "problems.units": "matrices.units",
    "problems.affine": "linear.affine",
    "problems.dirichlet": "linear.dirichlet",
    "problems.probing": "linear.probing",
    "problems.singular": "linear.singular",
    "problems.system": "linear.system",
    "problems.weights": "linear.weights",
    "problems.boundary_rows": "linear.diagonal_rows",
    "reduced.model": "reduced.online.model",
}


def keep_import_paths() -> None:
    for old, new in _MOVED.items():
        module = import_module(f"pdmlib.{new}")
        folder, name = old.split(".")
        sys.modules[f"pdmlib.{old}"] = module
        setattr(import_module(f"pdmlib.{folder}"), name, module)
    vars(loop)["run_greedy"] = run_greedy
