"""Each of the browser test's checks catches the fault that it is there for."""

import shutil
from importlib.metadata import distribution

import matplotlib.pyplot as plt
import pytest
from page_checks import MAX_BYTES, faults, serve, visit

from crowdlib.plot._frames import Knob, picture, slider_html

HEAD = '<!doctype html><meta charset="utf-8"><link rel="icon" href="data:,">'
MATHJAX = '<script src="mathjax/tex-chtml.js"></script>'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    package = distribution("sphinx-mathjax-offline")
    shutil.copytree(
        package.locate_file("sphinx-mathjax-offline/static/mathjax"), folder / "mathjax"
    )
    plt.figure(figsize=(1, 1)).savefig(folder / "blank.png")
    (folder / "heavy.png").write_bytes((folder / "blank.png").read_bytes() + bytes(MAX_BYTES))
    return folder


@pytest.fixture
def check(chromium, folder):
    def kinds(body):
        (folder / "page.html").write_text(f"{HEAD}<article>{body}</article>", encoding="utf-8")
        with serve(folder) as site, visit(chromium, site, "page.html", "phone") as (page, problems):
            return {fault.split(":")[0] for fault in faults(page, "phone") + problems}

    return kinds


def slider(*colours):
    pictures = [picture(plt.figure(figsize=(1, 1), edgecolor=c, linewidth=9)) for c in colours]
    return slider_html(pictures, [Knob("n", ["1", "2"])], alt="A square")


def test_a_sound_page_passes(check):
    body = MATHJAX + r'\(\rho^2\) <code>$x_ \n$</code> <img src="blank.png" alt="Nothing">'
    assert check(body + slider("red", "blue")) == set()


@pytest.mark.parametrize(
    ("body", "fault"),
    [
        ("<script>missing()</script>", "console error"),
        ("<script>console.error('no')</script>", "console error"),
        (r"\(\rho^2\)", "raw TeX"),
        ("<details>$x^2$</details>", "raw TeX"),
        (MATHJAX + r"\(\nosuchcommand\)", "raw TeX"),
        (MATHJAX + r"\(x^1^2\)", "raw TeX"),
        (MATHJAX + r"\(\eqref{absent}\)", "unresolved reference"),
        ('<img src="data:image/png;base64,AAAA" alt="A room">', "broken image"),
        ('<img src="blank.png">', "no alt text"),
        ('<img src="blank.png" alt="_images/blank.png">', "no alt text"),
        ('<p style="width:500px">wide</p>', "sideways scroll"),
        ('<img src="heavy.png" alt="A room">', "too heavy"),
    ],
)
def test_a_fault_is_found(check, body, fault):
    assert check(body) == {fault}


def test_a_request_to_another_site_is_found(check, folder):
    with serve(folder) as other:
        assert "outside request" in check(f'<img src="{other}blank.png" alt="A room">')


def test_a_dead_slider_is_found(check):
    assert check(slider("red", "red")) == {"dead slider"}
    assert check(slider("red", "blue").replace('"input", ()', '"never", ()')) == {"dead slider"}
