"""Run the notebooks and store their outputs; with --quick, only check that they run."""

import argparse
import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parent
# Goes after each notebook's first code cell, which defines `sampling`.
FEW_DRAWS = 'sampling |= {"draws": 60, "tune": 60, "chains": 2}\nreplicates = 2'
_PROGRESS = re.compile(r"\r|\x1b\[\?25[hl]|\N{BOX DRAWINGS HEAVY HORIZONTAL}{5}|^Output\(\)$")


def _is_progress(output: dict) -> bool:
    text = output.get("text", "") + str(output.get("data", {}).get("text/plain", ""))
    return bool(_PROGRESS.search(text)) or (
        "image/png" not in output.get("data", {}) and not text.strip()
    )


def run(path: Path, quick: bool) -> None:
    notebook = nbformat.read(path, as_version=4)
    if quick:
        first = next(k for k, cell in enumerate(notebook.cells) if cell.cell_type == "code")
        notebook.cells.insert(first + 1, nbformat.v4.new_code_cell(FEW_DRAWS))
    NotebookClient(notebook, timeout=3600, record_timing=False).execute(cwd=FOLDER)
    if quick:
        return
    for cell in notebook.cells:
        if "outputs" in cell:
            cell.outputs = [own for own in cell.outputs if not _is_progress(own)]
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                # Warnings start with a file's path, which means nothing to a reader.
                output.text = re.sub(r"^\S+\.py:\d+: ", "", output.text, flags=re.M)
    notebook.metadata.pop("widgets", None)
    nbformat.write(notebook, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, default=sorted(FOLDER.glob("*.ipynb")))
    parser.add_argument("--quick", action="store_true", help="use few draws and store nothing")
    arguments = parser.parse_args()
    for path in arguments.paths:
        print(path.name, flush=True)
        run(path, arguments.quick)


if __name__ == "__main__":
    main()
