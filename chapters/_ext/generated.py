"""Keep the pages' generated text up to date: python chapters/_ext/generated.py

Only Sphinx understands a directive. So a page holds it in a comment, and after that,
up to ``<!-- end -->``, plain Markdown to the same effect for every other viewer. This
writes that Markdown. The build drops it, and follows the directive.
"""

import inspect
import re
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import starmap
from pathlib import Path
from pkgutil import resolve_name
from urllib.parse import quote

from pybtex.database import Entry, parse_file
from pybtex.style.formatting.plain import Style
from sphinx.pycode import ModuleAnalyzer

from numbering import CHAPTERS, pages

BLOCK = re.compile(
    r"^(?P<comment><!-- (?P<directive>\{(?P<name>[\w-]+)\}(?P<rest>.*?))\s-->)$"
    r".*?^<!-- end -->$",
    re.DOTALL | re.MULTILINE,
)
AUTODOC = re.compile(r"\.\. auto(\w+):: (?:crowdlib\.)?(\w+)(\(\))?((?:\n +:.*)*)")


def address_of(entry: Entry) -> str | None:
    homes = {"doi": "https://doi.org/", "eprint": "https://arxiv.org/abs/"}
    for field, home in homes.items():
        if field in entry.fields:
            return home + quote(entry.fields[field])
    return None


def bibliography() -> Iterator[str]:
    works = parse_file(CHAPTERS / "references.bib", encoding="utf-8")
    for work in Style().format_bibliography(works):
        text = " ".join(work.text.render_as("text").split())
        if address := address_of(works.entries[work.key]):
            text = re.sub(r"(?:doi|arXiv):\S+(?=\.$)", rf"[\g<0>]({address})", text)
        yield f"- {text}"


def item(name: str, docstring: str) -> str:
    text = " ".join(docstring.split("\n\n")[0].split())
    return f"- `{name}`: " + re.sub(r":\w+:`~?", "`", text).replace("``", "`")


def arguments(function: Callable[..., object]) -> str:
    given = inspect.signature(function).parameters.values()
    plain = [own.replace(annotation=own.empty) for own in given if own.name != "self"]
    return str(inspect.Signature(plain))


def attributes(module: str, owner: str = "") -> dict[str, str]:
    """The docstrings of a module's or a class's values, which only the source holds."""
    found = ModuleAnalyzer.for_module(module).find_attr_docs()
    return {key: "\n".join(text) for (own, key), text in found.items() if own == owner}


def members(owner: type, names: list[str]) -> Iterator[str]:
    if not names:
        yield from starmap(item, attributes(owner.__module__, owner.__name__).items())
    for name in names or [name for name in vars(owner) if not name.startswith("_")]:
        member = getattr(owner, name)
        if isinstance(member, property | cached_property):
            yield item(name, inspect.getdoc(member))
        elif inspect.isroutine(member):
            yield item(name + arguments(member), inspect.getdoc(member))


def entry(name: str, options: str, bare: bool = False) -> Iterator[str]:
    thing = resolve_name(name)
    if not callable(thing):
        module, _, key = name.rpartition(".")
        yield item(name, attributes(module)[key])
        return
    if hasattr(thing, "model_rebuild"):  # pydantic writes its signature on first use
        thing.model_rebuild()
    yield item(name if bare else name + arguments(thing), inspect.getdoc(thing))
    if inspect.isclass(thing) and (listed := re.search(r":members:(.*)", options)):
        yield from ("  " + own for own in members(thing, re.findall(r"\w+", listed[1])))


def interface(directives: str) -> Iterator[str]:
    """Each name that autodoc is asked for, with its docstring's first paragraph."""
    for kind, name, bare, options in AUTODOC.findall(directives):
        name = f"crowdlib.{name}"
        if kind == "module":
            for key in resolve_name(name).__all__:
                yield from entry(f"{name}.{key}", options)
        else:
            yield from entry(name, options, bool(bare) or kind == "exception")


def refreshed(page: Path) -> str:
    """The text of a page, with all its generated parts written anew."""

    def block(match: re.Match[str]) -> str:
        rest = match["rest"].strip()
        lines = {
            "bibliography": bibliography,
            "eval-rst": lambda: interface(rest),
            "include": lambda: (page.parent / rest).read_text("utf-8").splitlines(),
        }[match["name"]]()
        parts = match["comment"], "\n".join(lines), "<!-- end -->"
        return "\n\n".join(filter(None, parts))

    return BLOCK.sub(block, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    for each in (page for page in pages(CHAPTERS) if page.suffix == ".md"):
        if (fresh := refreshed(each)) != each.read_text(encoding="utf-8"):
            each.write_text(fresh, encoding="utf-8", newline="\n")
            print("Refreshed", each.name)
