"""Build the README, the manual and the notebooks into a site in build/book.

The pages are gathered in the repository's own layout, so one link serves GitHub and the book.
"""

import argparse
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from reference import directives
from sphinx.cmd.build import build_main
from tutorials import lasting

ROOT = Path(__file__).resolve().parents[1]
SOURCE, SITE = ROOT / "build" / "book-source", ROOT / "build" / "book"
STUDY = Path("notebooks", "your_own_study.ipynb")
CONTENTS = {
    "The course": ["notebooks/README", "notebooks/the_whole_paper", "notebooks/tutorials/*"],
    "The figures": ["notebooks/paper/fig*", "notebooks/paper/*", "notebooks/your_own_study"],
    "The manual": [
        "docs/api",
        "docs/method",
        "docs/performance",
        "docs/rep*",
        "docs/ref*",
        "docs/*",
        "CHANGELOG",
    ],
}


def run_figures(quick):
    """Execute the figure notebooks away from the committed figures, and return their logs."""
    out = ROOT / "build" / ("book-quick" if quick else "book-figures")
    shutil.rmtree(out / "build" / "logs", ignore_errors=True)
    for names in ["fig", "extra"], [ROOT / STUDY]:  # the shipped ones alone run side by side
        command = [Path(sys.executable).with_name("pdmlib"), "figures", *names, "--out", out]
        subprocess.run(command + ["--quick"] * quick, check=True)
    return {path.name: path for path in out.glob("build/logs/*/*.ipynb")}


def gather(executed, quick):
    """Copy the pages and all that they may link to, and put in the executed notebooks."""
    shutil.rmtree(SOURCE, ignore_errors=True)
    hidden = shutil.ignore_patterns(".*", "__pycache__", "build")
    for folder in "benchmarks", "book", "data", "docs", "figures", "notebooks", "pdmlib", "tests":
        shutil.copytree(ROOT / folder, SOURCE / folder, ignore=hidden)
    for file in filter(Path.is_file, ROOT.glob("[!.]*")):
        shutil.copy(file, SOURCE)
    for path in *SOURCE.glob("notebooks/paper/*.ipynb"), SOURCE / STUDY:
        if path.stem == "claims":
            nbformat.write(claims(path), path)
        elif path.name in executed:
            nbformat.write(figure(executed[path.name], quick), path)
        else:  # somebody's copy
            path.unlink()
    with (SOURCE / "docs/reference.md").open("a", encoding="utf-8") as page:
        page.write(directives((ROOT / "docs/api.md").read_text(encoding="utf-8")))
    (SOURCE / "README.md").rename(SOURCE / "index.md")
    for page in [*SOURCE.rglob("*.md"), *SOURCE.rglob("*.ipynb")]:
        page.write_text(relinked(page), encoding="utf-8")
    with (SOURCE / "index.md").open("a", encoding="utf-8") as index:
        index.writelines(map(contents, CONTENTS))


def figure(path, quick):
    """Papermill's cell of settings names a folder of this machine, so it is left out.

    So are the lines that tell how far a run is, and where its files went.
    """
    notebook = nbformat.read(path, as_version=4)
    cells = [c for c in notebook.cells if "injected-parameters" not in c.metadata.get("tags", [])]
    for cell in cells:
        for output in cell.get("outputs", []):
            if output.output_type == "stream":
                output.text = re.sub(r"(?m)^(Wrote|Replaced) .*\n|\r.*\n?", "", output.text)
        if "outputs" in cell:
            cell.outputs = lasting(output for output in cell.outputs if output.get("text") != "")
    if quick:
        cells[0].source += "\n\n**A quick build: these runs are smaller than the page says.**"
    notebook.cells = cells
    return notebook


def claims(path):
    """The verdicts are those of the committed numbers, as in the manual."""
    notebook = nbformat.read(path, as_version=4)
    quiet = ["--IPKernelApp.log_level=ERROR"]
    where = {"metadata": {"path": ROOT}}
    return NotebookClient(notebook, resources=where, extra_arguments=quiet).execute()


def relinked(page):
    """A site has no pages for folders, and its front page is called index."""

    def relink(match):
        target, up = (page.parent / match[1]).resolve(), "../" * (len(page.parents) - depth)
        if target == SOURCE / "README.md":
            return f"]({up}index.md"
        if target.is_dir() and target.is_relative_to(SOURCE / "notebooks"):
            return f"]({up}notebooks/README.md"
        return match[0]

    depth = len(SOURCE.parents) + 1
    text = page.read_text(encoding="utf-8")
    text = re.sub(r'<a id="[\w-]+"></a>\n', "", text)  # for JupyterLab; Sphinx makes its own
    return re.sub(r"\]\(([\w./-]+)(?=[)#])", relink, text)


def contents(caption):
    """One part of the sidebar. A page comes where a pattern first matches it."""
    found = [p for pattern in CONTENTS[caption] for p in sorted(SOURCE.glob(f"{pattern}.*"))]
    pages = "\n".join(p.relative_to(SOURCE).as_posix() for p in dict.fromkeys(found))
    return f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small figures, to check the book")
    quick = parser.parse_args().quick
    gather(run_figures(quick), quick)
    shutil.rmtree(SITE, ignore_errors=True)
    options = ["--fail-on-warning", "--quiet", "--conf-dir", ROOT / "book"]
    options += ["--doctree-dir", SOURCE / ".doctrees"]
    if build_main(list(map(str, [*options, SOURCE, SITE]))):
        sys.exit("The book has the faults above.")
    print(f"Open {SITE / 'index.html'} in a browser.")
