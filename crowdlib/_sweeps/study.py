"""Run a scenario over a grid of its keys, on local cores or on a Dask cluster."""

import itertools
import math
import os
import warnings
from collections.abc import Iterable, Mapping
from contextlib import closing
from numbers import Real
from typing import Any

import numpy as np
import xarray

import crowdlib
from crowdlib._errors import InputError, InputWarning, interruptible
from crowdlib._models.parameters import Parameters
from crowdlib._results.variables import VARIABLES
from crowdlib._runs.progress import progress_bar
from crowdlib._scenario.loading import load_scenario
from crowdlib._scenario.schema import Scenario
from crowdlib._sweeps.cases import COUNTS, GAME_MEASURES, MEASURES, Record, Store, failure
from crowdlib._sweeps.workers import locally, on_cluster

MAX_CASES = 100_000
_UNITS = {
    "s": "duration since until save_every time_step gap_tolerance",
    "m": "cell_size radius",
    "m/s": "free_speed",
    "m^4": "alpha discomfort",
    "people": "people",
    "people/m^2": "density max_density gamma",
    "people/(m s)": "rate",
    "rad": "angle",
    "1": "speed_factor",
}


def sweep(
    scenario: "Scenario | str | os.PathLike[str] | xarray.Dataset",
    grid: Mapping[str, Iterable[Any]],
    *,
    client: Any = None,
    store: "str | os.PathLike[str] | None" = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> xarray.Dataset:
    """Run a scenario for every combination of some of its keys, and collect the measures.

    A case that fails does not stop the others: its measures are NaN, its ``error`` says why, and
    one ``RuntimeWarning`` reports the failures at the end. Leaving Region 1 gives no warning here,
    since ``region`` records it. If no case is a valid scenario, :class:`InputError` is raised.

    Args:
        scenario: A :class:`Scenario`, or anything that :func:`load_scenario` reads.
        grid: The values to try for each key, named as in :meth:`Scenario.replace`.
        client: A ``dask.distributed.Client``, or a scheduler's address (the ``cluster`` extra).
            Workers need the same version of crowdlib, and no files. By default the cases run on
            this machine's cores.
        store: A folder in which each case is kept as it finishes. A case is skipped if its whole
            scenario and crowdlib's source code match a kept one. Failures are tried again.
        workers: The number of local processes; by default, one for each core. They take a few
            seconds to start, so 1, which starts none, is quicker for a very small study.
        progress: Whether to show a progress bar, as in :func:`simulate`.

    Returns:
        A dataset with a dimension for each key, labelled by its values (as text, unless all are
        numbers), and with these variables:

        - ``evacuation_time`` (s, for 99%), ``left_region_1`` and ``standstill`` (s), infinite if
          never reached;
        - ``peak_density`` (people/m²), ``region`` and ``nash_gap`` (s), the worst of the run;
        - ``overlap`` of two crowds, and the people ``inside``, ``entered``, ``waiting`` (by crowd)
          and ``exited`` (by crowd and exit), at its end;
        - ``crossed`` (by crowd and line), the net count at its end, if there are counting lines;
        - ``game_gap`` and ``game_rounds``, if any case anticipates; NaN in the others;
        - ``stopped``, true if ``numerics.on_inconsistency: stop`` ended the run early. Its region,
          gap and peak density are then those so far, and what needs the whole run is NaN;
        - ``error`` and ``warning``, as text, and ``reused``, true if taken from the store.

    >>> study = sweep("imo_4", {"crowds.A.start.0.people": [20, 40]}, workers=1)
    >>> study.exited.sum(["crowd", "exit"]).round().values.tolist()
    [20.0, 40.0]
    """
    base = load_scenario(scenario)
    values = _values(grid)
    coords = {key: _coordinate(key, items) for key, items in values.items()}
    if workers is not None and client is not None:
        raise InputError("workers counts local processes. Leave it out when giving a client.")
    if workers is not None and not (isinstance(workers, int | np.integer) and workers > 0):
        raise InputError(f"workers must be a whole number above zero, not {workers!r}.")

    cases: list[str | InputError] = []
    laws, sources = set(), set[str]()
    for combination in itertools.product(*values.values()):
        try:
            case = base.replace(dict(zip(values, combination, strict=True)))
            cases.append(case.to_yaml())
            laws.add(case.model.penalty and case.model.penalty.law)
            sources.update(_rates_over_areas(case))
        except InputError as error:
            cases.append(error)
    texts = list(dict.fromkeys(case for case in cases if isinstance(case, str)))
    if not texts:
        raise InputError(f"No case of the sweep is valid. In the first, {cases[0]}")
    if "model.penalty.beta" in coords and laws in ({"squared"}, {"linear"}):
        coords["model.penalty.beta"].attrs["units"] = "m^4" if "squared" in laws else "m^2"
    for key in sources & set(coords):
        if coords[key].attrs:
            coords[key].attrs["units"] = "people/(m^2 s)"

    records = _records(texts, None if store is None else Store(store), client, workers, progress)
    study = _dataset(coords, [records[c] if isinstance(c, str) else failure(c) for c in cases])
    study.attrs = {"crowdlib_version": crowdlib.__version__, "scenario": base.to_yaml()}
    _report(study.warning, "gave a warning", InputWarning)
    _report(study.error, "failed", RuntimeWarning)
    return study


def _rates_over_areas(scenario: Scenario) -> list[str]:
    return [
        f"crowds.{name}.inflows.{number}.rate"
        for name, crowd in scenario.crowds.items()
        for number, inflow in enumerate(crowd.inflows)
        if inflow.area
    ]


def _values(grid: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    if not isinstance(grid, Mapping) or not grid:
        raise InputError("grid must map keys to lists, as in {'model.penalty.beta': [0.1, 0.2]}.")
    values = {}
    for key, given in grid.items():
        items = np.asarray(given).tolist() if hasattr(given, "__array__") else given
        if isinstance(items, str | Mapping | Parameters) or not isinstance(items, Iterable):
            raise InputError(f"{key} needs a list of values, as in [{given!r}].")
        values[key] = list(itertools.islice(items, MAX_CASES + 1))
        if not values[key]:
            raise InputError(f"{key} has no values. Give some, or leave the key out.")
    for key, later in itertools.combinations(values, 2):
        if str(key).startswith(f"{later}."):
            raise InputError(f"{later} would overwrite {key}. Put {later} first.")
    if math.prod(map(len, values.values())) > MAX_CASES:
        raise InputError(f"A sweep has at most {MAX_CASES:,} cases. Use fewer values or split it.")
    return values


def _coordinate(key: str, items: list[Any]) -> xarray.Variable:
    numeric = all(isinstance(item, Real) for item in items)
    labels = items if numeric else [str(item) for item in items]
    if len(set(labels)) < len(labels):
        raise InputError(f"{key} has a value twice. Remove the repeat.")
    last = str(key).rpartition(".")[2]
    units = next((unit for unit, names in _UNITS.items() if last in names.split()), None)
    return xarray.Variable([key], np.array(labels), {"units": units} if numeric and units else {})


def _records(
    texts: list[str], store: Store | None, client: Any, workers: int | None, progress: bool | None
) -> dict[str, Record]:
    """Each scenario's record, from the store or from a run."""
    kept = {text: store.get(text) for text in texts} if store else {}
    records = {text: record | {"reused": True} for text, record in kept.items() if record}
    if len(records) == len(texts):
        return records
    to_do = [text for text in texts if text not in records]
    with (
        interruptible(),
        closing(locally(to_do, workers) if client is None else on_cluster(to_do, client)) as done,
        progress_bar(progress, total=len(texts), initial=len(records), unit="case") as bar,
    ):
        for text, record in done:
            records[text] = record
            if store and "error" not in record:
                store.put(text, record)
            bar.update()
    return records


def _dataset(coords: dict[str, xarray.Variable], records: list[Record]) -> xarray.Dataset:
    keys, shape = tuple(coords), tuple(map(len, coords.values()))
    names = {
        axis: list(dict.fromkeys(name for record in records for name in record.get(axis, ())))
        for axis in ("crowd", "exit", "line")
    }
    if not names["line"]:
        del names["line"]
    variables: dict[str, Any] = {}

    def add(name: str, values: Any, axes: tuple[str, ...] = (), **attrs: str) -> None:
        array = np.array(values)
        variables[name] = (keys + axes, array.reshape(shape + array.shape[1:]), attrs)

    games = any("game_gap" in record for record in records)
    for name, (units, meaning) in (MEASURES | GAME_MEASURES if games else MEASURES).items():
        add(name, [r.get(name, np.nan) for r in records], units=units, long_name=meaning)
    for name in COUNTS:  # cases may differ in their crowds, exits and lines; an absent one is NaN
        axes, _, units, meaning = VARIABLES[name]
        if not set(axes) <= set(names):
            continue
        counts = np.full([len(records), *(len(names[axis]) for axis in axes)], np.nan)
        for row, record in zip(counts, records, strict=True):
            if name in record:
                places = ([names[axis].index(item) for item in record[axis]] for axis in axes)
                row[np.ix_(*places)] = record[name]
        add(name, counts, axes, units=units, long_name=f"{meaning}, at the end")
    add("error", [r.get("error", "") for r in records], long_name="why the case failed")
    add("warning", [r.get("warning", "") for r in records], long_name="warnings about its input")
    stopped = [r.get("stopped", False) for r in records]
    add("stopped", stopped, units="1", long_name="ended early by numerics.on_inconsistency")
    add("reused", ["reused" in r for r in records], units="1", long_name="taken from the store")
    return xarray.Dataset(variables, coords | {k: np.array(v, str) for k, v in names.items()})


def _report(messages: xarray.DataArray, event: str, category: type[Warning]) -> None:
    """One warning for all the cases that have a message."""
    found = np.argwhere(messages.values != "")
    lines = [f"{len(found)} of {messages.size} cases {event}; see the variable {messages.name!r}."]
    for index in found[:5]:
        case = messages[tuple(index)]
        lines.append(f"{', '.join(f'{k}={case[k].item()}' for k in messages.dims)}: {case.item()}")
    if len(found):
        warnings.warn("\n".join(lines), category, stacklevel=3)
