"""Import paths of earlier releases, which lead to the modules where they are now."""

import sys

from pdmlib.greedy import loop, run_greedy

# A folder takes its modules along. A later rule may name a module of an earlier one's folder.
_MOVED = {
    "reduced": "reduction.basis",
    "reduced.online": "reduction.online",
    "reduced.stability": "reduction.stability",
    "assembler": "reduction.assembler",
    "linear": "reduction.linear",
    "matrices": "reduction.matrices",
    "assembler.polynomials": "reduction.linear.polynomials",
    "_support.lapack": "reduction.matrices.lapack",
    "_support.memory": "reduction.matrices.memory",
    "greedy.objective": "greedy.protocols",
    "objectives.reduced_basis": "reduction.basis.basis",
    "objectives.reduced_model": "reduction.online.model",
    "problems.solver": "reduction.matrices.factorisation",
    "problems.units": "reduction.matrices.units",
    "problems.affine": "reduction.linear.affine",
    "problems.dirichlet": "reduction.linear.dirichlet",
    "problems.probing": "reduction.linear.probing",
    "problems.singular": "reduction.linear.singular",
    "problems.system": "reduction.linear.system",
    "problems.weights": "reduction.linear.weights",
    "problems.boundary_rows": "reduction.linear.diagonal_rows",
    "reduced.model": "reduction.online.model",
}


def keep_import_paths() -> None:
    """Call this once the package is loaded.

    Each module gets its old name, and not only its folder: Python would load a module under the
    folder's old name a second time, with classes of its own.
    """
    loaded = dict(sys.modules)
    for old, new in _MOVED.items():
        old = f"pdmlib.{old}"
        new = f"pdmlib.{new}"
        for path, module in loaded.items():
            if path == new or path.startswith(f"{new}."):
                sys.modules[old + path.removeprefix(new)] = module
        folder, _, name = old.rpartition(".")
        setattr(sys.modules[folder], name, loaded[new])
    vars(loop)["run_greedy"] = run_greedy
