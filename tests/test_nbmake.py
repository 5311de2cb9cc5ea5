"""``make test`` runs the notebooks under nbmake, and plain pytest can do so too."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook

ROOT = Path(__file__).parents[1]


def run(*command, cwd):
    outer = ("MAKE", "MFLAGS", "PYTEST_", "ARGS")  # of the make and the pytest that run this test
    environment = {k: v for k, v in os.environ.items() if not k.startswith(outer)}
    return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize(("folder", "arguments"), [(".", ["chapters"]), ("chapters", [])])
def test_nbmake_collects_every_notebook_and_nothing_else_without_xdist(folder, arguments):
    options = ["-p", "no:xdist", "--collect-only", "--quiet", "--nbmake"]
    done = run(sys.executable, "-m", "pytest", *options, *arguments, cwd=ROOT / folder)
    assert done.returncode == 0, done.stdout + done.stderr
    collected = [ROOT / line.split("::")[0] for line in done.stdout.splitlines() if "::" in line]
    notebooks = [*ROOT.glob("chapters/*.ipynb"), *ROOT.glob("chapters/reference/*.ipynb")]
    assert sorted(collected) == sorted(notebooks)


@pytest.mark.book
@pytest.mark.skipif(shutil.which("make") is None, reason="make is not installed")
@pytest.mark.parametrize("divisor", [1, 0])
def test_make_test_fails_if_and_only_if_a_cell_does(tmp_path, divisor):
    for name in "Makefile", "pyproject.toml", "conftest.py":
        shutil.copy(ROOT / name, tmp_path)
    for name in "tests", "chapters/reference":
        (tmp_path / name).mkdir(parents=True)
    (tmp_path / "tests" / "test_nothing.py").write_text("def test_nothing(): pass")
    (tmp_path / "chapters" / "script.py").write_text("raise ImportError('a script was imported')")
    cells = [new_code_cell(f"divisor = {divisor}"), new_code_cell("1 / divisor")]
    nbformat.write(new_notebook(cells=cells), tmp_path / "chapters" / "reference" / "page.ipynb")

    taken_as_done = ["--old-file=lint", "--old-file=book"]
    done = run("make", "test", *taken_as_done, f"VENV={sys.prefix}", "WORKERS=1", cwd=tmp_path)
    assert (done.returncode == 0) == (divisor == 1), done.stdout + done.stderr
    assert ("ZeroDivisionError" in done.stdout) == (divisor == 0)
