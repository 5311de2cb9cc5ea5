"""The progress bar of runs and sweeps."""

import os
from typing import Any


def progress_bar(show: bool | None, **options: Any) -> Any:
    """A tqdm bar. Unless told, it shows in terminals and live notebooks, not on a static page."""
    from tqdm.auto import tqdm

    if show is None and os.environ.get("CROWDLIB_STATIC"):
        show = False
    return tqdm(disable=None if show is None else not show, leave=False, **options)
