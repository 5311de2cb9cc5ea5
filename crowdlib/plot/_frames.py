"""Figures as embedded pictures, and a slider over them that needs no kernel and no network."""

from base64 import b64encode
from collections.abc import Sequence
from html import escape
from io import BytesIO

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from crowdlib._errors import InputError

FRAME_MILLISECONDS = 300

# Text that people supply must not be typeset as mathematics, by MathJax 2 or 3.
PLAIN_TEXT = "tex2jax_ignore mathjax_ignore"

_SCRIPT = """(() => {
  const root = document.currentScript.parentElement;
  const [range, button, output] = ["input", "button", "output"].map(s => root.querySelector(s));
  const frames = [...root.querySelectorAll("img")];
  let timer = null;
  const show = () => {
    frames.forEach((frame, i) => { frame.style.display = i == range.value ? "block" : "none"; });
    output.textContent = frames[range.value].dataset.value;
    range.setAttribute("aria-valuetext", output.textContent);
  };
  const stop = () => {
    clearInterval(timer);
    timer = null;
    if (button) button.textContent = "Play";
  };
  const advance = () => {
    range.value = (range.valueAsNumber + 1) % frames.length;
    show();
    if (range.value == range.max) stop();
  };
  range.addEventListener("input", () => { stop(); show(); });
  button?.addEventListener("click", () => {
    if (timer) return stop();
    button.textContent = "Pause";
    timer = setInterval(advance, Number(root.dataset.interval));
    advance();
  });
  show();
})();"""


def picture(figure: object) -> str:
    """A figure as the data address of a WebP image. The figure is closed."""
    if not isinstance(figure, Figure):
        raise InputError(
            f"draw must return a matplotlib Figure, not {type(figure).__name__}. "
            "End it with `return fig` (or `return ax.figure`)."
        )
    buffer = BytesIO()
    try:
        figure.savefig(buffer, format="webp", facecolor="white", pil_kwargs={"quality": 82})
    finally:
        plt.close(figure)
    return "data:image/webp;base64," + b64encode(buffer.getvalue()).decode()


def image_html(address: str, *, alt: str, label: str, value: str, shown: bool = True) -> str:
    """One frame, whose alt text ends with the value that it shows."""
    return (
        f'<img src="{address}" alt="{escape(f"{alt} ({label}: {value})")}" '
        f'data-value="{escape(value)}" '
        f'style="display:{"block" if shown else "none"};max-width:100%;margin:0 auto">'
    )


def slider_html(
    pictures: Sequence[str],
    values: Sequence[str],
    *,
    label: str,
    alt: str,
    caption: str | None = None,
    start: int = 0,
    play: bool = False,
) -> str:
    """A range input over pictures. Its text takes the colour of the page around it."""
    images = "".join(
        image_html(address, alt=alt, label=label, value=value, shown=index == start)
        for index, (address, value) in enumerate(zip(pictures, values, strict=True))
    )
    button = (
        '<button type="button" style="font:inherit;color:inherit;background:none;cursor:pointer;'
        'border:1px solid;border-radius:.3em;min-width:4.2em;min-height:2.2em">Play</button>'
    )
    return (
        f'<figure class="crowdlib-slider {PLAIN_TEXT}" data-interval="{FRAME_MILLISECONDS}" '
        f'style="margin:.5em 0">{images}'
        '<div style="display:flex;gap:.8em;align-items:center;max-width:36em;margin:.4em auto">'
        f"{button if play else ''}"
        '<label style="display:flex;flex:1;flex-wrap:wrap;gap:0 .8em;align-items:center;margin:0">'
        f"<span>{escape(label)}</span>"
        f'<input type="range" min="0" max="{len(values) - 1}" value="{start}" '
        'style="flex:1 1 7em;min-width:0;height:2.2em"></label>'
        f'<output style="min-width:{max(map(len, values))}ch">{escape(values[start])}</output>'
        "</div>"
        f"{f'<figcaption>{escape(caption)}</figcaption>' if caption else ''}"
        f"<script>{_SCRIPT}</script></figure>"
    )
