"""A Sphinx extension: each build reruns each chapter, side by side.

The outputs go from the kernels to the pages in memory, so none can be stale.
"""

import os
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from pathlib import Path

# On a new machine this builds the font cache, so that its notice lands in no chapter.
import matplotlib.font_manager  # noqa: F401
import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment

SLOWEST = ("10_", "08_")  # these start first, so that all end at about the same time
running: dict[str, Future[nbformat.NotebookNode]] = {}


def every_page(app: Sphinx, env: BuildEnvironment, *changes: set[str]) -> list[str]:
    """Sphinx cannot see that a page depends on crowdlib, so all are out of date."""
    return sorted(env.found_docs)


def run(page: Path) -> nbformat.NotebookNode:
    client = NotebookClient(
        nbformat.read(page, 4),
        timeout=900,
        store_widget_state=False,
        resources={"metadata": {"path": page.parent}},
        extra_arguments=["--IPKernelApp.log_level=ERROR"],
    )
    try:
        return client.execute()
    except CellExecutionError as error:
        raise RuntimeError(f"{page.name} failed. {error}") from None


def start(app: Sphinx, env: BuildEnvironment, docnames: list[str]) -> None:
    """Start the notebooks, and have Sphinx read the other pages meanwhile."""
    pages = {name: Path(env.doc2path(name)) for name in docnames}
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 6))
    for name in sorted(
        pages, key=lambda name: not pages[name].name.startswith(SLOWEST)
    ):
        if pages[name].suffix == ".ipynb":
            running[name] = pool.submit(run, pages[name])
    pool.shutdown(wait=False)
    docnames.sort(
        key=lambda name: (name in running, pages[name].name.startswith(SLOWEST))
    )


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
    os.environ["CROWDLIB_STATIC"] = "1"  # controls are then made ready in advance
    app.connect("env-get-outdated", every_page)
    app.connect("env-before-read-docs", start)
    app.connect(
        "source-read", add_outputs, priority=100
    )  # before the text is converted
    return {"parallel_read_safe": False}
