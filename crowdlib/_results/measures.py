"""Numbers that sum up a result."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from crowdlib._checks import positive
from crowdlib._errors import InputError
from crowdlib._simulation.setup import EVERYONE

if TYPE_CHECKING:
    import xarray


def evacuation_time(
    result: "xarray.Dataset", fraction: float = 0.99, *, crowd: str | None = None
) -> float:
    """The seconds until a fraction of the people have left; infinite if the run ends first.

    The people are those inside at the start and all who arrive during the run, of one ``crowd``
    or of all. The time is interpolated between saved times or, where that would be off by over
    0.01%, between the result's finer counts. A density thins out but never ends, so a fraction of
    1 means all but one in a million.

    >>> from crowdlib import simulate
    >>> evacuation_time(simulate("intersection", progress=False))  # a run of only 50 s
    inf
    """
    if positive("fraction", fraction) > 1:
        raise InputError(f"fraction must be at most 1, not {fraction:g}. For 99%, write 0.99.")
    names = _crowds(result, None if crowd is None else [crowd])
    counts = result[["inside", "waiting", "exited"]].sel(crowd=names).sum("crowd")
    gone, times = counts.exited.sum("exit").values, counts.time.values
    goal = min(fraction, EVERYONE) * (gone[-1] + float(counts.inside[-1] + counts.waiting[-1]))
    time = _time_to_reach(goal, times, gone)
    if "exited_before" not in result or time == math.inf:
        return time
    moments, first = np.unique((times[:, None] - result["lag"].values).ravel(), return_index=True)
    before = result["exited_before"].sel(crowd=names).sum("crowd").transpose("time", "lag")
    within = moments >= times[0]
    finer = _time_to_reach(goal, moments[within], before.values.ravel()[first][within])
    return time if math.isclose(time, finer, rel_tol=1e-4) else finer


def _time_to_reach(goal: float, times: np.ndarray, gone: np.ndarray) -> float:
    reached = np.flatnonzero(gone >= goal)
    if not len(reached):
        return math.inf
    around = slice(max(reached[0] - 1, 0), reached[0] + 1)
    return float(np.interp(goal, gone[around], times[around]))


def overlapping_coefficient(
    result: "xarray.Dataset", *, crowds: Sequence[str] | None = None
) -> "xarray.DataArray":
    """OVL = ∫ min(ρᴬ / ∫ρᴬ, ρᴮ / ∫ρᴮ) dx at each saved time: 0 if apart, 1 if alike.

    ``crowds`` names the two to compare where there are more. OVL is NaN while either is absent.

    >>> from crowdlib import simulate
    >>> float(overlapping_coefficient(simulate("intersection", progress=False)).sel(time=0))
    0.0
    """
    names = _crowds(result, crowds)
    if len(names) != 2:
        raise InputError(f"The overlap is between two crowds, not {names}. Name two with crowds=.")
    density = result.density.sel(crowd=names)
    people = density.sum(("y", "x"))
    shares = density / people.where(people > 0)
    overlap = shares.min("crowd", skipna=False).sum(("y", "x"), skipna=False)
    overlap.attrs = {"units": "1", "long_name": "overlapping coefficient"}
    return overlap.rename("overlapping_coefficient")


def _crowds(result: "xarray.Dataset", names: Sequence[str] | None) -> list[str]:
    if "exited" not in getattr(result, "data_vars", ()):
        raise InputError("result must be a dataset from simulate, or from xarray.open_dataset.")
    known = [str(name) for name in np.atleast_1d(result.crowd)]
    if "crowd" not in result.dims:
        raise InputError("result has lost its crowd dimension. Pass it whole, and name the crowd.")
    for name in names or ():
        if name not in known:
            raise InputError(f"No crowd is named {name!r}. The crowds are {', '.join(known)}.")
    return known if names is None else list(names)
