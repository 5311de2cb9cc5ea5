"""Run a notebook as a reader does, and turn its live controls into those of a page."""

import html
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_output

WIDGET = "application/vnd.jupyter.widget-view+json"
FOLD = re.compile(
    r"<details><summary>[^<]*</summary><pre [^>]*>([^<]*)</pre></details>"
)
CELL_SECONDS = 900

# This runs last, as for a reader who chose "Run all" and then scrolls back.
MOVE_EVERY_CONTROL = """
def _move_every_control():
    import gc

    import ipywidgets

    pages = {}
    for box in gc.get_objects():
        if type(box) is ipywidgets.VBox and hasattr(box, "as_page"):
            image, *rows = box.children
            first, page = image.value.split('"')[1], box.as_page()
            assert first in page, "A later cell has changed what a slider draws."
            for row in (row for row in rows if isinstance(row, ipywidgets.HBox)):
                slider, pictures = row.children[-1], set()
                for index in 0, len(slider.options) // 2, len(slider.options) - 1:
                    slider.index = index
                    pictures.add(image.value.split('"')[1])
                assert all(picture in page for picture in pictures)
                assert len(pictures) > 1, f"{slider.description} changes nothing."
            pages[box.model_id] = page
    display({"application/json": pages}, raw=True)


_move_every_control()
"""


def execute(notebook: nbformat.NotebookNode, file: Path) -> nbformat.NotebookNode:
    """Save the notebook as ``file``, and have papermill run it in that file's folder.

    This uses the command, since papermill's function changes the folder of the whole
    process, in which other chapters run at the same time.
    """
    nbformat.write(notebook, file)
    before = set(file.parent.iterdir())
    command = [sys.executable, "-m", "papermill", file.name, file.name]
    command += ["--execution-timeout", str(CELL_SECONDS), "--no-progress-bar"]
    command += ["--no-request-save-on-cell-execute"]
    done = subprocess.run(
        command, cwd=file.parent, capture_output=True, text=True, errors="replace"
    )
    if done.returncode:
        raise RuntimeError(f"{file.name} failed. {done.stderr}")
    if left := sorted(path.name for path in set(file.parent.iterdir()) - before):
        raise RuntimeError(f"{file.name} left files in its folder: {', '.join(left)}")
    return nbformat.read(file, 4)


def run(page: Path, copy: Path) -> nbformat.NotebookNode:
    """The notebook with the outputs for its page. ``copy`` gets those of Jupyter.

    It runs in a folder with nothing but notebooks, as one that was downloaded does.
    """
    notebook = nbformat.read(page, 4)
    notebook.cells.append(new_code_cell(MOVE_EVERY_CONTROL))
    with tempfile.TemporaryDirectory() as folder:
        for other in page.parent.glob("*.ipynb"):
            shutil.copy(other, folder)
        notebook = execute(notebook, Path(folder, page.name))
    if not (moved := notebook.cells.pop().outputs):  # papermill lets sys.exit() pass
        raise RuntimeError(f"{page.name} stopped before its end.")
    controls = moved[-1].data["application/json"]
    notebook.metadata.pop("widgets", None)  # or the page would load their scripts
    copy.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, copy)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            outputs = (for_the_page(output, controls) for output in cell.outputs)
            cell.outputs = [output for output in outputs if output]
    return notebook


def for_the_page(
    output: nbformat.NotebookNode, controls: dict[str, str]
) -> nbformat.NotebookNode | None:
    """A page has no progress bars, and folds a solution's whole cell."""
    data = output.get("data", {})
    if WIDGET in data:
        page = controls.get(data[WIDGET]["model_id"])
        return new_output("display_data", {"text/html": page}) if page else None
    if folded := FOLD.fullmatch(data.get("text/html", "")):
        text = html.unescape(folded[1])
        return new_output("stream", name="stdout", text=text) if text else None
    return output
