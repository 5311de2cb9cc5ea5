"""The pinned versions and the conda environment stay in step with pyproject.toml."""

import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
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
    environment = yaml.safe_load((ROOT / "environment.yml").read_text(encoding="utf-8"))
    assert environment["dependencies"] == [
        "python" + PROJECT["requires-python"],
        *PROJECT["dependencies"],
        "pip",
        {"pip": ["--editable .[book]"]},
    ]


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13"])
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
