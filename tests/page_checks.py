"""Read a page in a browser and list what a reader would find wrong with it."""

import re
import threading
from contextlib import contextmanager, suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

WIDTHS = {"desktop": 1440, "phone": 375}
MAX_BYTES = 5_000_000

# Commands, sub- and superscripts between dollars, and MyST roles that were not understood.
RAW_MARKUP = re.compile(r"\\[A-Za-z]{2,}|\\[(\[]|\$\$|\$[^\s$][^$\n]*(?<! )\$|\{[a-z:]+\}`")

INSPECT = """async () => {
  document.querySelectorAll("article details").forEach(fold => { fold.open = true; });
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;
  const images = [...document.images];
  await Promise.allSettled(images.map(image => image.decode()));
  const prose = (document.querySelector("article") ?? document.body).cloneNode(true);
  prose.querySelectorAll("pre, code, script, style, mjx-container").forEach(part => part.remove());
  const texts = selector => [...document.querySelectorAll(selector)].map(e => e.textContent);
  const name = image => image.src.slice(-40);
  return {
    prose: prose.textContent,
    maths: texts("mjx-assistive-mml").join(" "),
    badMaths: texts("merror, mtext[mathcolor=red]"),
    broken: images.filter(image => !image.naturalWidth).map(name),
    // Sphinx fills a missing alt text with the file's name.
    mute: images.filter(image => /^\\s*$|\\.(png|svg|jpe?g|gif|webp)$/.test(image.alt)).map(name),
    cutCode: [...document.querySelectorAll(".cell_input pre")]
      .filter(code => code.scrollWidth > code.clientWidth + 1).map(code => code.textContent),
    excess: document.documentElement.scrollWidth - document.documentElement.clientWidth,
    pictureBytes: performance.getEntriesByType("resource")
      .filter(entry => entry.initiatorType == "img")
      .reduce((sum, entry) => sum + entry.decodedBodySize, 0),
    pageBytes: performance.getEntriesByType("navigation")[0].decodedBodySize,
  };
}"""


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *args):
        pass

    def handle(self):
        with suppress(ConnectionError):  # a page was closed while it loaded
            super().handle()


@contextmanager
def serve(folder):
    """The address of a server for the folder, on loopback."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


@contextmanager
def visit(browser, site, path, width):
    """The open page, and a list that gathers its errors. Outside requests are stopped."""
    problems = []

    def refuse(route):
        problems.append(f"outside request: {route.request.url}")
        route.abort()

    def listen(message):
        if message.type == "error":
            problems.append(f"console error: {message.text} {message.location['url']}")

    with browser.new_page(viewport={"width": WIDTHS[width], "height": 900}) as page:
        page.set_default_timeout(60_000)
        page.route(re.compile(f"^(?!{re.escape(site)})"), refuse)  # a pattern is matched sooner
        page.on("console", listen)
        page.on("pageerror", lambda error: problems.append(f"console error: {error}"))
        page.goto(site + path)
        yield page, problems


def faults(page, width):
    """What is wrong with an open page, with its folded parts open and its sliders moved."""
    seen = page.evaluate(INSPECT)
    problems = [f"raw TeX: {text}" for text in RAW_MARKUP.findall(seen["prose"])]
    problems += [f"raw TeX: {text}" for text in seen["badMaths"]]
    problems += [f"broken image: {name}" for name in seen["broken"]]
    problems += [f"no alt text: {name}" for name in seen["mute"]]
    if "???" in seen["prose"] + seen["maths"]:
        problems.append("unresolved reference: (???)")
    if seen["excess"] > 0:
        problems.append(f"sideways scroll: {seen['excess']} px")
    if width == "desktop":
        problems += [f"code wider than the column: {code[:60]}" for code in seen["cutCode"]]
    if (size := seen["pageBytes"] + seen["pictureBytes"]) > MAX_BYTES:
        problems.append(f"too heavy: {size} bytes with its pictures")
    for figure in page.locator("figure:has(input[type=range])").all():
        for label in figure.locator("label").all():
            if not slider_works(figure, label.locator("input")):
                problems.append(f"dead slider: {label.inner_text()}")
    return problems


def slider_works(figure, slider):
    """Whether the keyboard brings up more than one picture, and always just one at a time."""
    pictures = set()
    for key in "Home", "ArrowRight", "End":
        slider.press(key)
        shown = figure.locator("img:visible")
        if shown.count() != 1:
            return False
        pictures.add(shown.get_attribute("src"))
    return len(pictures) > 1
