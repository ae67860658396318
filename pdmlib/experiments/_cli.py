"""The `pdmlib` command."""

from __future__ import annotations

import argparse
import os
import re
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import nbformat
from joblib import cpu_count

from pdmlib import __version__
from pdmlib._support.storage import replacing
from pdmlib.experiments._execution import NotebookFailed, execute, reports
from pdmlib.experiments._figure_notebooks import FOLDER, SHIPPED, Notebook, choose, shipped, tagged
from pdmlib.experiments.parameters import _refuse_unknown

_CLAIMS_TABLE = re.compile(r"^\| claim \|.*\n(?:\|.*\n)*", re.MULTILINE)  # its header and rows


def main(arguments: Sequence[str] | None = None) -> int:
    words, typed = _without_parameters(sys.argv[1:] if arguments is None else arguments)
    options = _parser().parse_args(words, argparse.Namespace(typed=typed))
    try:
        options.command(options)
    except (ValueError, OSError, NotebookFailed) as error:
        print(f"pdmlib: {error}", file=sys.stderr)
        return 1 if isinstance(error, NotebookFailed) else 2  # 2 is a bad request, as in argparse
    except KeyboardInterrupt:
        print("pdmlib: interrupted; the figures finished so far are whole.", file=sys.stderr)
        return 130  # what a shell reports after Ctrl-C
    return 0


def _without_parameters(arguments: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """Take each `-p NAME VALUE` out, since argparse would take -1e-3 for an option."""
    words = list(arguments)
    typed = {}
    while "-p" in words[:-2] and words[0] == "figures":
        place = words.index("-p")
        _, name, text = words[place : place + 3]
        typed[name] = text
        del words[place : place + 3]
    return words, typed


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="pdmlib", description="The Polytope Division Method.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="{figures,copy,claims}")

    figures = commands.add_parser("figures", help="draw figures through papermill")
    figures.set_defaults(command=_figures)
    add = figures.add_argument
    names = "such as fig09 or extra, or a notebook's path (default: the paper's 14 figures)"
    add("names", nargs="*", metavar="NAME", help=names)
    add("--list", action="store_true", help="list the figures and their parameters")
    add("--quick", action="store_true", help="small sizes; never overwrites full-size results")
    add("--out", metavar="DIR", help="for figures/ and data/ (default: . or, if varied, build)")
    add("-p", nargs=2, metavar=("NAME", "VALUE"), help="set a parameter")

    copy = commands.add_parser("copy", help="copy a figure's notebook, to edit it")
    copy.set_defaults(command=_copy)
    copy.add_argument("name", metavar="NAME", help="such as fig11")
    copy.add_argument("file", metavar="FILE", help="a new file, such as mine.ipynb")

    claims = commands.add_parser("claims", help="judge the paper's claims from data/")
    claims.set_defaults(command=_claims)
    claims.add_argument("--out", metavar="DIR", default=".", help="the folder that holds data/")
    claims.add_argument("--into", metavar="FILE", help="replace the claims table in this file")
    return parser


def _figures(options: argparse.Namespace) -> None:
    if options.list:
        _list(choose(options.names) or shipped())
        return
    chosen = choose(options.names or ["fig"])
    _refuse_unknown(options.typed, [name for notebook in chosen for name in notebook.defaults])
    options.out = options.out or options.typed.get("out")

    runs = []
    for notebook in chosen:
        values = notebook.values(options.typed, options.quick)
        out = _results_folder(notebook, options)
        if out and "out" in notebook.defaults:
            _keep_quick_apart(out, options.quick)
            values["out"] = str(out)
        runs.append((notebook, values))

    jobs = 1  # a user's notebook may read what an earlier one writes
    if all(notebook.is_shipped for notebook in chosen):
        jobs = min(len(runs), cpu_count())
        runs.sort(key=lambda run: -SHIPPED[run[0].path.stem])
    stamp = f"{time.strftime('%Y-%m-%d_%H.%M.%S')}_{os.getpid()}"
    logs = Path(options.out or ".", "build", "logs", stamp).expanduser().resolve()
    logs.mkdir(parents=True, exist_ok=True)
    print(f"Running these, {jobs} at a time, with their logs in {logs}")
    for notebook, values in runs:
        changes = [f"{name} = {value!r}" for name, value in values.items() if name != "out"]
        print(f"    {notebook.path.stem}", *changes, sep=", ", flush=True)
    for report in reports([(notebook.path, values) for notebook, values in runs], logs, jobs):
        print(report, flush=True)


def _results_folder(notebook: Notebook, options: argparse.Namespace) -> Path | None:
    """None leaves a user's notebook its own."""
    if options.out:
        return Path(options.out).expanduser().resolve()
    if options.quick:
        return Path("build", "quick").resolve()
    if not notebook.is_shipped:
        return None
    return Path("build" if options.typed else ".").resolve()


def _keep_quick_apart(out: Path, quick: bool) -> None:
    """Refuse a quick run over full-size results. A marker file tells which kind `out` holds."""
    marker = out / "build" / "only-quick-results"
    if not quick:
        marker.unlink(missing_ok=True)
        return
    if any(out.glob("data/*.csv")) and not marker.exists():
        raise ValueError(f"{out} holds full-size results; give --quick another folder with --out.")
    marker.parent.mkdir(parents=True, exist_ok=True)
    marker.touch()


def _list(notebooks: list[Notebook]) -> None:
    for notebook in notebooks:
        parameters = [f"{name}={value}" for name, value in notebook.defaults.items()]
        print(*notebook.figures, sep="\n")
        print(f"    from {notebook.path.name}")
        print("    " + ", ".join(parameters))


def _copy(options: argparse.Namespace) -> None:
    notebook, *others = choose([options.name])
    target = Path(options.file).expanduser()
    if others:
        raise ValueError(f"{options.name!r} stands for several notebooks; name one, such as fig11.")
    if target.suffix != ".ipynb" or target.exists():
        raise ValueError(f"{target} must be a new file whose name ends in .ipynb; choose another.")
    content = nbformat.read(notebook.path, as_version=4)
    for cell in content.cells:
        if cell.cell_type == "code":  # the original may have been run and saved
            cell.update(outputs=[], execution_count=None)
    with target.open("x", encoding="utf-8") as file:
        nbformat.write(content, file)
    print(f"Wrote {target}. Edit it in Jupyter, or run it with `pdmlib figures {target}`.")


def _claims(options: argparse.Namespace) -> None:
    out = str(Path(options.out).expanduser().resolve())
    executed = execute(FOLDER / "claims.ipynb", {"out": out}, log=None, shows_progress=False)
    (verdicts,) = tagged(executed, "verdicts")
    table = verdicts.outputs[-1].data["text/markdown"] + "\n"
    if not options.into:
        print(table, end="")
        return
    page = Path(options.into).read_text(encoding="utf-8")
    page, found = _CLAIMS_TABLE.subn(lambda _: table, page)  # a function keeps backslashes
    if not found:
        raise ValueError(f"{options.into} has no table that starts with '| claim |'; add one.")
    with replacing(options.into) as file:
        file.write(page.encode())
