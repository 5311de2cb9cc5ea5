"""Figures as embedded pictures, and a slider over them that needs no kernel and no network."""

import json
from base64 import b64encode
from collections.abc import Sequence
from html import escape
from io import BytesIO
from itertools import product
from typing import NamedTuple

import matplotlib.pyplot as plt
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from crowdlib._errors import InputError

FRAME_MILLISECONDS = 300

# Text that people supply must not be typeset as mathematics, by MathJax 2 or 3.
PLAIN_TEXT = "tex2jax_ignore mathjax_ignore"

_SCRIPT = """(() => {
  const root = document.currentScript.parentElement;
  const all = selector => [...root.querySelectorAll(selector)];
  const [ranges, outputs, frames, [button]] = ["input", "output", "img", "button"].map(all);
  const [range] = ranges;
  let timer = null;
  const show = () => {
    const index = ranges.reduce((sum, each) => sum * (+each.max + 1) + each.valueAsNumber, 0);
    frames.forEach((frame, i) => { frame.style.display = i == index ? "block" : "none"; });
    ranges.forEach((each, i) => {
      outputs[i].textContent = JSON.parse(each.dataset.values)[each.value];
      each.setAttribute("aria-valuetext", outputs[i].textContent);
    });
  };
  const stop = () => {
    clearInterval(timer);
    timer = null;
    if (button) button.textContent = "Play";
  };
  const advance = () => {
    range.value = (range.valueAsNumber + 1) % (+range.max + 1);
    show();
    if (range.value == range.max) stop();
  };
  ranges.forEach(each => each.addEventListener("input", () => { stop(); show(); }));
  button?.addEventListener("click", () => {
    if (timer) return stop();
    button.textContent = "Pause";
    timer = setInterval(advance, Number(root.dataset.interval));
    advance();
  });
  show();
})();"""


class Knob(NamedTuple):
    """One slider: what it sets, its stops as text, and the index of the first one shown."""

    label: str
    texts: Sequence[str]
    start: int = 0


def picture(figure: object) -> str:
    """A figure as the data address of a WebP image. The figure is closed."""
    if not isinstance(figure, Figure):
        raise InputError(
            f"draw must return a matplotlib Figure, not {type(figure).__name__}. "
            "End it with `return fig` (or `return ax.figure`)."
        )
    buffer = BytesIO()
    try:
        figure.set_facecolor("white")  # savefig would draw it twice, once for the layout
        FigureCanvasAgg(figure).print_webp(buffer, pil_kwargs={"quality": 82, "method": 2})
    finally:
        plt.close(figure)
    return "data:image/webp;base64," + b64encode(buffer.getvalue()).decode()


def settings(knobs: Sequence[Knob]) -> list[tuple[int, ...]]:
    """Every combination of the knobs' stops. The last knob turns fastest."""
    return list(product(*(range(len(knob.texts)) for knob in knobs)))


def image_html(
    address: str, alt: str, knobs: Sequence[Knob], setting: Sequence[int], shown: bool = True
) -> str:
    """One frame, whose alt text ends with the values that it shows."""
    values = (f"{knob.label}: {knob.texts[i]}" for knob, i in zip(knobs, setting, strict=True))
    text = f"{alt} ({', '.join(values)})"
    return (
        f'<img src="{address}" alt="{escape(text)}" '
        f'style="display:{"block" if shown else "none"};max-width:100%;margin:0 auto">'
    )


def slider_html(
    pictures: Sequence[str],
    knobs: Sequence[Knob],
    *,
    alt: str,
    caption: str | None = None,
    play: bool = False,
) -> str:
    """Range inputs over one picture for each of the :func:`settings`, in the page's own colours."""
    first = tuple(knob.start for knob in knobs)
    images = "".join(
        image_html(address, alt, knobs, setting, shown=setting == first)
        for address, setting in zip(pictures, settings(knobs), strict=True)
    )
    rows = "".join(_row_html(knob, play and place == 0) for place, knob in enumerate(knobs))
    return (
        f'<figure class="crowdlib-slider {PLAIN_TEXT}" data-interval="{FRAME_MILLISECONDS}" '
        f'style="margin:.5em 0">{images}{rows}'
        f"{f'<figcaption>{escape(caption)}</figcaption>' if caption else ''}"
        f"<script>{_SCRIPT}</script></figure>"
    )


def _row_html(knob: Knob, play: bool) -> str:
    button = (
        '<button type="button" style="font:inherit;color:inherit;background:none;cursor:pointer;'
        'border:1px solid;border-radius:.3em;min-width:4.2em;min-height:2.2em">Play</button>'
    )
    return (
        '<div style="display:flex;gap:.8em;align-items:center;max-width:36em;margin:.4em auto">'
        f"{button if play else ''}"
        '<label style="display:flex;flex:1;flex-wrap:wrap;gap:0 .8em;align-items:center;margin:0">'
        f"<span>{escape(knob.label)}</span>"
        f'<input type="range" min="0" max="{len(knob.texts) - 1}" value="{knob.start}" '
        # After Back, a browser would restore the thumb but not the picture.
        'autocomplete="off" '
        f'data-values="{escape(json.dumps(list(knob.texts)))}" '
        'style="flex:1 1 7em;min-width:0;height:2.2em"></label>'
        f'<output style="min-width:{max(map(len, knob.texts))}ch">'
        f"{escape(knob.texts[knob.start])}</output></div>"
    )
