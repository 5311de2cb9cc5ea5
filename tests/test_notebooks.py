"""The chapters as notebooks: how they are stored, and that they run with their controls moved."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import papermill
import pytest
from nbformat.v4 import new_code_cell, new_notebook

CHAPTERS = Path(__file__).parents[1] / "chapters"
NOTEBOOKS = sorted(
    path.relative_to(CHAPTERS).as_posix()
    for path in CHAPTERS.rglob("*.ipynb")
    if ".ipynb_checkpoints" not in path.parts
)

# Run after a chapter's last cell, as by a reader who chose "Run all" and then scrolls back.
MOVE_EVERY_CONTROL = """
def _move_every_control(expected):
    import gc
    import ipywidgets

    boxes = [box for box in gc.get_objects() if type(box) is ipywidgets.VBox]
    moved = 0
    for image, row, *_ in (box.children for box in boxes if len(box.children) > 1):
        slider = getattr(row, "children", [None])[-1]
        if isinstance(slider, ipywidgets.SelectionSlider):
            pictures = set()
            for index in 0, len(slider.options) // 2, len(slider.options) - 1:
                slider.index = index
                pictures.add(image.value.split('"')[1])
            assert len(pictures) > 1, f"The slider {slider.description} changes nothing."
            moved += 1
    assert moved >= expected, f"Only {moved} of {expected} controls were found."
"""


def read(name):
    return nbformat.read(CHAPTERS / name, nbformat.NO_CONVERT)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def run(*command):
    """A module's run, with notebooks in the live mode."""
    environment = os.environ | {"CROWDLIB_STATIC": ""}
    return subprocess.run(
        [sys.executable, "-m", *command], capture_output=True, text=True, env=environment
    )


def nbmake(notebook, path):
    code = "\n".join(cell.source for cell in code_cells(notebook))
    controls = len(re.findall(r"widgets\.(?:slider|animate)\(", code))
    notebook.cells.append(new_code_cell(f"{MOVE_EVERY_CONTROL}\n_move_every_control({controls})"))
    nbformat.write(notebook, path)
    return run("pytest", "--nbmake", "--nbmake-timeout=900", "--rootdir", path.parent, path)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_notebook_is_stored_without_outputs(name):
    notebook = read(name)
    nbformat.validate(notebook)
    assert notebook.metadata.kernelspec.name == "python3"
    assert "widgets" not in notebook.metadata
    mend = f"Run: jupyter nbconvert --clear-output --inplace chapters/{name}"
    assert not any(cell.outputs or cell.execution_count for cell in code_cells(notebook)), mend


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_papermill_sees_every_parameter_and_each_is_used(name):
    cells = code_cells(read(name))
    (place,) = [i for i, cell in enumerate(cells) if "parameters" in cell.metadata.get("tags", [])]

    def names(source, context):
        nodes = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Name)]
        return {node.id for node in nodes if isinstance(node.ctx, context)}

    parameters = names(cells[place].source, ast.Store)
    assert parameters
    assert parameters == set(papermill.inspect_notebook(CHAPTERS / name))
    assert parameters <= names("\n".join(cell.source for cell in cells[place + 1 :]), ast.Load)


@pytest.mark.book
@pytest.mark.parametrize("name", NOTEBOOKS)
def test_notebook_runs_and_its_controls_move(name, tmp_path):
    copy = shutil.copytree(CHAPTERS, tmp_path / "chapters")
    outcome = nbmake(read(name), copy / name)
    assert outcome.returncode == 0, outcome.stdout[-6000:] + outcome.stderr[-2000:]


@pytest.mark.book
def test_a_control_that_breaks_when_moved_fails_its_notebook(tmp_path):
    source = (
        "import matplotlib.pyplot as plt\nfrom crowdlib import widgets\n"
        "widgets.slider(lambda n: plt.figure(1 // n), [1, 0], label='n', alt='Nothing')"
    )
    outcome = nbmake(new_notebook(cells=[new_code_cell(source)]), tmp_path / "broken.ipynb")
    assert outcome.returncode == 1
    assert "ZeroDivisionError" in outcome.stdout


@pytest.mark.book
def test_papermill_reruns_the_river_with_other_parameters(tmp_path):
    source, target = CHAPTERS / "02_river.ipynb", tmp_path / "river.ipynb"
    parameters = {"beta": 0.178, "river_density": 1.5}
    assert set(parameters) <= set(papermill.inspect_notebook(source))
    options = [word for name, value in parameters.items() for word in ("-p", name, str(value))]
    outcome = run("papermill", source, target, "--cwd", tmp_path, *options)
    assert outcome.returncode == 0, outcome.stderr[-6000:]

    outputs = [out for cell in code_cells(nbformat.read(target, 4)) for out in cell.outputs]
    printed = "".join(output.get("text", "") for output in outputs)
    heading = np.linspace(0.1, np.pi / 2, 100_000)
    across = np.exp(-(0.075 + 0.178 * (1 - np.cos(heading))) * 1.5**2) * np.sin(heading)
    assert f"{0.6 + 0.4 / across.max():.6f} s" in printed
    assert f"{0.6 + 0.4 / across[-1]:.6f} s" in printed
