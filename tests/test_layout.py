"""Imports point one way, and no folder uses another's private names."""

import ast
from pathlib import Path

import pytest

import pdmlib
from pdmlib._support.built_in import BuiltInObjective

PACKAGE = Path(__file__).parents[1] / "pdmlib"
BELOW = {
    "_support": set(),
    "geometry": set(),
    "greedy": {"geometry"},
    "matrices": set(),
    "linear": {"geometry", "matrices"},
    "problems": {"geometry", "matrices", "linear"},
    "reduced": {"geometry", "matrices", "linear"},
    "objectives": {"geometry", "linear", "reduced"},
    "verification": {"geometry", "greedy", "objectives", "reduced"},
    "plots": {"geometry", "greedy", "problems", "reduced", "objectives"},
    "experiments": {
        "geometry",
        "greedy",
        "problems",
        "reduced",
        "objectives",
        "verification",
        "plots",
    },
}


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def nodes(part):
    files = [PACKAGE / f"{part}.py"] if part == "verification" else (PACKAGE / part).rglob("*.py")
    return [node for file in files for node in ast.walk(ast.parse(file.read_text("utf-8")))]


def imported(nodes):
    """Each import from the package, as the steps of its path below `pdmlib`."""
    paths = [alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names]
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "relative imports would escape this test"
            paths += [f"{node.module}.{alias.name}" for alias in node.names]
    return [path.split(".")[1:] for path in paths if path.startswith("pdmlib.")]


def test_every_folder_has_its_place():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} | {"verification"} == {
        *BELOW
    }


@pytest.mark.parametrize("part", BELOW)
def test_imports_point_one_way_and_at_public_names(part):
    for first, *rest in imported(nodes(part)):
        from_the_top = part == "experiments" and first in [*pdmlib.__all__, "__version__"]
        assert first in {part, "_support", *BELOW[part]} or from_the_top
        assert first == part or not any(map(is_private, rest))


@pytest.mark.parametrize("part", BELOW)
def test_private_attributes_are_the_folders_own(part):
    found = nodes(part)
    attributes = [node for node in found if isinstance(node, ast.Attribute)]
    defined = {node.name for node in found if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    defined |= {node.id for node in found if isinstance(node, ast.Name)}
    defined |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
    defined |= set(vars(BuiltInObjective))  # which is there for all folders
    used = {node.attr for node in attributes if is_private(node.attr)}
    assert not used - defined - {"_getframe", "_replace"}  # which are the standard library's


def test_no_two_modules_import_each_other():
    needs = {}
    for file in PACKAGE.glob("**/*.py"):
        paths = imported(list(ast.walk(ast.parse(file.read_text("utf-8")))))
        name = file.relative_to(PACKAGE).with_suffix("").parts
        needs[name] = {tuple(path[:length]) for path in paths for length in (1, 2, 3)}
    assert not [
        (one, other) for one in needs for other in needs[one] if one in needs.get(other, ())
    ]
