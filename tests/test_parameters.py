"""papermill can set every parameter of every notebook, and the value that it sets is used."""

import ast
import dis
from pathlib import Path
from types import CodeType

import live_run
import nbformat
import papermill
import pytest
from nbformat.v4 import new_code_cell

CHAPTERS = Path(__file__).parents[1] / "chapters"
NOTEBOOKS = sorted([*CHAPTERS.glob("*.ipynb"), *CHAPTERS.glob("reference/*.ipynb")])
every_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def place_of(tag, notebook):
    (place,) = [i for i, cell in enumerate(notebook.cells) if tag in cell.metadata.get("tags", [])]
    return place


def defaults(notebook):
    """Each line runs alone, since a parameter that is computed from another would not follow it."""
    values = {}
    for statement in ast.parse(notebook.cells[place_of("parameters", notebook)].source).body:
        exec(ast.unparse(statement), {}, own := {})
        values |= own
    return values


def another(value):
    if isinstance(value, list):
        return [another(item) for item in value]
    return value + 1 if isinstance(value, int | float) else f"not {value}"


@pytest.mark.book
@every_notebook
def test_other_values_arrive_in_the_kernel(path, tmp_path):
    usual = defaults(nbformat.read(path, 4))
    given = {name: another(value) for name, value in usual.items()}
    assert given and all(given[name] != usual[name] for name in given)

    notebook = papermill.execute_notebook(path, None, given, prepare_only=True)
    probe = f"display({{'application/json': {{n: globals()[n] for n in {list(given)}}}}}, raw=True)"
    notebook.cells[place_of("injected-parameters", notebook) + 1 :] = [new_code_cell(probe)]
    (output,) = live_run.execute(notebook, tmp_path / path.name).cells[-1].outputs
    assert output.data["application/json"] == given


@every_notebook
def test_no_check_is_skipped_with_the_parameters_as_they_come(path):
    notebook = nbformat.read(path, 4)
    source = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    guarded = {
        keyword.arg: eval(ast.unparse(keyword.value), {})
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("book_values")
        for keyword in node.keywords
    }
    usual = defaults(notebook)
    assert guarded == {name: usual[name] for name in guarded}


def global_names(code, *actions):
    """The global names that compiled code, and any function in it, loads, stores or deletes."""
    operations = {f"{action}_{scope}" for action in actions for scope in ("NAME", "GLOBAL")}
    names = {step.argval for step in dis.get_instructions(code) if step.opname in operations}
    inner = (global_names(own, *actions) for own in code.co_consts if isinstance(own, CodeType))
    return names.union(*inner)


def without_effect(parameters, source):
    """The parameters that the code never reads, or sets to anything not made from their value."""
    unread, overwritten = set(parameters), set()
    for statement in ast.parse(source).body:
        code = compile(ast.Module([statement], []), "cell", "exec")
        read, written = global_names(code, "LOAD"), global_names(code, "STORE", "DELETE")
        unread -= read
        overwritten |= written - read if isinstance(statement, ast.Assign) else written
    return unread | (overwritten & set(parameters))


@every_notebook
def test_each_parameter_is_read_and_no_later_cell_overwrites_it(path):
    notebook = nbformat.read(path, 4)
    later = notebook.cells[place_of("parameters", notebook) + 1 :]
    source = "\n".join(cell.source for cell in later if cell.cell_type == "code")
    assert without_effect(defaults(notebook), source) == set()


@pytest.mark.parametrize(
    ("source", "lost"),
    [
        ("print(size)", False),
        ("size = float(size)", False),
        ("def show(): print(size, [size for size in (1, 2)])", False),
        ("def show(size): print(size)", True),
        ("size = 2\nprint(size)", True),
        ("def show(): print(size)\nsize = 2\nshow()", True),
        ("for size in 1, 2: print(size)", True),
        ("from numpy import size\nprint(size)", True),
        ("def reset():\n global size\n size = 2\nprint(size)", True),
    ],
)
def test_a_parameter_without_effect_is_noticed(source, lost):
    assert without_effect({"size"}, source) == ({"size"} if lost else set())
