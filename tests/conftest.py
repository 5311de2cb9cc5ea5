"""What all tests share."""

import os
import shutil
import sys
from pathlib import Path

import matplotlib
import pytest

# Not through MPLBACKEND, which the notebooks' kernels would inherit.
matplotlib.use("agg")
# As in the book's build, every core has a worker, so threads that wait for a matrix are in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_ignore_collect(collection_path: Path) -> bool | None:
    """Keep the search for doctests out of helpers and benchmarks, which import absent peers."""
    return (
        collection_path.suffix == ".py" and not collection_path.name.startswith("test_")
    ) or None


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="module")
def chromium():
    """A Playwright browser. Its event loop would disturb other tests, so it lasts one module."""
    from playwright.sync_api import sync_playwright

    names = [os.environ.get("CHROMIUM", "chromium-headless-shell")]  # the lightest
    names += ["chromium", "chromium-browser", "google-chrome"]
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        reason = "Chromium is not on the PATH. Install it, or set CHROMIUM to its path."
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        yield browser
        browser.close()


@pytest.fixture(scope="session")
def lab_address(tmp_path_factory):
    """A JupyterLab that serves the tests' temporary folders."""
    from jupyter_lab import lab_server

    with lab_server(tmp_path_factory.getbasetemp(), tmp_path_factory.mktemp("lab")) as address:
        yield address


@pytest.fixture(scope="module")
def lab(chromium, lab_address):
    from jupyter_lab import lab_page

    with lab_page(chromium, *lab_address) as page:
        yield page
