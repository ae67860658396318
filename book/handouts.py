"""Write copies of the course for a class: without outputs, and with room for each solution."""

import re
import sys
from pathlib import Path

import nbformat
from tutorials import COURSE, NOTEBOOKS

SOLUTION = re.compile(r"\s*<details>.*?</details>", re.S)
LINK = re.compile(r"\[([^][]+)\]\((?!http)([\w./-]+)(#[\w-]+)?\)")


def handout(path):
    def keep_inside(link):
        """Only the course is handed out, so other links would lead nowhere."""
        return link[0] if (path.parent / link[2]).resolve() in COURSE else link[1]

    notebook = nbformat.read(path, as_version=4)
    cells = []
    for cell in notebook.cells:
        cells.append(cell)
        if cell.cell_type == "code":
            cell.update(outputs=[], execution_count=None)
            continue
        cell.source, solutions = SOLUTION.subn("", LINK.sub(keep_inside, cell.source))
        cells += [nbformat.v4.new_code_cell() for _ in range(solutions)]
    notebook.cells = cells
    return notebook


if __name__ == "__main__":
    (folder,) = map(Path, sys.argv[1:])
    if folder.exists():
        sys.exit(f"{folder} exists, and may hold somebody's answers. Move it or delete it first.")
    for path in COURSE:
        copy = folder / path.relative_to(NOTEBOOKS)
        copy.parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(handout(path), copy)
    print(f"Wrote {len(COURSE)} notebooks to {folder}")
