"""Controls that work both in a running notebook and on a page without a kernel.

In a notebook they are ipywidgets, and each picture is drawn when it is first asked for. Where the
environment variable ``CROWDLIB_STATIC`` is set, all pictures are drawn at once and embedded under
a plain HTML slider, as on the book's pages.
"""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from functools import cache
from html import escape
from io import StringIO
from numbers import Integral, Real
from typing import Any

import ipywidgets
import numpy as np
import xarray
from IPython.display import HTML, display
from matplotlib.figure import Figure

from crowdlib._errors import InputError
from crowdlib._results.selection import time_index
from crowdlib.plot._densities import film
from crowdlib.plot._frames import (
    FRAME_MILLISECONDS,
    PLAIN_TEXT,
    Knob,
    image_html,
    picture,
    settings,
    slider_html,
)

__all__ = ["animate", "book_values", "folded", "slider", "sliders"]


def slider(
    draw: Callable[[Any], Figure],
    values: Iterable[Any],
    *,
    label: str,
    alt: str,
    caption: str | None = None,
    start: Any = None,
    play: bool = False,
) -> None:
    """Show a figure above a slider that redraws it.

    Args:
        draw: Takes one of the values and returns a matplotlib figure.
        values: The slider's stops: numbers, or names.
        label: What the slider sets, with its unit. Like ``alt`` and ``caption``, plain text.
        alt: What the picture shows, for readers who cannot see it.
        caption: A sentence or two to stand under the slider.
        start: The value to show first. By default, the first one.
        play: Whether to add a button that steps through the values.

    >>> import matplotlib.pyplot as plt
    >>> def draw(slope):
    ...     fig, ax = plt.subplots()
    ...     ax.plot([0, 1], [0, slope])
    ...     return fig
    >>> slider(draw, [1, 2, 3], label="slope", alt="A straight line")  # doctest: +ELLIPSIS
    VBox(...)
    """
    starts = None if start is None else [start]
    sliders(draw, {label: values}, alt=alt, caption=caption, start=starts, play=play)


def sliders(
    draw: Callable[..., Figure],
    values: Mapping[str, Iterable[Any]],
    *,
    alt: str,
    caption: str | None = None,
    start: Sequence[Any] | None = None,
    play: bool = False,
) -> None:
    """Like :func:`slider`, with one slider for each of the arguments of ``draw``.

    ``values`` maps each slider's label to its stops, and ``start`` has one value for each. A page
    without a kernel holds a picture for every combination, so keep the stops few.

    >>> import matplotlib.pyplot as plt
    >>> def draw(left, right):
    ...     return plt.subplots()[1].plot([left, right])[0].figure
    >>> sliders(draw, {"left": [0, 1], "right": [2, 3]}, alt="A line")  # doctest: +ELLIPSIS
    VBox(...)
    """
    stops = [list(own) for own in values.values()]
    if not stops or not all(stops):
        raise InputError("values is empty. Give each slider at least one value.")
    if start is not None and (not np.iterable(start) or len(start) != len(stops)):
        raise InputError(f"start must list one value for each of the {len(stops)} sliders.")
    knobs = [
        Knob(label, _as_text(own), 0 if start is None else _position(start[place], own))
        for place, (label, own) in enumerate(zip(values, stops, strict=True))
    ]

    @cache
    def drawn(setting: tuple[int, ...]) -> str:
        return picture(draw(*(own[index] for own, index in zip(stops, setting, strict=True))))

    def as_page() -> str:
        drawn.cache_clear()
        pictures = [drawn(setting) for setting in settings(knobs)]
        return slider_html(pictures, knobs, alt=alt, caption=caption, play=play)

    if os.environ.get("CROWDLIB_STATIC"):
        display(HTML(as_page()))
    else:
        box = _live_sliders(drawn, knobs, alt=alt, caption=caption, play=play)
        box.as_page = as_page  # for the book's build
        display(box)


@contextmanager
def folded() -> Iterator[None]:
    """Fold away what is printed inside, so that running a notebook gives no answer away.

    A page folds the whole cell, so with ``CROWDLIB_STATIC`` the text is printed as usual.

    >>> with folded():
    ...     print(6 * 7)
    <IPython.core.display.HTML object>
    """
    if os.environ.get("CROWDLIB_STATIC"):
        yield
        return
    printed = StringIO()
    try:
        with redirect_stdout(printed):
            yield
    finally:
        text = f'<pre class="{PLAIN_TEXT}">{escape(printed.getvalue())}</pre>'
        display(HTML(f"<details><summary>The solution’s output</summary>{text}</details>"))


def book_values(namespace: Mapping[str, Any], /, **usual: Any) -> Callable[..., bool]:
    """Guard the checks of a notebook that hold only for the book's parameters.

    Give it the notebook's ``globals()`` and the book's values. The function that it returns says
    whether the named parameters, or all, have those values, and prints why if they do not.

    >>> as_in_book = book_values({"beta": 0, "people": 300}, beta=0.178, people=300)
    >>> as_in_book("people")
    True
    >>> as_in_book()
    Check skipped: it and the text about it hold for the book's beta = 0.178, and you set 0.
    False
    """

    def as_in_book(*names: str) -> bool:
        changes = [
            f"{name} = {usual[name]}, and you set {namespace[name]}"
            for name in names or usual
            if not np.array_equal(namespace[name], usual[name])
        ]
        if changes:
            print(f"Check skipped: it and the text about it hold for the book's {changes[0]}.")
        return not changes

    return as_in_book


def animate(
    result: xarray.Dataset,
    *,
    alt: str,
    caption: str | None = None,
    frames: int = 21,
    start: float | None = None,
) -> None:
    """Show a run's densities, in people/m², above a time slider with a play button.

    At most ``frames`` saved times are shown, evenly spread from the first to the last, on one
    colour scale. The one nearest to ``start``, in s, is shown first. ``alt`` and ``caption`` are as
    in :func:`slider`.

    >>> import crowdlib as cl
    >>> result = cl.simulate(cl.load_scenario("one_crowd").replace({"duration": 5}))
    >>> animate(result, alt="A crowd sets off for the door")  # doctest: +ELLIPSIS
    VBox(...)
    """
    draw, times = film(result, frames)
    first = None if start is None else times[time_index(xarray.Dataset({"time": times}), start)]
    slider(draw, times, label="time (s)", alt=alt, caption=caption, start=first, play=True)


def _as_text(values: list[Any]) -> list[str]:
    """The values with the fewest digits, from four up, that tell them apart."""
    for digits in range(4, 18):
        texts = [
            f"{value:.{digits}g}"
            if isinstance(value, Real) and not isinstance(value, Integral)
            else str(value)
            for value in values
        ]
        if len(set(texts)) == len(texts):
            return texts
    raise InputError("values holds the same value twice. Give each one once.")


def _position(start: Any, values: list[Any]) -> int:
    for index, value in enumerate(values):
        numbers = isinstance(value, Real) and isinstance(start, Real)
        if math.isclose(value, start, abs_tol=1e-12) if numbers else value == start:
            return index
    texts = ", ".join(_as_text(values))
    raise InputError(f"start must be one of the values ({texts}), not {start!r}.")


def _live_sliders(
    drawn: Callable[[tuple[int, ...]], str],
    knobs: list[Knob],
    *,
    alt: str,
    caption: str | None,
    play: bool,
) -> ipywidgets.VBox:
    controls = [
        ipywidgets.SelectionSlider(
            options=knob.texts,
            index=knob.start,
            description=knob.label,
            style={"description_width": "initial"},
            layout={"width": "36em"},
        )
        for knob in knobs
    ]

    def frame() -> str:
        setting = tuple(control.index for control in controls)
        return image_html(drawn(setting), alt, knobs, setting)

    # Calling frame here, and not through ipywidgets.interact, lets its errors fail the cell.
    image = ipywidgets.HTML(frame())

    def redraw(change: dict[str, Any]) -> None:
        try:
            image.value = frame()
        except Exception as error:
            # A notebook only logs a callback's error, and the old picture would pass for new.
            image.value = f"<pre>{escape(f'{type(error).__name__}: {error}')}</pre>"
            raise

    for control in controls:
        control.observe(redraw, "index")
    rows = [[control] for control in controls]
    if play:
        last = len(knobs[0].texts) - 1
        player = ipywidgets.Play(value=knobs[0].start, max=last, interval=FRAME_MILLISECONDS)
        ipywidgets.jslink((player, "value"), (controls[0], "index"))
        rows[0].insert(0, player)
    parts = [image, *map(ipywidgets.HBox, rows)]
    if caption:
        parts.append(ipywidgets.HTML(f'<div class="{PLAIN_TEXT}">{escape(caption)}</div>'))
    return ipywidgets.VBox(parts)
