"""The pinned versions and the conda environment stay in step with pyproject.toml."""

import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
CONDA = yaml.safe_load((ROOT / "environment.yml").read_text(encoding="utf-8"))
EXTRAS = {"pins.txt": ["test", "oracle"], "bench-pins.txt": ["bench-agents"]}


def needed_by(extras):
    for extra in extras:
        for requirement in map(Requirement, PROJECT["optional-dependencies"][extra]):
            own = requirement.name == PROJECT["name"]
            yield from needed_by(requirement.extras) if own else [requirement]


def pins(file):
    """A line that names an index, or anything else but a requirement, fails to parse."""
    lines = (ROOT / "requirements" / file).read_text(encoding="utf-8").splitlines()
    return [Requirement(line) for line in lines if not line.startswith("#")]


def test_the_conda_environment_matches():
    book = {need.name: str(need) for need in needed_by(["book"])}
    assert CONDA["dependencies"] == [
        "python" + PROJECT["requires-python"],
        *PROJECT["dependencies"],
        *(book[name] for name in ("jupyter-book", "nbmake", "papermill")),
        "pip",
        {"pip": ["--editable .[book]"]},
    ]


def test_the_conda_environment_names_the_tools_of_the_book():
    needs = [Requirement(line) for line in CONDA["dependencies"] if isinstance(line, str)]
    versions = {need.name: str(need.specifier) for need in needs}
    tools = "jupyter-book numpy scipy numba matplotlib ipywidgets nbmake papermill"
    assert set(tools.split()) <= set(versions)
    assert versions["jupyter-book"] == "==1.0.4.post1"
    assert CONDA["channels"] == ["conda-forge"]


def test_the_book_extra_is_enough_for_nbmake():
    assert {"pytest", "nbmake"} <= {need.name for need in needed_by(["book"])}


def test_numba_is_capped_at_the_minor_version_that_is_tested():
    (tested,) = (pin for pin in pins("pins.txt") if pin.name == "numba")
    (allowed,) = (n for n in map(Requirement, PROJECT["dependencies"]) if n.name == "numba")
    version = Version(str(tested.specifier).removeprefix("=="))
    assert f"{version.major}.{version.minor + 1}" not in allowed.specifier


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13", "3.14"])
@pytest.mark.parametrize("file", EXTRAS)
def test_every_dependency_is_pinned_within_its_bounds(file, python):
    machine = {"python_version": python, "python_full_version": f"{python}.0"}
    versions = {
        pin.name: str(pin.specifier).removeprefix("==")
        for pin in pins(file)
        if not pin.marker or pin.marker.evaluate(machine)
    }
    for need in [*map(Requirement, PROJECT["dependencies"]), *needed_by(EXTRAS[file])]:
        version = versions.get(canonicalize_name(need.name))
        assert version and version in need.specifier, f"{need} has no pin that fits. Run: make pins"


@pytest.mark.parametrize("file", EXTRAS)
def test_pins_are_exact_and_hold_no_address(file):
    assert {tuple(part.operator for part in pin.specifier) for pin in pins(file)} == {("==",)}
    assert "://" not in (ROOT / "requirements" / file).read_text(encoding="utf-8")


def test_the_tests_install_no_benchmark_peer():
    assert not {pin.name for pin in pins("pins.txt")} & {"eikonalfm", "hughes2d", "jupedsim"}
