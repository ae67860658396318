"""The manual and the environment stay in step with the code."""

import ast
import fnmatch
import importlib
import re
import runpy
import tomllib
from collections import defaultdict

import numpy as np
import pytest
import scripts
import skfem
import yaml
from course import STUDY, WHOLE_PAPER, read
from helpers import FIXTURES, LINUX, ROOT
from packaging.requirements import Requirement
from scipy.stats import truncnorm

import pdmlib
from pdmlib import Box, ReducedBasis, from_assembler, pdm

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
COURSE = [
    ROOT / "notebooks/README.md",
    WHOLE_PAPER,
    STUDY,
    *sorted(ROOT.glob("notebooks/*/*.ipynb")),
]
PUBLIC = [
    "",
    ".geometry",
    ".greedy",
    ".objectives",
    ".objectives.pymor",
    ".problems",
    ".plots",
    ".experiments",
]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def run_examples(page, folder):
    script = folder / "example.py"
    script.write_text("\n".join(examples(page)), encoding="utf-8")
    return runpy.run_path(str(script))


def test_the_guides_examples_run_and_their_assertions_hold(tmp_path, monkeypatch):
    assert [page.name for page in PAGES if examples(page)] == ["README.md", "api.md", "formats.md"]
    (tmp_path / "data").symlink_to(ROOT / "data")
    monkeypatch.chdir(tmp_path)
    guide = run_examples(ROOT / "docs/api.md", tmp_path)
    rod, inputs = guide["rod"], guide["inputs"]
    # The rod's mean is length² · g(widening), so that of the study is a product of two integrals.
    lengths, widenings = (
        truncnorm(*each)
        for each in zip(*guide["reach"], guide["mean"], guide["deviation"], strict=True)
    )
    expected = lengths.moment(2) * widenings.expect(lambda w: guide["fitted"].solve([1, w]).mean())
    assert abs(rod.output(inputs).mean() - expected) < 3 * guide["sampling_error"]
    # A wall in kelvin and a modulus in pascal, where an unscaled optimiser stops at its start.
    spring = guide["AffineProblem"](Box(7e10, 2.1e11), [[1.0]], [1e4], outputs=[1.0])
    for problem, best in (spring, [2.1e11]), (guide["cooled"], [100, 280]):
        basis = ReducedBasis(problem)
        pdm(basis, problem.box, tol=1e-8)
        assert guide["least_output"](basis.model()) == pytest.approx(best)
    outputs = run_examples(ROOT / "docs/formats.md", tmp_path)["outputs"]
    assert outputs([1.2, 0.7]) == pytest.approx(rod.output([1.2, 0.7])[0], rel=1e-10)


def test_numpy_alone_answers_several_outputs_on_a_logarithmic_and_a_fixed_axis(
    tmp_path, monkeypatch
):
    fin = scripts.fin()
    box = Box([1, 0.2, 0.08, 0.05], [2, 0.2, 0.15, 2], log=[False, False, False, True])

    def assemble(p):
        matrix, load, mean = fin.assemble(p)
        return matrix, load, [mean, p[0] * mean[::-1]]

    basis = ReducedBasis(from_assembler(box, assemble, 1e-4), relative=True)
    pdm(basis, box, tol=1e-4, search=False)
    monkeypatch.chdir(tmp_path)
    basis.model().save("rod.npz")
    outputs = run_examples(ROOT / "docs/formats.md", tmp_path)["outputs"]
    points = box.sample(3)
    assert list(map(outputs, points)) == pytest.approx(basis.model().output(points), rel=1e-10)


def test_the_readme_quotes_the_notebooks_own_loop():
    (quoted,) = re.findall(r"```py\n(.*?)\n```", (ROOT / "README.md").read_text("utf-8"), re.S)
    assert quoted in [cell.source for cell in read(WHOLE_PAPER).cells]


def test_the_citation_names_the_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == pdmlib.__version__


def test_the_readmes_example_prints_what_it_shows_and_that_is_right(tmp_path, capsys):
    names = run_examples(ROOT / "README.md", tmp_path)
    (shown,) = re.findall(r"```text\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    numbers = [re.findall(r"\d[\d.e-]*", text) for text in (shown, capsys.readouterr().out)]
    (dofs, size, mean, bound), printed = np.array(numbers, dtype=float)
    assert printed[:2] == pytest.approx([dofs, size], rel=0.1)
    assert printed[2] == pytest.approx(mean, abs=1e-8)
    assert bound / 10 < printed[3] < bound * 10  # it depends on which points round-off picks
    problem = names["problem"]
    exact = problem.outputs[0] @ problem.solve(names["conductivities"])
    assert mean == pytest.approx(exact, abs=5e-9 + bound)

    x = names["x"]
    system = names["assemble"]([3.1, 0.6, 0.2])
    true = skfem.solve(*skfem.condense(*system, x=np.ones(len(x)), D=np.flatnonzero(x == 0)))
    assert names["temperatures"] == pytest.approx(true, abs=1e-3)


def test_every_public_name_has_an_example():
    code = "\n".join(examples(ROOT / "docs/api.md"))
    used = {node.id for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Name)}
    public = {name for part in PUBLIC for name in importlib.import_module(f"pdmlib{part}").__all__}
    assert not public - used


def test_the_guide_lists_exactly_the_public_names_and_the_reference_has_each():
    reference = runpy.run_path(str(ROOT / "book/reference.py"))
    guide = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    listed = {name for names in reference["listed"](guide).values() for name in names}
    public = {name for part in PUBLIC for name in importlib.import_module(f"pdmlib{part}").__all__}
    assert listed == public
    assert public <= set(re.findall(r"auto\w+:: \S+\.(\w+)", reference["directives"](guide)))


@pytest.mark.parametrize("page", [*PAGES, *COURSE], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    """GitHub names a section in lower case, and JupyterLab finds that name only as an anchor."""
    text = page.read_text(encoding="utf-8")
    if page.suffix == ".ipynb":
        text = "\n".join(cell.source for cell in read(page).cells if cell.cell_type == "markdown")
    links = re.findall(r"\]\((?!http)([^)#]+)", text)
    assert not [link for link in links if not (page.parent / link).exists()]
    for file, anchor in re.findall(r"\]\(([\w./]*)#([\w-]+)\)", text):
        target = (page.parent / file if file else page).read_text(encoding="utf-8")
        (heading,) = re.findall(rf'<a id="{anchor}"></a>\n\n#+ (.*)', target)
        assert anchor == re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")


@pytest.mark.parametrize("kind", ["model", "result", "interpolation", "checkpoint"])
def test_each_stored_array_is_listed_with_the_version_that_brought_it(kind):
    page = (ROOT / "docs/formats.md").read_text(encoding="utf-8")
    section = page.partition(f"## `pdmlib.{kind}`")[2].partition("\n## ")[0]
    versions = defaultdict(set)
    for path in FIXTURES.glob(f"{kind}_*.npz"):
        with np.load(path) as stored:
            for array in stored:
                versions[array].add(int(stored["version"]))
    if kind == "model":
        versions["no_bound"].add(1)  # the fixture of that version has a bound
    listed = {"format", "version"}
    for names, since in re.findall(r"^\| (`.*?) \| (\d) \|", section, re.M):
        patterns = re.findall(r"`(.*?)`", names.replace("NAME", "*_weights"))
        arrays = {array for pattern in patterns for array in fnmatch.filter(versions, pattern)}
        assert min(min(versions[array]) for array in arrays) == int(since), names
        listed |= arrays
    assert listed == set(versions)


def test_environment_matches_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = project["dependencies"] + project["optional-dependencies"]["lab"]
    wanted = {
        f"{r.name}{r.specifier}"
        for r in map(Requirement, declared)
        if not r.marker or r.marker.evaluate(LINUX)
    }
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    listed = {line.partition(";")[0] for line in [*conda, *pip["pip"]]}
    assert listed == wanted | {"python=3.11", "pip", "-e ."}


@pytest.mark.parametrize(
    ("system", "machine", "has_wheels"),
    [
        ("linux", "x86_64", 1),
        ("darwin", "arm64", 1),
        ("linux", "aarch64", 0),
        ("win32", "AMD64", 0),
    ],
)
def test_metis_is_required_only_where_it_needs_no_compiler(system, machine, has_wheels):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"][-1]["pip"]
    markers = [Requirement(line).marker for line in declared + pip if line.startswith("pymetis")]
    platform = {"sys_platform": system, "platform_machine": machine}
    assert [marker.evaluate(platform) for marker in markers] == [has_wheels] * 2
