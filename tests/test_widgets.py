"""The slider, as ipywidgets and as plain HTML."""

from html import escape

import matplotlib.pyplot as plt
import numpy as np
import pytest
from page_checks import serve, visit
from playwright.sync_api import expect

import crowdlib as cl
from crowdlib import widgets

ODD_TEXT = '<b>"$x_" & </script>'


def line(slope):
    fig, ax = plt.subplots(figsize=(2, 1))
    ax.plot([0, 1], [0, slope])
    return fig


@pytest.fixture
def show(monkeypatch):
    """Make a slider and return what it displays."""

    def shown(draw=line, values=(1, 2, 3), *, static=False, **options):
        outputs = []
        monkeypatch.setattr(widgets, "display", outputs.append)
        monkeypatch.setenv("CROWDLIB_STATIC", "1" if static else "")
        widgets.slider(draw, values, **{"label": "slope", "alt": "A line"} | options)
        (output,) = outputs
        return output

    return shown


def parts(box):
    image, row = box.children[:2]
    return image, row.children[-1]


def test_a_live_slider_draws_each_value_once_and_when_asked(show):
    drawn = []
    image, slider = parts(show(lambda value: drawn.append(value) or line(value), start=2))
    first = image.value
    slider.index = 2
    assert image.value != first
    slider.index = 1
    assert (image.value, drawn) == (first, [2, 3])
    assert not plt.get_fignums()


@pytest.mark.parametrize("static", [False, True])
def test_an_error_in_the_first_picture_fails_the_cell(show, static):
    with pytest.raises(ZeroDivisionError):
        show(lambda value: line(1 / value), [0, 1], static=static)


def test_a_later_error_is_raised_and_replaces_the_picture(show):
    image, slider = parts(show(lambda value: line(1 / value), [1, 0]))
    with pytest.raises(ZeroDivisionError):
        slider.index = 1
    assert "ZeroDivisionError" in image.value
    assert "<img" not in image.value


def test_values_get_the_digits_that_tell_them_apart(show):
    _, slider = parts(show(values=np.linspace(0, 0.4, 5), start=0.3))
    assert (slider.options, slider.value) == (("0", "0.1", "0.2", "0.3", "0.4"), "0.3")
    assert parts(show(values=[1.00001, 1.00002]))[1].options == ("1.00001", "1.00002")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": []}, "at least one"),
        ({"values": [1, 1.0]}, "twice"),
        ({"start": 7}, r"\(1, 2, 3\), not 7"),
        ({"draw": lambda value: None}, "return fig"),
    ],
)
def test_bad_input_is_named(show, options, message):
    with pytest.raises(cl.InputError, match=message):
        show(**options)


def test_static_sliders_keep_text_as_text_and_move_separately(show, chromium):
    odd = show(static=True, label=ODD_TEXT, alt=ODD_TEXT, caption=ODD_TEXT, start=2)
    with chromium.new_page() as page:
        page.set_content(odd.data + show(static=True).data)
        first, second = page.locator("figure").all()
        page.get_by_label(ODD_TEXT).press("ArrowRight")
        expect(first.locator("img:visible")).to_have_attribute("alt", f"{ODD_TEXT} ({ODD_TEXT}: 3)")
        expect(first.locator("figcaption")).to_have_text(ODD_TEXT)
        expect(first.locator("output")).to_have_text("3")
        expect(second.locator("output")).to_have_text("1")


def test_thumb_and_picture_agree_after_the_browser_goes_back(show, chromium, tmp_path):
    (tmp_path / "slider.html").write_text(show(static=True).data, encoding="utf-8")
    (tmp_path / "next.html").write_text("Another page")
    with serve(tmp_path) as site, visit(chromium, site, "slider.html", "desktop") as (page, _):
        page.locator("input").press("End")
        page.goto(site + "next.html")
        page.go_back()
        page.wait_for_timeout(500)  # a browser restores its forms once the page has loaded
        slope = int(page.locator("input").input_value()) + 1
        expect(page.locator("img:visible")).to_have_attribute("alt", f"A line (slope: {slope})")


def test_play_runs_to_the_end_and_can_be_paused(show, chromium):
    with chromium.new_page() as page:
        page.clock.install(time=0)
        page.clock.pause_at(3600)
        page.set_content(show(values=range(6), static=True, play=True).data)
        button, value = page.locator("button"), page.locator("output")
        button.click()
        expect(button).to_have_text("Pause")
        button.click()
        page.clock.run_for(9000)
        expect(value).to_have_text("1")
        button.click()
        page.clock.run_for(9000)
        expect(value).to_have_text("5")
        expect(button).to_have_text("Play")


@pytest.fixture
def outputs(monkeypatch):
    monkeypatch.setenv("CROWDLIB_STATIC", "")
    monkeypatch.setattr(widgets, "display", (shown := []).append)
    return shown


def test_two_live_sliders_each_set_their_own_argument(outputs):
    drawn = []
    values = {"a": [1, 2, 3], "b": [10, 20]}
    widgets.sliders(lambda *both: drawn.append(both) or line(1), values, alt="", start=(2, 10))
    _, first, second = outputs[0].children
    second.children[0].index = 1
    first.children[0].index = 0
    assert drawn == [(2, 10), (2, 20), (1, 20)]
    with pytest.raises(cl.InputError, match="each of the 2 sliders"):
        widgets.sliders(line, values, alt="", start=2)


def test_two_static_sliders_show_the_picture_of_both_values(outputs, monkeypatch, chromium):
    monkeypatch.setenv("CROWDLIB_STATIC", "1")
    widgets.sliders(lambda a, b: line(b / a), {"a": [1, 2, 3], "b": [10, 20]}, alt="A line")
    widgets.slider(line, [10], label="slope", alt="A line")
    with chromium.new_page() as page:
        page.set_content(outputs[0].data + outputs[1].data)
        page.locator("input").nth(0).press("ArrowRight")
        page.locator("input").nth(1).press("End")
        both, single = page.locator("img:visible").all()
        expect(both).to_have_attribute("alt", "A line (a: 2, b: 20)")
        assert both.get_attribute("src") == single.get_attribute("src")


def test_folded_text_stays_text_and_survives_an_error(outputs, capsys):
    with pytest.raises(ZeroDivisionError), widgets.folded():
        print(ODD_TEXT)
        print(1 / 0)
    assert capsys.readouterr().out == ""
    assert outputs[0].data.startswith("<details>") and escape(ODD_TEXT) in outputs[0].data
