"""Keep the pages' numbers up to date: python chapters/_ext/numbering.py [PAGE ...]

The pages are plain Markdown, so the numbers of equations, figures and chapters stand in
their text. This rewrites them from the labels, and points each link at the page that
holds its label.
"""

import os
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import nbformat
import yaml

CHAPTERS = Path(__file__).resolve().parents[1]

ANCHOR = re.compile(r'<a id="(?P<label>[\w-]+)"></a>\s*')
EQUATION = re.compile(
    ANCHOR.pattern + r"\$\$\n(?P<body>.*?)\s*(?:\\tag\{[\w.]*\}\s*)?\$\$", re.DOTALL
)
CAPTION = re.compile(ANCHOR.pattern + r"\*\*Fig\.[ \w.]*\*\* ")
LINK = re.compile(
    r"\[(?P<text>[^\[\]]*)\]\((?P<file>[\w./]+\.(?:ipynb|md))?(?:#(?P<label>[\w-]+))?\)"
)


class Target(NamedTuple):
    page: Path
    kind: str  # section, equation or figure
    number: str


def pages(chapters: Path) -> list[Path]:
    return sorted(
        [
            *chapters.glob("*.ipynb"),
            *chapters.glob("*.md"),
            *chapters.glob("reference/*.*"),
        ]
    )


def prose(page: Path) -> Iterator[str]:
    if page.suffix == ".md":
        yield page.read_text(encoding="utf-8")
    else:
        cells = nbformat.read(page, 4).cells
        yield from (cell.source for cell in cells if cell.cell_type == "markdown")


@cache
def chapter_numbers() -> dict[str, str]:
    """The number of each page in a numbered part of the contents, by its name."""
    contents = yaml.safe_load(CHAPTERS.with_name("_toc.yml").read_bytes())
    parts = [part for part in contents.get("parts", []) if part.get("numbered")]
    files = [entry["file"] for part in parts for entry in part["chapters"]]
    return {Path(file).name: str(place) for place, file in enumerate(files, 1)}


def prefix(page: Path) -> str:
    """What the numbers of a page's figures and equations start with, if anything."""
    if page.stem.startswith("interlude"):
        return "I"
    return chapter_numbers().get(page.stem, "")


def find_targets(all_pages: Iterable[Path]) -> dict[str, Target]:
    targets = {}
    for page in all_pages:
        text = "\n\n".join(prose(page))
        counts: Counter[str] = Counter()
        for anchor in ANCHOR.finditer(text):
            forms = {"equation": EQUATION, "figure": CAPTION, "section": ANCHOR}
            kind = next(
                kind for kind, form in forms.items() if form.match(text, anchor.start())
            )
            counts[kind] += 1
            number = f"{prefix(page)}.{counts[kind]}".lstrip(".")
            targets[anchor["label"]] = Target(page, kind, number)
    return targets


def renumber(text: str, page: Path, targets: dict[str, Target]) -> str:
    """The text with the right numbers. The build reports any link to nothing."""

    def equation(match: re.Match[str]) -> str:
        label, number = match["label"], targets[match["label"]].number
        return f'<a id="{label}"></a>\n\n$$\n{match["body"]}\n\\tag{{{number}}}\n$$'

    def caption(match: re.Match[str]) -> str:
        return (
            f'<a id="{match["label"]}"></a>**Fig. {targets[match["label"]].number}** '
        )

    def link(match: re.Match[str]) -> str:
        words, file, label = match["text"], match["file"] or "", match["label"]
        if target := targets.get(label):
            path = Path(os.path.relpath(target.page, page.parent))
            file = "" if target.page == page else path.as_posix()
            numbers = {
                "equation": f"({target.number})",
                "figure": f"Fig. {target.number}",
            }
            words = numbers.get(target.kind, words)
        if chapter := chapter_numbers().get(Path(file or page).stem):
            words = re.sub(r"(?<=hapter\s)\d+", chapter, words)
        return f"[{words}]({file}{f'#{label}' if label else ''})"

    return LINK.sub(link, CAPTION.sub(caption, EQUATION.sub(equation, text)))


def rewrite(page: Path, targets: dict[str, Target]) -> None:
    if page.suffix == ".md":
        page.write_text(
            renumber(*prose(page), page, targets), encoding="utf-8", newline="\n"
        )
        return
    notebook = nbformat.read(page, 4)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = renumber(cell.source, page, targets)
    nbformat.write(notebook, page)


if __name__ == "__main__":
    every_page = pages(CHAPTERS)
    known = find_targets(every_page)
    for each in [Path(name).resolve() for name in sys.argv[1:]] or every_page:
        if any(renumber(text, each, known) != text for text in prose(each)):
            rewrite(each, known)
            print("Renumbered", each.name)
