"""A Sphinx extension: turn the plain Markdown of the pages into checked references.

The architecture page lists the plain forms.
"""

import re
from functools import cache
from pathlib import Path

import nbformat
from pybtex.database import Entry, parse_file
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util.logging import getLogger

from generated import BLOCK, address_of
from numbering import (
    ANCHOR,
    CAPTION,
    EQUATION,
    LINK,
    Target,
    chapter_numbers,
    find_targets,
    pages,
    prefix,
    prose,
    renumber,
)

CITATION = re.compile(
    r"\[(?P<names>[^\[\]]+?)(?:\s\((\d{4})\)|,\s(\d{4}))\]"
    r"\((?P<url>http\S+?|(?:reference/)?bibliography\.md)\)"
)
FOLD = re.compile(r"<details>\s*<summary>(.*?)</summary>(.*?)</details>", re.DOTALL)
WARNING = re.compile(r"^> \*\*Warning\.\*\* (.*(?:\n>.*)*)", re.MULTILINE)
PUBLIC_NAME = re.compile(r"`(crowdlib(?:\.[A-Za-z]\w*)+)`")

warn = getLogger(__name__).warning


@cache
def targets_in(chapters: Path) -> dict[str, Target]:
    return find_targets(pages(chapters))


@cache
def works_in(chapters: Path) -> list[tuple[str, Entry]]:
    """Each work, after the last name of its first author."""
    return [
        (entry.persons["author"][0].rich_last_names[-1].render_as("text"), entry)
        for entry in parse_file(chapters / "references.bib").entries.values()
    ]


def to_myst(text: str, page: Path, chapters: Path) -> str:
    def link(match: re.Match[str]) -> str:
        name = Path(match["file"] or page).stem
        if re.search(r"hapter\s\d", match["text"]) and name not in chapter_numbers():
            warn(f"{match[0]} leads to a page that has no chapter number ({page}).")
        if not (target := targets_in(chapters).get(match["label"])):
            return match[0]
        if role := {"equation": "eq", "figure": "numref"}.get(target.kind):
            return f"{{{role}}}`{match['label']}`"
        # MyST finds a label on any page. After a file's name, it knows only headings.
        return f"[{match['text']}](#{match['label']})"

    def citation(match: re.Match[str]) -> str:
        names = " ".join(match["names"].split()).casefold()
        address = match["url"].removeprefix("reference/")
        for first, entry in works_in(chapters):
            if (
                first.casefold() in names
                and (match[2] or match[3]) == entry.fields.get("year")
                and address == (address_of(entry) or "bibliography.md")
            ):
                return f"{{cite:{'t' if match[2] else 'alp'}}}`{entry.key}`"
        warn(
            "No entry of references.bib has the author, year and address of "
            f"{match[0]} ({page})."
        )
        return match[0]

    text = BLOCK.sub(r"```\g<directive>\n```", text)
    text = EQUATION.sub(r"$$\n\g<body>\n$$ (\g<label>)", text)
    text = ANCHOR.sub(r"(\g<label>)=\n", text)
    text = FOLD.sub(r":::{dropdown} \1\2:::", text)
    text = WARNING.sub(
        lambda m: ":::{warning}\n" + m[1].replace("\n> ", "\n") + "\n:::", text
    )
    text = PUBLIC_NAME.sub(r"{py:obj}`\1`", text)
    return CITATION.sub(citation, LINK.sub(link, text))


def convert(app: Sphinx, docname: str, source: list[str]) -> None:
    page, chapters = Path(app.env.doc2path(docname)), Path(app.srcdir, "chapters")
    if any(renumber(text, page, targets_in(chapters)) != text for text in prose(page)):
        warn(
            f"{page.name} has a stale number or link. "
            "Run: python chapters/_ext/numbering.py"
        )
    if page.suffix == ".md":
        source[0] = to_myst(source[0], page, chapters)
        return
    notebook = nbformat.reads(source[0], 4)
    cells, notebook.cells = notebook.cells, []
    for cell in cells:
        if cell.cell_type == "markdown" and (caption := CAPTION.match(cell.source)):
            words = to_myst(cell.source[caption.end() :], page, chapters)
            settings = notebook.cells[-1].metadata.setdefault("mystnb", {})
            settings["figure"] = {"name": caption["label"], "caption": words}
            continue
        if cell.cell_type == "markdown":
            cell.source = to_myst(cell.source, page, chapters)
        for data in (output.get("data", {}) for output in cell.get("outputs", [])):
            if text := data.get("text/markdown"):
                data["text/markdown"] = to_myst(text, page, chapters)
        notebook.cells.append(cell)
    source[0] = nbformat.writes(notebook)


def number_outside_chapters(app: Sphinx, env: BuildEnvironment) -> list[str]:
    """Sphinx counts on through all unnumbered pages. Let each count by itself."""
    for docname, kinds in env.toc_fignumbers.items():
        if docname not in env.toc_secnumbers:
            start = tuple(prefix(Path(docname)))
            for numbers in kinds.values():
                numbers.update({key: (*start, n) for n, key in enumerate(numbers, 1)})
    return []


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", convert)
    app.connect("env-get-updated", number_outside_chapters, priority=600)
    return {"parallel_read_safe": True}
