"""The chapters as notebooks: how they are stored and read. The build and nbmake run them all."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import live_run
import nbformat
import numpy as np
import papermill
import pytest
from jupyter_lab import faults_in_lab, opened
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from playwright.sync_api import expect

CHAPTERS = Path(__file__).parents[1] / "chapters"
NOTEBOOKS = sorted(
    path.relative_to(CHAPTERS).as_posix()
    for path in CHAPTERS.rglob("*.ipynb")
    if ".ipynb_checkpoints" not in path.parts
)


def read(name):
    return nbformat.read(CHAPTERS / name, nbformat.NO_CONVERT)


def write(cells, path):
    nbformat.write(new_notebook(cells=cells, metadata=read("index.ipynb").metadata), path)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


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


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_the_text_is_plain_markdown_and_its_links_lead_somewhere(name):
    text = "\n".join(cell.source for cell in read(name).cells if cell.cell_type == "markdown")
    assert re.findall(r"\{[a-z:]+\}`|^:|^```\{|^\(.*\)=|\$\$ \(", text, re.MULTILINE) == []
    for file, label in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        page = (CHAPTERS / name).parent / file if file else CHAPTERS / name
        source = page.read_text(encoding="utf-8").replace('\\"', '"')
        assert not label or f'<a id="{label}">' in source


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_checks_and_solutions_are_folded_in_both_forms(name):
    for cell in code_cells(read(name)):
        hidden = {"hide-input", "hide-cell", "remove-input", "remove-cell"}
        folded = bool(hidden & set(cell.metadata.get("tags", [])))
        assert folded or not re.search(r"^\s*assert ", cell.source, re.MULTILINE), cell.source
        if "parameters" not in cell.metadata.get("tags", []):
            assert folded == cell.metadata.get("jupyter", {}).get("source_hidden", False)
        if "solution" in cell.metadata.get("mystnb", {}).get("code_prompt_show", ""):
            assert cell.source.startswith("with widgets.folded():")


@pytest.mark.book
def test_raw_markup_is_noticed_in_jupyter(tmp_path, lab):
    text = "# Page\n\n{cite:t}`key`, {eq}`label`\n\n:::{dropdown} Solution\n:::\n\n$\\nonsense$"
    notebook = new_notebook(cells=[new_markdown_cell(text)], metadata=read("index.ipynb").metadata)
    nbformat.write(notebook, tmp_path / "raw.ipynb")
    found = " ".join(faults_in_lab(lab, f"{tmp_path.name}/raw.ipynb", notebook, 3))
    assert all(raw in found for raw in ("{cite:t}", "{eq}", ":::", "nonsense"))


@pytest.mark.book
def test_links_in_jupyter_reach_a_label_and_open_another_chapter(tmp_path, lab):
    for name in "01_one_crowd.ipynb", "02_river.ipynb":
        nbformat.write(read(name), tmp_path / name)
    with opened(lab, f"{tmp_path.name}/02_river.ipynb"):
        cell = lab.locator(".jp-Cell:has([data-jupyter-id=river-velocity])")
        link = lab.locator("a[href$='#river-velocity']").last
        link.scroll_into_view_if_needed()
        expect(cell).not_to_be_in_viewport()
        link.click()
        expect(cell).to_be_in_viewport(timeout=30_000)
        lab.locator("a[href$='#one-crowd-eikonal']").first.click()
        title = lab.locator(".jp-Notebook:visible h1")
        expect(title).to_contain_text("One crowd leaves a room", timeout=30_000)


@pytest.mark.book
@pytest.mark.parametrize(
    ("later", "fault"),
    [("", "division by zero"), ("shift, width = 0, 3", "A later cell has changed")],
)
def test_a_control_that_breaks_when_moved_fails_its_notebook(tmp_path, later, fault):
    source = (
        "import matplotlib.pyplot as plt\nfrom crowdlib import widgets\nshift, width = 1, 2\n"
        "def draw(n): return plt.figure(figsize=(width, 2 / (n - shift)))\n"
        "widgets.slider(draw, [2, 1], label='n', alt='Nothing')"
    )
    cells = [new_code_cell(source), new_code_cell(later)]
    write(cells, tmp_path / "broken.ipynb")
    with pytest.raises(RuntimeError, match=rf"Error\S*: {fault}"):
        live_run.run(tmp_path / "broken.ipynb", tmp_path / "copy.ipynb")


@pytest.mark.book
def test_a_control_that_changes_nothing_fails_its_notebook(tmp_path):
    source = (
        "import matplotlib.pyplot as plt\nfrom crowdlib import widgets\n"
        "widgets.slider(lambda n: plt.figure(), [1, 2], label='height', alt='Nothing')"
    )
    write([new_code_cell(source)], tmp_path / "idle.ipynb")
    with pytest.raises(RuntimeError, match="height changes nothing"):
        live_run.run(tmp_path / "idle.ipynb", tmp_path / "copy.ipynb")


@pytest.mark.book
@pytest.mark.parametrize(
    ("source", "fault"),
    [
        ("raise SystemExit", "stopped before its end"),
        ("import os; os._exit(1)", "Kernel died"),
        ("open('notes.txt', 'w').close()", "left files in its folder: notes.txt"),
    ],
)
def test_a_notebook_that_stops_early_or_leaves_files_fails(tmp_path, source, fault):
    write([new_code_cell(source)], tmp_path / "page.ipynb")
    with pytest.raises(RuntimeError, match=fault):
        live_run.run(tmp_path / "page.ipynb", tmp_path / "copy.ipynb")


@pytest.mark.book
def test_a_cell_that_hangs_fails_its_notebook(tmp_path, monkeypatch):
    monkeypatch.setattr(live_run, "CELL_SECONDS", 1)
    write([new_code_cell("import time; time.sleep(60)")], tmp_path / "page.ipynb")
    with pytest.raises(RuntimeError, match="timed out"):
        live_run.run(tmp_path / "page.ipynb", tmp_path / "copy.ipynb")


def test_nbmake_gives_a_cell_as_long_as_the_build_does(pytestconfig):
    assert pytestconfig.getoption("nbmake_timeout") >= live_run.CELL_SECONDS


@pytest.mark.book
def test_the_build_runs_a_notebook_through_papermill_beside_the_others(tmp_path):
    write([], tmp_path / "other.ipynb")
    (tmp_path / "table.csv").touch()
    write([new_code_cell("import os; print(*sorted(os.listdir()))")], tmp_path / "page.ipynb")
    (cell,) = live_run.run(tmp_path / "page.ipynb", tmp_path / "copy.ipynb").cells
    assert cell.metadata.papermill.status == "completed"
    assert cell.outputs[0].text.split() == ["other.ipynb", "page.ipynb"]


@pytest.mark.book
def test_papermill_reruns_the_river_with_other_parameters(tmp_path):
    source, target = CHAPTERS / "02_river.ipynb", tmp_path / "river.ipynb"
    parameters = {"beta": 0.178, "river_density": 1.5}
    assert set(parameters) <= set(papermill.inspect_notebook(source))
    options = [word for name, value in parameters.items() for word in ("-p", name, str(value))]
    command = [sys.executable, "-m", "papermill", source, target, "--cwd", tmp_path, *options]
    outcome = subprocess.run(command, capture_output=True, text=True)
    assert outcome.returncode == 0, outcome.stderr[-6000:]

    outputs = [out for cell in code_cells(nbformat.read(target, 4)) for out in cell.outputs]
    printed = "".join(output.get("text", "") for output in outputs)
    heading = np.linspace(0.1, np.pi / 2, 100_000)
    across = np.exp(-(0.075 + 0.178 * (1 - np.cos(heading))) * 1.5**2) * np.sin(heading)
    assert f"{0.6 + 0.4 / across.max():.6f} s" in printed
    assert f"{0.6 + 0.4 / across[-1]:.6f} s" in printed


def test_the_chapter_that_runs_another_says_when_it_is_missing(tmp_path, monkeypatch, capsys):
    """The build runs each notebook beside the others, but a reader may download one alone."""
    cells = [cell.source for cell in code_cells(read("11_parameter_studies.ipynb"))]
    monkeypatch.chdir(tmp_path)
    names = {"scratch": tmp_path, "Path": Path}
    for source in (source for source in cells if re.search(r"\bready\b", source)):
        exec(source, names)
    assert "put 02_river.ipynb in this folder" in capsys.readouterr().out
