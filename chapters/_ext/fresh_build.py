"""A Sphinx extension: each build reruns each chapter, side by side.

The outputs go from the kernels to the pages in memory, so none can be stale. A copy of
each run is left in ``_build/notebooks``, which the tests open in JupyterLab.
"""

import os
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from pathlib import Path

# On a new machine this builds the font cache, so that its notice lands in no chapter.
import matplotlib.font_manager  # noqa: F401
import nbformat
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment

from live_run import run

# The slowest start early, so that all end at about the same time. On a new machine the
# first compiles the solvers, and the next three need none.
FIRST = ["15_foresight", "08_two_crowds", "06_nash", "03_profiles", "04_critical_densities"]
FIRST += ["10_real_crowds", "14_lanes", "accuracy", "05_looking_ahead", "09_floor_plan"]
running: dict[str, Future[nbformat.NotebookNode]] = {}


def every_page(app: Sphinx, env: BuildEnvironment, *changes: set[str]) -> list[str]:
    """Sphinx cannot see that a page depends on crowdlib, so all are out of date."""
    return sorted(env.found_docs)


def start(app: Sphinx, env: BuildEnvironment, docnames: list[str]) -> None:
    """Start the notebooks, and have Sphinx read the other pages meanwhile."""
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 6))
    docnames.sort(key=lambda name: [*FIRST, Path(name).name].index(Path(name).name))
    for name in docnames:
        if (page := Path(env.doc2path(name))).suffix == ".ipynb":
            copy = Path(app.outdir).parent / "notebooks" / page.name
            running[name] = pool.submit(run, page, copy)
    pool.shutdown(wait=False)
    docnames.sort(key=lambda name: name in running)


def add_outputs(app: Sphinx, docname: str, source: list[str]) -> None:
    if own := running.get(docname):
        for done in as_completed(running.values()):
            if done.exception():  # stop at the first error, on whichever page
                for other in running.values():
                    other.cancel()
                done.result()
            if done is own:
                break
        source[0] = nbformat.writes(running.pop(docname).result())


def setup(app: Sphinx) -> dict[str, bool]:
    os.environ.pop("CROWDLIB_STATIC", None)
    # Every core has a chapter, so threads that wait for a matrix are only in the way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    app.connect("env-get-outdated", every_page)
    app.connect("env-before-read-docs", start)
    # This comes before the text is converted.
    app.connect("source-read", add_outputs, priority=100)
    return {"parallel_read_safe": False}
