"""Every public name has a docstring that explains each argument, and what it returns."""

import importlib
import inspect
import re

import pytest
from helpers import ROOT

from pdmlib.problems import gaussian_source, thermal_block

PARTS = ["", ".geometry", ".greedy", ".objectives", ".objectives.pymor", ".problems", ".plots"]
NOT_MADE_BY_USERS = {"Cell", "GaussianSource", "MeshProblem", "Objective", "Sampler"}
API = (ROOT / "docs/api.md").read_text(encoding="utf-8")
QUOTED = " ".join(re.findall(r"`([^`\n]+)`", API))
LISTED = set(re.findall(r"\w+", re.sub(r"\(.*?\)", "", QUOTED)))  # without their arguments


def public_names():
    """The exported functions and classes, and those of their members that the API page lists."""
    found = [type(thermal_block(1, 1, dofs=4)), type(gaussian_source(dofs=4))]
    for part in [*PARTS, ".experiments"]:
        module = importlib.import_module(f"pdmlib{part}")
        found += [getattr(module, name) for name in module.__all__]
    names = {thing.__name__: thing for thing in found}
    for owner in filter(inspect.isclass, found):
        for name, member in inspect.getmembers(owner):
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            if name in LISTED and (is_method or isinstance(member, property)):
                names[f"{owner.__name__}.{name}"] = member
    return names


NAMES = public_names()


def entries(docstring, *titles):
    """The names that the numpydoc sections with these titles explain."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.M)
    bodies = [body for title, body in zip(parts[1::2], parts[2::2], strict=True) if title in titles]
    heads = re.findall(r"^(\S[^:\n]*).*\n +\S", "\n".join(bodies), flags=re.M)
    return set(re.findall(r"\w+", " ".join(heads)))


def is_made_by_users(kind):
    return inspect.isfunction(vars(kind).get("__init__")) and kind.__name__ not in NOT_MADE_BY_USERS


@pytest.mark.parametrize("name", NAMES)
def test_the_docstring_is_whole(name):
    thing = NAMES[name]
    docstring = inspect.getdoc(thing)
    assert docstring
    if isinstance(thing, property) or (inspect.isclass(thing) and not is_made_by_users(thing)):
        return
    signature = inspect.signature(thing)
    arguments = {argument for argument in signature.parameters if not argument.startswith("_")}
    assert not arguments - {"self"} - entries(docstring, "Parameters", "Attributes")
    if not inspect.isclass(thing) and signature.return_annotation != "None":
        assert entries(docstring, "Returns")


def test_help_opens_with_a_short_signature():
    assert len(str(inspect.signature(NAMES["pdm"]))) < 500
