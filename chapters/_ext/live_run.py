"""Run a notebook as a reader does, and turn its live controls into those of a page."""

import html
import re
import shutil
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbformat.v4 import new_code_cell, new_output

WIDGET = "application/vnd.jupyter.widget-view+json"
FOLD = re.compile(
    r"<details><summary>[^<]*</summary><pre [^>]*>([^<]*)</pre></details>"
)

# Python's collector would go through all the imported libraries again and again.
COLLECT_SELDOM = (
    "import atexit, gc; gc.set_threshold(100_000); atexit.register(gc.freeze)"
    "; del atexit, gc"
)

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


def run(page: Path, copy: Path) -> nbformat.NotebookNode:
    """The notebook with the outputs for its page. ``copy`` gets those of Jupyter.

    It runs in a folder with nothing but notebooks, as one that was downloaded does.
    """
    notebook = nbformat.read(page, 4)
    notebook.cells.append(new_code_cell(MOVE_EVERY_CONTROL))
    with tempfile.TemporaryDirectory() as folder:
        for other in page.parent.glob("*.ipynb"):
            shutil.copy(other, folder)
        client = NotebookClient(
            notebook,
            timeout=900,
            store_widget_state=False,
            resources={"metadata": {"path": folder}},
            extra_arguments=[
                "--IPKernelApp.log_level=ERROR",
                f"--IPKernelApp.exec_lines={COLLECT_SELDOM}",
            ],
        )
        try:
            client.execute()
        except CellExecutionError as error:
            raise RuntimeError(f"{page.name} failed. {error}") from None
    controls = notebook.cells.pop().outputs[-1].data["application/json"]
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
