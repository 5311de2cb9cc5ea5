"""A Sphinx extension: offer the notebooks and the crowdlib wheel as one download."""

import os
import re
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from sphinx.application import Sphinx

from numbering import pages, prose

NAME = "crowdlib-notebooks.zip"
HOW_TO_START = """Anisotropic Crowds: the notebooks

With Python 3.11 or later, in this folder:

    python -m pip install "./{wheel}[lab]"
    python -m jupyter lab index.ipynb

A link opens a Markdown page as it is meant to be read. In the list of files,
right-click the page and choose Open With, Markdown Preview.
"""


def pictures(page: Path) -> set[Path]:
    """The files that a page shows."""
    names = re.findall(r"!\[[^\]]*\]\(([^):]+)\)", "\n".join(prose(page)))
    return {Path(os.path.normpath(page.parent / name)) for name in names}


def link_to_archive(app: Sphinx, docname: str, source: list[str]) -> None:
    """Where a page names the archive, write it and link to it."""
    if f"`{NAME}`" not in source[0]:
        return
    archive, chapters = Path(app.doctreedir, NAME), Path(app.srcdir, "chapters")
    archive.parent.mkdir(parents=True, exist_ok=True)
    with (
        tempfile.TemporaryDirectory() as scratch,
        zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as contents,
    ):
        build = [sys.executable, "-m", "build", "--wheel", "--no-isolation"]
        subprocess.run([*build, "--outdir", scratch, app.srcdir], check=True)
        (wheel,) = Path(scratch).glob("*.whl")
        contents.write(wheel, f"{archive.stem}/{wheel.name}")
        contents.writestr(
            f"{archive.stem}/README.txt", HOW_TO_START.format(wheel=wheel.name)
        )
        contents.write(chapters.with_name("LICENSE"), f"{archive.stem}/LICENSE")
        files = {*pages(chapters), chapters / "references.bib"}
        for file in sorted(files.union(*map(pictures, pages(chapters)))):
            contents.write(file, archive.stem / file.relative_to(chapters))
    address = Path(os.path.relpath(archive, app.srcdir)).as_posix()
    source[0] = source[0].replace(f"`{NAME}`", f"{{download}}`{NAME} </{address}>`")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect(
        "source-read", link_to_archive, priority=600
    )  # after the check of the plain text
    return {"parallel_read_safe": True}
