"""Notebooks, executed by papermill in the interpreter that runs pdmlib."""

from __future__ import annotations

import logging
import re
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import nbformat
import papermill
from joblib import Parallel, delayed
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from papermill.iorw import load_notebook_node

from pdmlib.experiments._figure_notebooks import tagged

_NEWS = re.compile(r"^(?:Wrote|Replaced) .*|\b\w+Warning: .*", re.MULTILINE)  # files and warnings


class NotebookFailed(Exception):
    """A cell raised an error, or the kernel died."""


class _OwnKernel(AsyncKernelManager):
    """With no folder of registered kernels, "python3" means `sys.executable`."""

    def __init__(self, **options: Any) -> None:
        super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **options)


def reports(runs: Iterable[tuple[Path, dict[str, Any]]], logs: Path, jobs: int) -> Iterator[str]:
    """Run notebooks with their values, and say what each did. A failure ends the others too."""
    calls = (delayed(_report)(path, values, logs / path.name, jobs == 1) for path, values in runs)
    # joblib also shares out the threads of the linear algebra among its processes.
    yield from Parallel(jobs, batch_size=1, return_as="generator_unordered")(calls)


def _report(path: Path, values: dict[str, Any], log: Path, shows_progress: bool) -> str:
    began = time.perf_counter()
    executed = execute(path, values, log, shows_progress)
    news = [line for cell in executed.cells for line in _NEWS.findall(_printed(cell))]
    heading = f"{path.stem} is done in {time.perf_counter() - began:.0f} s"
    return "\n    ".join([heading, *dict.fromkeys(news)])


def execute(path: Path, values: Mapping[str, Any], log: Path | None, shows_progress: bool) -> Any:
    """Run a notebook in its own folder, as Jupyter does, and return it with its outputs."""
    logging.getLogger("papermill").setLevel(logging.ERROR)
    notebook = load_notebook_node(str(path))
    if values:
        _inject(values, notebook)
    bar = {"disable": None, "leave": False, "unit": "cell"}  # None: only on a terminal
    try:
        return papermill.execute_notebook(
            notebook,
            log and str(log).replace("{", "{{").replace("}", "}}"),  # it is a format string
            kernel_name="python3",
            language="python",  # which a notebook that was never run may not state
            cwd=path.parent,
            kernel_manager_class=_OwnKernel,
            progress_bar=shows_progress and bar,
            # The kernel's own log complains of plain text on loopback, and of being shut down.
            extra_arguments=["--IPKernelApp.log_level=CRITICAL"],
        )
    except papermill.PapermillExecutionError as error:
        if error.ename == "KeyboardInterrupt":  # Ctrl-C is passed on to the kernel
            raise KeyboardInterrupt from None
        cause = f"{error.ename}: {error.evalue}"
        if not error.traceback and log:  # IPython only prints what is wrong with a magic
            cells = nbformat.read(log, as_version=4).cells
            (cell,) = [cell for cell in cells if cell.get("execution_count") == error.exec_count]
            cause = _printed(cell).strip()
        failure = f"{path.name} failed in cell {error.exec_count}. {cause}"
    except RuntimeError as error:
        failure = f"{path.name} failed outside a cell, perhaps for lack of memory: {error}"
    raise NotebookFailed(f"{failure}\nIts log is {log}" if log else failure)


def _inject(values: Mapping[str, Any], notebook: Any) -> None:
    """Add the cell that papermill would. Its own turns a tuple or a complex number into text."""
    lines = ["# Parameters", *(f"{name} = {value!r}" for name, value in values.items())]
    cell = nbformat.v4.new_code_cell("\n".join(lines), metadata={"tags": ["injected-parameters"]})
    notebook.cells.insert(notebook.cells.index(tagged(notebook, "parameters")[-1]) + 1, cell)


def _printed(cell: Any) -> str:
    return "".join(output.get("text", "") for output in cell.get("outputs", []))
