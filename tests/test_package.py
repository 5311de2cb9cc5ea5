"""The package as a whole: its layers, its public names, and the pages that describe them."""

import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import crowdlib as cl
from crowdlib._results.variables import VARIABLES

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "chapters" / "reference"
MODULES = {file: ast.parse(file.read_text("utf-8")) for file in (ROOT / "crowdlib").rglob("*.py")}
CORE = ["_errors", "_checks", "_models", "_theory", "_solvers", "_simulation", "_results"]
LAYERS = [*CORE, "_files", "_floor_plans", "_scenario", "_grid", "_runs"]


def layer(name):
    return LAYERS.index(name) if name in LAYERS else len(LAYERS)


def test_imports_point_down_the_layers():
    upward = {
        (file.name, node.module)
        for file, tree in MODULES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and node.module.startswith("crowdlib.")
        if layer(node.module.split(".")[1]) > layer(file.relative_to(ROOT).parts[1].split(".")[0])
    }
    assert upward == {("sector.py", "crowdlib._theory.profiles")}  # a sector gives its profile


def test_no_module_uses_a_private_name_of_another():
    def is_private(name):
        return name.startswith("_") and not name.endswith("__")

    foreign = []
    for file, tree in MODULES.items():
        nodes = list(ast.walk(tree))
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        uses = [node for node in nodes if isinstance(node, ast.Attribute)]
        own |= {node.attr for node in uses if isinstance(node.ctx, ast.Store)}
        names = [node.attr for node in uses if node.attr not in own]
        names += [node.name for node in nodes if isinstance(node, ast.alias)]
        foreign += [f"{file.name}: {name}" for name in names if is_private(name)]
    assert not foreign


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


def test_the_readme_repeats_the_recorded_cost_of_a_step():
    recorded = (ROOT / "chapters" / "data" / "benchmarks.md").read_text(encoding="utf-8")

    def span(row):
        (cells,) = re.findall(rf"\| {row} step, in E \|(.*)\|", recorded)
        costs = [round(float(cell), 1) for cell in cells.split("|")]
        return " to ".join(map(str, sorted({min(costs), max(costs)})))

    claim = f"costs {span('One-crowd')} of that for one crowd, and {span('Two-crowd')} for two"
    assert claim in (ROOT / "README.md").read_text(encoding="utf-8")
