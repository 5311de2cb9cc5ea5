"""A Sphinx extension: the search finds a name like ``door_flow`` where it is defined.

That is the row of a table that starts with it. Names of one word are left to the
search of the text, since most are plain words too.
"""

import re

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.transforms import SphinxTransform

NAME = re.compile(r"[a-z]+(?:_[a-z]+)+")


class IndexKeys(SphinxTransform):
    default_priority = 500  # before Sphinx collects the index

    def apply(self) -> None:
        if "/reference/" not in self.env.docname:
            return
        for row in self.document.findall(nodes.row):
            names = [code.astext() for code in row[0].findall(nodes.literal)]
            if not names or row[0].astext() != ", ".join(names):
                continue
            for name in filter(NAME.fullmatch, names):
                if (label := f"key-{name}") not in self.document.ids:
                    row["ids"].append(label)
                    self.document.ids[label] = row
                    entry = "single", name, label, "main", None
                    row[0].append(addnodes.index(entries=[entry]))


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_transform(IndexKeys)
    return {"parallel_read_safe": True}
