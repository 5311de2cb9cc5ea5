"""Pick times and crowds out of a result, or say why they are not there."""

import numpy as np
import xarray

from crowdlib._checks import finite
from crowdlib._errors import InputError


def check_result(result: object, *variables: str) -> None:
    """Refuse anything but a run that still has these variables, over time and crowd."""
    if not isinstance(result, xarray.Dataset):
        raise InputError(
            f"Expected a result of simulate, not {type(result).__name__}. "
            "Open a saved one with xarray.open_dataset."
        )
    for name in variables:
        if name not in result or not {"time", "crowd"} <= set(result[name].dims):
            raise InputError(
                f"The result has no {name} over time and crowd. Pass the whole result, "
                "and choose with the arguments time and crowd."
            )
    if not result.sizes["time"]:
        raise InputError("The result holds no saved time. Pass the whole result.")


def time_index(result: xarray.Dataset, time: float, name: str = "time") -> int:
    """The position of the saved time nearest to one within the run."""
    time, saved = finite(name, time), result["time"].values
    if not saved[0] - 1e-9 <= time <= saved[-1] + 1e-9:
        raise InputError(
            f"{name} must lie within the run, from {saved[0]:g} to {saved[-1]:g} s, "
            f"not at {time:g}."
        )
    return int(np.abs(saved - time).argmin())


def crowd_names(result: xarray.Dataset, crowd: str | None) -> list[str]:
    """The one crowd that was asked for, or all of them."""
    names = [str(name) for name in result["crowd"].values]
    if crowd is None:
        return names
    if crowd not in names:
        raise InputError(f"There is no crowd {crowd!r}. Choose from {', '.join(map(repr, names))}.")
    return [crowd]


def grid_aspect(result: xarray.Dataset) -> float:
    """The height over the width of the result's cells, which may be a part of the floor."""
    return result.sizes["y"] / result.sizes["x"]
