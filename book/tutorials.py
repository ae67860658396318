"""Run the tutorials, or those that are named, and store them with their outputs."""

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from nbclient import NotebookClient

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
COURSE = [*sorted(NOTEBOOKS.glob("tutorials/*.ipynb")), NOTEBOOKS / "the_whole_paper.ipynb"]
VIEW = "application/vnd.jupyter.widget-view+json"
WIPED = {"text/plain": ""}  # what is left of a progress line


def refresh(path):
    notebook = nbformat.read(path, as_version=4)
    with TemporaryDirectory() as folder:
        NotebookClient(
            notebook,
            record_timing=False,
            resources={"metadata": {"path": folder}},
            extra_arguments=["--IPKernelApp.log_level=ERROR"],
        ).execute()
    notebook.metadata.pop("widgets", None)
    notebook.metadata.language_info = {"name": "python"}  # without this Python's version
    for cell in notebook.cells:
        cell.metadata = {"tags": cell.metadata.tags} if cell.metadata.get("tags") else {}
        if cell.cell_type == "code":
            cell.outputs = lasting(cell.outputs)
    nbformat.write(notebook, path)


def lasting(outputs):
    """The outputs that mean something without a kernel, with printed lines joined."""
    kept = []
    for output in outputs:
        if VIEW in output.get("data", {}) or output.get("data") == WIPED:
            continue
        if output.get("name") == "stderr":
            print(output.text, end="", file=sys.stderr)
        elif output.get("name") == "stdout" and kept and kept[-1].get("name") == "stdout":
            kept[-1].text += output.text
        else:
            kept.append(output)
    return kept


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or COURSE):
        began = time.perf_counter()
        refresh(path)
        seconds, size = time.perf_counter() - began, path.stat().st_size
        print(f"{path.stem}: {seconds:.0f} s, {size / 1000:.0f} kB", flush=True)
