"""Controls that work both in a running notebook and on a page without a kernel.

In a notebook they are ipywidgets, and each picture is drawn when it is first asked for. Where the
environment variable ``CROWDLIB_STATIC`` is set, as in the book's build, all pictures are drawn at
once and embedded under a plain HTML slider.
"""

import math
import os
from collections.abc import Callable, Iterable
from functools import cache
from html import escape
from numbers import Integral, Real
from typing import Any

import ipywidgets
import xarray
from IPython.display import HTML, display
from matplotlib.figure import Figure

from crowdlib._errors import InputError
from crowdlib._simulation.selection import time_index
from crowdlib.plot._densities import film
from crowdlib.plot._frames import FRAME_MILLISECONDS, PLAIN_TEXT, image_html, picture, slider_html

__all__ = ["animate", "slider"]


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
    stops = list(values)
    if not stops:
        raise InputError("values is empty. Give the slider at least one value.")
    texts = _as_text(stops)
    first = 0 if start is None else _position(start, stops, texts)
    if os.environ.get("CROWDLIB_STATIC"):
        pictures = [picture(draw(value)) for value in stops]
        page = slider_html(
            pictures, texts, label=label, alt=alt, caption=caption, start=first, play=play
        )
        display(HTML(page))
        return

    @cache
    def frame(index: int) -> str:
        return image_html(picture(draw(stops[index])), alt=alt, label=label, value=texts[index])

    display(_live_slider(frame, texts, label=label, caption=caption, start=first, play=play))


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


def _position(start: Any, values: list[Any], texts: list[str]) -> int:
    for index, value in enumerate(values):
        numbers = isinstance(value, Real) and isinstance(start, Real)
        if math.isclose(value, start, abs_tol=1e-12) if numbers else value == start:
            return index
    raise InputError(f"start must be one of the values ({', '.join(texts)}), not {start!r}.")


def _live_slider(
    frame: Callable[[int], str],
    texts: list[str],
    *,
    label: str,
    caption: str | None,
    start: int,
    play: bool,
) -> ipywidgets.VBox:
    # Calling frame here, and not through ipywidgets.interact, lets its errors fail the cell.
    image = ipywidgets.HTML(frame(start))
    control = ipywidgets.SelectionSlider(
        options=texts,
        index=start,
        description=label,
        continuous_update=False,
        style={"description_width": "initial"},
        layout={"width": "36em"},
    )

    def redraw(change: dict[str, Any]) -> None:
        try:
            image.value = frame(change["new"])
        except Exception as error:
            # A notebook only logs a callback's error, and the old picture would pass for new.
            image.value = f"<pre>{escape(f'{type(error).__name__}: {error}')}</pre>"
            raise

    control.observe(redraw, "index")
    row = [control]
    if play:
        player = ipywidgets.Play(value=start, max=len(texts) - 1, interval=FRAME_MILLISECONDS)
        ipywidgets.jslink((player, "value"), (control, "index"))
        row.insert(0, player)
    parts = [image, ipywidgets.HBox(row)]
    if caption:
        parts.append(ipywidgets.HTML(f'<div class="{PLAIN_TEXT}">{escape(caption)}</div>'))
    return ipywidgets.VBox(parts)
