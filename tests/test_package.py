"""The package as a whole: its layers, its public names, and the pages that describe them."""

import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import crowdlib as cl
from crowdlib._simulation.results import VARIABLES

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "chapters" / "reference"
LAYERS = {"_errors": 0, "_checks": 0, "_theory": 1, "_solvers": 2, "_scenario": 3, "_simulation": 4}
FRONT = 5


def test_imports_point_down_the_layers():
    upward = []
    for file in (ROOT / "crowdlib").glob("*/*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "crowdlib":
                layer = LAYERS.get(f"{node.module}.".split(".")[1], FRONT)
                if layer > LAYERS.get(file.parent.name, FRONT):
                    upward.append(f"{file.name} imports {node.module}")
    assert not upward


def test_the_top_level_names_load_no_plotting_widget_cad_or_cluster_library():
    script = (
        "import sys, crowdlib as cl\n"
        "[getattr(cl, n) for n in cl.__all__ if n not in ('plot', 'widgets', 'calibration')]\n"
        "print(*{'matplotlib', 'ipywidgets', 'ezdxf', 'dask', 'pedpy'} & set(sys.modules))"
    )
    assert not subprocess.check_output([sys.executable, "-c", script], text=True).strip()


def test_the_interface_page_lists_every_public_name():
    page = (REFERENCE / "api.md").read_text(encoding="utf-8")
    listed = re.findall(r"\.\. auto\w+:: (?:crowdlib\.)?(\w+)", page)
    assert sorted(listed) == sorted(cl.__all__)


@pytest.mark.parametrize("module", [cl, cl.plot, cl.widgets, cl.calibration])
def test_every_public_function_and_class_has_an_example(module):
    public = {name: getattr(module, name) for name in module.__all__}
    assert not [n for n, it in public.items() if callable(it) and ">>>" not in inspect.getdoc(it)]


def test_the_results_page_lists_every_variable_and_attribute():
    page = (REFERENCE / "results.md").read_text(encoding="utf-8")
    result = cl.simulate("direction_fields")
    assert not [n for n in [*VARIABLES, *result.variables, *result.attrs] if f"`{n}`" not in page]


@pytest.mark.parametrize("page", [ROOT / "README.md", REFERENCE / "results.md"])
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    names = {}
    exec(example, names)
    assert names["result"].complete == 1
