"""`make test-oldest` really tests the minimum versions that the package declares."""

import tomllib

from helpers import LINUX, ROOT
from packaging.requirements import Requirement
from packaging.version import Version


def versions(lines, operator):
    return {
        requirement.name: Version(specifier.version)
        for requirement in map(Requirement, lines)
        if not requirement.marker or requirement.marker.evaluate(LINUX)
        for specifier in requirement.specifier
        if specifier.operator == operator
    }


def test_the_oldest_pins_are_the_declared_minimums():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    tested = {**project["optional-dependencies"], "book": []}  # the tests do not build the book
    extras = (line for extra in tested.values() for line in extra)
    pins = (ROOT / "constraints-oldest.txt").read_text().splitlines()
    pinned = versions((line for line in pins if not line.startswith("#")), "==")
    assert "numpy" in pinned
    assert pinned == versions([*project["dependencies"], *extras], ">=")
