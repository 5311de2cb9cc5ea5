"""A Sphinx extension: each build reruns each chapter, with ready-made controls."""

import os

# On a new machine this builds the font cache, so that its notice lands in no chapter.
import matplotlib.font_manager  # noqa: F401
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment


def every_page(app: Sphinx, env: BuildEnvironment, *changes: set[str]) -> list[str]:
    """Sphinx cannot see that a page depends on crowdlib, so all are out of date."""
    return sorted(env.found_docs)


def setup(app: Sphinx) -> dict[str, bool]:
    os.environ["CROWDLIB_STATIC"] = "1"
    app.connect("env-get-outdated", every_page)
    return {"parallel_read_safe": True}
