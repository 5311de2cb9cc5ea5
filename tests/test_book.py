"""Build the book and read it in Chromium. CROWDLIB_HTML=_build/html reuses an earlier build."""

import ast
import os
import re
import shutil
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import nbformat
import pytest
import yaml
from jupyter_lab import faults_in_lab, faults_in_markdown, opened
from nbformat.v4 import new_code_cell, new_markdown_cell
from numbering import pages, prose
from page_checks import WIDTHS, faults, serve, visit
from playwright.sync_api import expect

EARLIER = os.environ.get("CROWDLIB_HTML")
pytestmark = pytest.mark.book

ROOT = Path(__file__).parents[1]
CONTENTS = yaml.safe_load((ROOT / "_toc.yml").read_text(encoding="utf-8"))
PAGES = [CONTENTS["root"], *(c["file"] for part in CONTENTS["parts"] for c in part["chapters"])]
NOTEBOOKS = [name for name in PAGES if (ROOT / f"{name}.ipynb").exists()]


def jupyter_book(folder, *options):
    program = Path(sys.executable).with_name("jupyter-book")
    return subprocess.run([program, "build", folder, *options], capture_output=True, text=True)


@pytest.fixture(scope="module")
def html():
    if EARLIER:
        return Path(EARLIER).resolve()
    shutil.rmtree(ROOT / "_build", ignore_errors=True)
    build = jupyter_book(ROOT, "--all", "--warningiserror", "--nitpick", "--keep-going")
    if build.returncode:
        pytest.fail(build.stdout[-3000:] + build.stderr[-12000:], pytrace=False)
    return ROOT / "_build" / "html"


@pytest.fixture(scope="module")
def site(html):
    with serve(html) as address:
        yield address


def test_every_page_is_in_the_contents_and_builds_without_a_warning(html):
    sources = [*ROOT.glob("chapters/*.ipynb"), *ROOT.glob("chapters/*.md")]
    sources += ROOT.glob("chapters/reference/*.*")
    assert {path.relative_to(ROOT).with_suffix("").as_posix() for path in sources} == set(PAGES)
    assert [name for name in PAGES if not (html / f"{name}.html").exists()] == []


def downloaded_source(page):
    page.locator(".dropdown-download-buttons > button").click()
    with page.expect_download() as download:
        page.locator("a.btn-download-source-button").click()
    return Path(download.value.path()).read_bytes()


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize("name", PAGES)
def test_a_page_reads_well_and_its_download_is_the_notebook(chromium, site, name, width):
    with visit(chromium, site, f"{name}.html", width) as (page, problems):
        if name in NOTEBOOKS and width == "desktop":  # a visit of its own would cost seconds
            assert downloaded_source(page) == (ROOT / f"{name}.ipynb").read_bytes()
        assert faults(page, width) + problems == []


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_controls_are_embedded_and_need_no_kernel(html, name):
    page = (html / f"{name}.html").read_text(encoding="utf-8")
    source = nbformat.read(ROOT / f"{name}.ipynb", 4)
    code = "".join(cell.source for cell in source.cells if cell.cell_type == "code")
    controls = len(re.findall(r"widgets\.(?:sliders?|animate)\(", code))
    assert page.count("document.currentScript.parentElement") == controls
    assert "application/vnd.jupyter.widget" not in page


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_the_notebook_has_run_and_reads_whole_in_jupyter(html, name, tmp_path, lab):
    copy = Path(shutil.copy(html.parent / "notebooks" / f"{Path(name).name}.ipynb", tmp_path))
    executed = nbformat.read(copy, 4)
    for cell in (cell for cell in executed.cells if cell.cell_type == "code"):
        assert cell.execution_count
        if "image" in cell.metadata.get("mystnb", {}):
            assert any("image/png" in out.get("data", {}) for out in cell.outputs), cell.source
    assert faults_in_lab(lab, f"{tmp_path.name}/{copy.name}", executed) == []


def test_a_chapter_can_run_another(html):
    page = (html / "chapters" / "11_parameter_studies.html").read_text(encoding="utf-8")
    assert "The optimal path lands" in page


def test_search_finds_a_chapter(chromium, site):
    with visit(chromium, site, "chapters/index.html", "desktop") as (page, problems):
        button = page.locator("button.search-button__button:visible")
        expect(button).to_have_count(1)
        button.click()
        box = page.locator("input[type=search]:visible")
        box.fill("river")
        box.press("Enter")
        page.locator("#search-results a[href*='02_river']").first.click()
        page.wait_for_url("**/02_river.html*")
        assert problems == []


@pytest.mark.parametrize(
    ("query", "address", "words"),
    [
        ("critical density", "04_critical_densities.html", "densit"),
        ("door_flow", "scenario.html#key-door_flow", "saturated exit"),
    ],
)
def test_search_puts_the_definition_first_and_quotes_no_folded_code(
    chromium, site, query, address, words
):
    with visit(chromium, site, f"search.html?q={query}", "desktop") as (page, problems):
        page.get_by_text("Search finished").wait_for()
        results = page.locator("ul.search > li")
        expect(results.filter(has_not=page.locator("p, a + span"))).to_have_count(0, timeout=60_000)
        assert results.first.locator("a").get_attribute("href").endswith(address)
        excerpts = results.locator("p.context").all_inner_texts()
        assert words in excerpts[0]
        unwanted = re.compile(r"\bassert\b|Show the code|\\\(")
        assert list(filter(unwanted.search, excerpts)) + problems == []


@pytest.mark.parametrize("name", ["architecture", "api", "scenario"])
def test_tables_and_formulas_of_the_reference_fit_a_phone(chromium, site, name):
    too_wide = """async () => {
      await window.MathJax?.startup?.promise;
      await document.fonts.ready;
      await new Promise(requestAnimationFrame);
      return [...document.querySelectorAll("article table, article div.math mjx-math")]
        .filter(part => part.getBoundingClientRect().right > innerWidth)
        .map(part => part.parentElement.textContent.slice(0, 60));
    }"""
    with visit(chromium, site, f"chapters/reference/{name}.html", "phone") as (page, _):
        assert page.locator("article table, article div.math").count()
        assert page.evaluate(too_wide) == []


def test_the_interlude_stands_between_two_chapters_without_a_number(chromium, site):
    with visit(chromium, site, "chapters/interlude_waves.html", "desktop") as (page, _):
        expect(page.locator("article h1")).to_have_text(re.compile(r"^\D"))
        expect(page.locator(".prev-next-title")).to_have_text(
            [re.compile(rf"^{n}\. ") for n in "67"]
        )
        expect(page.locator(".caption-number").first).to_have_text("Fig. I.1")
        expect(page.locator("nav.bd-links a[href='14_open_questions.html']")).to_have_text(
            "Open questions"
        )


def test_the_phone_menu_leads_to_a_chapter(chromium, site):
    with visit(chromium, site, "chapters/index.html", "phone") as (page, problems):
        link = page.locator("nav.bd-links a[href='02_river.html']")
        expect(link).not_to_be_in_viewport()
        page.locator("button.primary-toggle:visible").click()
        link.click()
        page.wait_for_url("**/02_river.html")
        assert problems == []


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_the_page_and_the_notebook_have_the_same_numbers(html, name):
    page = (html / f"{name}.html").read_text(encoding="utf-8")
    source = "\n".join(cell.source for cell in nbformat.read(ROOT / f"{name}.ipynb", 4).cells)
    assert re.findall(r'"eqno">\(([\w.]+)\)', page) == re.findall(r"\\tag\{([\w.]+)\}", source)
    assert re.findall(r'"caption-number">(Fig\. [\w.]+)', page) == re.findall(
        r"\*\*(Fig\. [\w.]+)\*\*", source
    )


def test_the_archive_holds_the_notebooks_and_a_wheel_with_their_data(chromium, site):
    with visit(chromium, site, "chapters/index.html", "desktop") as (page, _):
        with page.expect_download() as download:
            page.get_by_role("link", name="crowdlib-notebooks.zip").click()
        with zipfile.ZipFile(download.value.path()) as archive:
            (folder,) = zipfile.Path(archive).iterdir()
            for name in NOTEBOOKS:
                copy = folder / f"{name.removeprefix('chapters/')}.ipynb"
                assert copy.read_bytes() == (ROOT / f"{name}.ipynb").read_bytes()
            (wheel,) = (file for file in folder.iterdir() if file.suffix == ".whl")
            assert wheel.name in (folder / "README.txt").read_text()
            with wheel.open("rb") as stream, zipfile.ZipFile(stream) as contents:
                assert "crowdlib/examples/recordings/runs.csv" in contents.namelist()


@pytest.fixture(scope="module")
def unpacked(html, tmp_path_factory):
    """The archive's folder, at a place that JupyterLab serves."""
    (archive,) = html.glob("_downloads/*/crowdlib-notebooks.zip")
    shutil.unpack_archive(archive, folder := tmp_path_factory.mktemp("archive"))
    return folder / archive.stem


def in_lab(unpacked, name):
    return f"{unpacked.parent.name}/{unpacked.name}/{name}"


def test_no_link_or_picture_leads_out_of_the_archive(unpacked):
    assert len(pages(unpacked)) == len(PAGES)
    files = {
        page.parent / file
        for page in pages(unpacked)
        for file in re.findall(r"\]\(([\w./-]+\.\w+)[#)]", "\n".join(prose(page)))
    }
    assert any(file.suffix == ".png" for file in files)
    assert [file for file in files if not file.exists()] == []


@pytest.mark.parametrize("name", [name for name in PAGES if name not in NOTEBOOKS])
def test_a_markdown_page_of_the_archive_reads_whole_in_jupyter(unpacked, lab, name):
    name = f"{name.removeprefix('chapters/')}.md"
    text = (unpacked / name).read_text(encoding="utf-8")
    assert faults_in_markdown(lab, in_lab(unpacked, name), text) == []


def test_a_citation_in_jupyter_opens_its_reference(unpacked, lab):
    with opened(lab, in_lab(unpacked, "01_one_crowd.ipynb")):
        lab.locator(".jp-Notebook a[href*='bibliography.md']", has_text="Drake").first.click()
        work = lab.locator(".jp-MarkdownViewer:visible li", has_text="J. S. Drake")
        expect(work).to_contain_text("speed–density hypotheses", timeout=30_000)


def test_the_archive_installs_in_a_new_environment_and_runs_a_chapter(unpacked, tmp_path):
    """It gets what its README names and no more, at the pinned versions, from the package index."""
    home = tmp_path / "environment"
    venv.create(home, symlinks=True)
    outer = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def run(*command):
        environment = outer | {"PATH": f"{home / 'bin'}{os.pathsep}{outer['PATH']}"}
        done = subprocess.run(
            command, cwd=unpacked, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr[-6000:]

    (wheel,) = re.findall(r'pip install "(.*)"', (unpacked / "README.txt").read_text())
    python, pins = home / "bin" / "python", ROOT / "requirements" / "pins.txt"
    if (uv := Path(sys.executable).with_name("uv")).exists():  # ten times as fast
        run(uv, "pip", "install", "--python", python, "--constraints", pins, wheel)
    else:
        run(sys.executable, "-m", "pip", "--python", python, "install", "-c", pins, wheel)

    imports = {
        ast.unparse(statement)
        for page in unpacked.rglob("*.ipynb")
        for cell in nbformat.read(page, 4).cells
        if cell.cell_type == "code"
        for statement in ast.parse(cell.source).body
        if isinstance(statement, ast.Import | ast.ImportFrom)
    }
    run(python, "-c", "\n".join([*imports, "import jupyterlab"]))

    chapter = nbformat.read(unpacked / "04_critical_densities.ipynb", 4)
    chapter.cells.append(new_code_cell("import crowdlib; print(crowdlib.__file__)"))
    nbformat.write(chapter, copy := tmp_path / "chapter.ipynb")
    run(python, "-m", "papermill", copy, copy)
    *outputs, last = (
        out for cell in nbformat.read(copy, 4).cells for out in cell.get("outputs", [])
    )
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert Path(last.text.strip()).resolve().is_relative_to(home.resolve())


def test_the_interface_page_leads_to_the_source(chromium, site):
    with visit(chromium, site, "chapters/reference/api.html", "desktop") as (page, _):
        page.locator("[id='crowdlib.plan'] .viewcode-link").click()
        expect(page.locator(".viewcode-block#plan")).to_contain_text("def plan(")


def small_book(folder, *cells):
    """A book of one page, with the real one's settings."""
    shutil.copy(ROOT / "_config.yml", folder)
    shutil.copytree(
        ROOT / "chapters", folder / "chapters", ignore=shutil.ignore_patterns("*.ipynb", "*.md")
    )
    (folder / "_toc.yml").write_text("format: jb-book\nroot: chapters/page\n")
    page = nbformat.read(ROOT / "chapters" / "index.ipynb", 4)
    page.cells = [new_markdown_cell('<a id="top"></a>\n\n# Page'), *cells]
    nbformat.write(page, folder / "chapters" / "page.ipynb")


def test_each_kind_of_broken_reference_fails_the_build(tmp_path):
    broken = {
        "[a label](#no-label)": "no-label",
        "[a page](no_page.ipynb)": "no_page",
        "[a label on a page](page.ipynb#not-there)": "not-there",
        "[chapter 3](page.ipynb)": "has no chapter number",
        "[Nobody (1999)](https://doi.org/10.1/none)": "Nobody (1999)",
        "`crowdlib.no_function`": "no_function",
        '<a id="sum"></a>\n\n$$\n1 + 1\n\\tag{7}\n$$': "stale number",
    }
    small_book(tmp_path, *map(new_markdown_cell, broken))
    build = jupyter_book(tmp_path, "--warningiserror", "--nitpick", "--keep-going")
    assert build.returncode != 0
    assert [clue for clue in broken.values() if clue not in build.stdout + build.stderr] == []


def test_a_plain_rebuild_reruns_a_chapter_and_stops_at_its_error(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "chapters"))
    small_book(tmp_path, new_code_cell("import library"))
    (tmp_path / "chapters" / "library.py").write_text("print('first version')")
    assert jupyter_book(tmp_path).returncode == 0
    (tmp_path / "chapters" / "library.py").write_text("raise RuntimeError('second version')")
    rebuild = jupyter_book(tmp_path)
    assert rebuild.returncode != 0
    assert "second version" in rebuild.stdout + rebuild.stderr
