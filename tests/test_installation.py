"""crowdlib installs and runs away from its checkout. No index is used: dependencies are shared."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def run(*command, cwd, check=True):
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("GIT_", "PYTHONPATH"))}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 or not check, done.stdout + done.stderr
    return done


@pytest.fixture
def source(tmp_path):
    """A copy of what packaging needs."""
    folder = tmp_path / "source"
    shutil.copytree(ROOT / "crowdlib", folder / "crowdlib", ignore=lambda *_: ["__pycache__"])
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    return folder


def wheel(source):
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", cwd=source)
    return next((source / "dist").glob("*.whl"))


def git_url(source):
    if shutil.which("git") is None:
        pytest.skip("git is not installed")
    settings = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in ("init", "add .", "commit --no-gpg-sign --no-verify -m Start"):
        run("git", *settings, *command.split(), cwd=source)
    return f"git+{source.as_uri()}"


def install(package, home):
    """The folders of the packages and of the commands, in a new environment."""
    venv.create(home, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", vars={"base": home, "platbase": home})
    site, scripts = Path(paths["purelib"]), Path(paths["scripts"])
    # A folder named in a .pth file is searched last. Its own .pth files are not read.
    shared = {sysconfig.get_path("purelib"), sysconfig.get_path("platlib")}
    (site / "shared.pth").write_text("\n".join(shared))
    options = [
        "--no-index",
        "--no-deps",
        "--no-build-isolation",
        "--ignore-installed",
        "--no-cache-dir",
    ]
    python = scripts / "python"
    run(python, "-m", "pip", "install", *options, package, cwd=home)
    found = run(python, "-c", "import crowdlib; print(crowdlib.__file__)", cwd=home).stdout
    assert Path(found.strip()).resolve().is_relative_to(site.resolve())
    return site, scripts


def test_git_installs_the_same_files_as_the_wheel(source, tmp_path):
    copies = []
    for package in git_url, wheel:
        site, scripts = install(package(source), tmp_path / package.__name__)
        files = [f for f in site.glob("crowdlib/**/*.*") if "__pycache__" not in f.parts]
        copies.append({file.relative_to(site): file.read_bytes() for file in files})
        assert "run" in run(scripts / "crowdlib", "--help", cwd=tmp_path).stdout
    assert Path("crowdlib/examples/imo_4.yml") in copies[0] and copies[0] == copies[1]


def test_an_installed_copy_runs_an_example(source, tmp_path):
    site, scripts = install(wheel(source), tmp_path / "environment")
    facts = json.loads(run(scripts / "crowdlib", "run", "imo_4", "--json", cwd=tmp_path).stdout)
    assert facts["exited"] == pytest.approx(100, abs=0.01)

    (site / "ezdxf.py").write_text("raise ModuleNotFoundError(\"No module named 'ezdxf'\")")
    (tmp_path / "hall.dxf").write_text("0\nEOF\n")
    plan = "walkable={file: hall.dxf}"
    done = run(scripts / "crowdlib", "run", "imo_4", "--set", plan, cwd=tmp_path, check=False)
    assert done.returncode == 2
    assert "python -m pip install ezdxf" in done.stderr and "Traceback" not in done.stderr
