"""The book's contents, and its Markdown pages as any viewer but Sphinx shows them."""

import re

import generated
import numbering
import pytest

CHAPTERS = numbering.CHAPTERS
MARKDOWN = [page for page in numbering.pages(CHAPTERS) if page.suffix == ".md"]
every_page = pytest.mark.parametrize("page", MARKDOWN, ids=lambda page: page.stem)


def test_each_chapter_has_the_number_of_its_file():
    numbers = numbering.chapter_numbers()
    assert numbers["07_solvers"] == "7"
    assert [name for name, number in numbers.items() if int(name[:2]) != int(number)] == []


@pytest.mark.parametrize(
    ("name", "number"),
    [("07_solvers.md", "7.1"), ("interlude_waves.md", "I.1"), ("14_open_questions.md", "1")],
)
def test_a_page_counts_its_figures_and_equations_by_itself(tmp_path, name, number):
    text = (
        '<a id="f"></a>**Fig. {0}** See [({0})](#e).\n\n<a id="e"></a>\n\n$$\nx\n\\tag{{{0}}}\n$$'
    )
    (earlier := tmp_path / "index.md").write_text('<a id="other"></a>**Fig. 1** Another.')
    (page := tmp_path / name).write_text(text.format("I.9"))
    numbering.rewrite(page, numbering.find_targets([earlier, page]))
    assert page.read_text() == text.format(number)


@every_page
def test_generated_text_is_up_to_date(page):
    mend = "Run: python chapters/_ext/generated.py"
    assert generated.refreshed(page) == page.read_text(encoding="utf-8"), mend


def test_stale_text_is_replaced_and_the_rest_is_kept(tmp_path):
    (tmp_path / "table.md").write_text("new\n")
    text = "Before\n\n<!-- {{include}} table.md -->\n\n{}\n\n<!-- end -->\n\nAfter\n"
    (page := tmp_path / "page.md").write_text(text.format("old"))
    assert generated.refreshed(page) == text.format("new")


@every_page
def test_a_page_shows_no_directive_or_role(page):
    text = generated.BLOCK.sub("", page.read_text(encoding="utf-8"))
    assert re.findall(r"\{[a-z:]+\}`|^:::|^```\{.*|^<!--.*", text, re.MULTILINE) == []
