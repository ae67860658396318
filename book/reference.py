"""The reference: autodoc's directives for the names that the guide lists as public."""

import importlib
import inspect
import re

from pdmlib.problems import gaussian_source, thermal_block

MADE_BY = {"random_diffusion": thermal_block, "gaussian_source": gaussian_source}
# Users get these from a function or inherit from them, so their arguments are not shown.
NOT_CALLED = {"Cell", "GaussianSource", "MeshProblem", "ReducedModel", "Result", "Verification"}
NOT_CALLED |= {"Objective", "Sampler", "Stop"}


def listed(guide):
    """For each module, its names and the members that are listed beside them."""
    _, *sections = re.split(r"^### (pdmlib\S*)$", guide, flags=re.M)
    modules = {}
    for module, section in zip(sections[::2], sections[1::2], strict=True):
        modules[module] = {}
        for line in re.findall(r"^- (.*)", section, flags=re.M):
            names, _, members = line.partition(":")
            modules[module] |= dict.fromkeys(quoted(names), quoted(members))
    return modules


def quoted(text):
    return re.findall(r"`(\w+)`", text)


def directives(guide):
    """Markdown, with a section for each module."""
    parts = []
    for module, names in listed(guide).items():
        parts.append(f"\n## {module}\n")
        for name, members in names.items():
            parts.append(directive(module, name, members))
            if name in MADE_BY:  # its result's class has no public name, but public members
                kind = type(MADE_BY[name](dofs=4))
                parts.append(directive(kind.__module__, kind.__name__, members))
    return "".join(parts)


def directive(module, name, members):
    """Plain attributes are left to the class's own docstring."""
    thing = getattr(importlib.import_module(module), name)
    lines = [f".. autofunction:: {module}.{name}"]
    if inspect.isclass(thing):
        lines = [f".. autoclass:: {module}.{name}{'()' if name in NOT_CALLED else ''}"]
        shown = [member for member in members if is_code(getattr(thing, member, None))]
        if shown:
            lines.append(f"   :members: {', '.join(shown)}")
    return "\n".join(["", "```{eval-rst}", *lines, "```", ""])


def is_code(member):
    return inspect.isroutine(member) or isinstance(member, property)
