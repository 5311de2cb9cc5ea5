"""Read notebooks in a stock JupyterLab, and list what a reader would find wrong with them."""

import json
import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager

from page_checks import RAW_MARKUP, visit

# Roles, directives, labels, links and tags that were not understood.
RAW_MARKDOWN = re.compile(
    r"\{[a-z]+(?::[a-z]+)?\}|:::|\([\w-]+\)=|\]\([\w#./]|</?(?:a|details|summary)\b|\*\*"
)

SETTINGS = {
    "notebook-extension/tracker": {"windowingMode": "none"},  # so that every cell is drawn
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
}

OPEN = """async path => {
  const kernelPreference = { shouldStart: false, shouldReuse: false };
  const factory = path.endsWith(".md") ? "Markdown Preview" : "Notebook";
  await jupyterapp.commands.execute("docmanager:open", { path, factory, kernelPreference });
}"""
CLOSE = """() => {
  for (const tab of [...jupyterapp.shell.widgets("main")]) if (tab.context) tab.dispose();
}"""

INSPECT = """() => {
  const all = selector => [...document.querySelectorAll(
    ":is(.jp-Notebook, .jp-MarkdownViewer) " + selector)];
  const prose = all(":is(.jp-RenderedMarkdown, .jp-RenderedHTML)").map(part => {
    const copy = part.cloneNode(true);
    copy.querySelectorAll("pre, code, script, style, mjx-container").forEach(e => e.remove());
    return copy.textContent;
  });
  return {
    prose: prose.join(" "),
    badMaths: all(":is(mjx-merror, mtext[mathcolor=red])").map(e => e.textContent),
    equationNumbers: all("mjx-labels").length,
    openFolds: all("details[open]").length,
    folds: all("details").length,
    pictures: all("img").filter(image => image.naturalWidth).length,
  };
}"""


@contextmanager
def lab_server(folder, home):
    """The address of a JupyterLab on loopback, which serves one folder and keeps state in home."""
    for name, values in SETTINGS.items():
        file = home / "settings" / "@jupyterlab" / f"{name}.jupyterlab-settings"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(values))
    places = {
        "JUPYTERLAB_SETTINGS_DIR": home / "settings",
        "JUPYTERLAB_WORKSPACES_DIR": home / "workspaces",
        "JUPYTER_DATA_DIR": home / "data",
        "JUPYTER_RUNTIME_DIR": home,
    }
    options = ["--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0"]
    options += ["--LabApp.extension_manager=readonly", f"--ServerApp.root_dir={folder}"]
    options += ["--LabApp.expose_app_in_browser=True"]
    command = [sys.executable, "-m", "jupyterlab", *options]
    with (
        (home / "log").open("w") as log,
        subprocess.Popen(command, env=os.environ | places, stderr=log) as server,
    ):
        try:
            while "Use Control-C" not in (home / "log").read_text():
                assert server.poll() is None, (home / "log").read_text()
                time.sleep(0.2)
            facts = json.loads(next(home.glob("jpserver-*.json")).read_text())
            yield facts["url"], facts["token"]
        finally:
            server.terminate()


@contextmanager
def lab_page(browser, site, token):
    """An empty JupyterLab. It is slow to load, so notebooks take turns in it."""
    path = f"lab/workspaces/w{time.monotonic_ns()}?token={token}"
    with visit(browser, site, path, "desktop") as (page, _):
        page.locator(".jp-Launcher").wait_for()
        yield page


@contextmanager
def opened(page, name):
    page.evaluate(OPEN, name)
    try:
        page.locator(":is(.jp-Notebook, .jp-MarkdownViewer) h1").wait_for()
        yield
    finally:
        page.evaluate(CLOSE)


def raw_markup(seen):
    raw = RAW_MARKUP.findall(seen["prose"]) + RAW_MARKDOWN.findall(seen["prose"])
    return [f"raw markup: {text}" for text in raw + seen["badMaths"]]


def faults_in_markdown(page, name, text, patience=60):
    with opened(page, name):
        deadline = time.monotonic() + patience  # mathematics and pictures come after the text
        while True:
            problems = raw_markup(seen := page.evaluate(INSPECT))
            if seen["pictures"] != text.count("!["):
                problems.append(f"only {seen['pictures']} pictures were drawn")
            if not problems or time.monotonic() > deadline:
                return problems
            page.wait_for_timeout(300)


def faults_in_lab(page, name, notebook, patience=60):
    text = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    solutions = sum("widgets.folded()" in cell.source for cell in notebook.cells)
    expected = {
        "equationNumbers": text.count(r"\tag{"),
        "folds": text.count("<details>") + solutions,
        "openFolds": 0,
    }
    with opened(page, name):
        deadline = time.monotonic() + patience  # cells and their mathematics are drawn one by one
        while True:
            seen = page.evaluate(INSPECT)
            problems = raw_markup(seen)
            problems += [
                f"{key}: {seen[key]}, not {n}" for key, n in expected.items() if seen[key] != n
            ]
            drawn = page.locator(".jp-Notebook .jp-Cell:has(.jp-Cell-inputWrapper)").count()
            if drawn < len(notebook.cells):
                problems.append(f"only {drawn} cells were drawn")
            if not problems or time.monotonic() > deadline:
                return problems
            page.wait_for_timeout(300)
