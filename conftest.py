"""Keep the search for doctests out of the book's scripts, for ``pytest --nbmake chapters``."""

collect_ignore_glob = ["chapters/*.py"]
