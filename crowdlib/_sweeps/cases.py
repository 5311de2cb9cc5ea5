"""One case of a sweep: a scenario's text goes in, and a small record of measures comes out.

Both are plain data, so a worker on another machine needs crowdlib and nothing else.
"""

import hashlib
import json
import math
import os
import tempfile
import threading
import warnings
from pathlib import Path
from typing import Any

import crowdlib
from crowdlib._errors import ConsistencyError, InputError, InputWarning
from crowdlib._files.writing import replacing
from crowdlib._grid.building import Layouts
from crowdlib._results.measures import evacuation_time, overlapping_coefficient
from crowdlib._results.variables import VARIABLES, Recorder
from crowdlib._runs.simulation import WholeRun
from crowdlib._scenario.schema import from_yaml
from crowdlib._simulation.state import Frame

# name: units, meaning
MEASURES = {
    "evacuation_time": ("s", "time until 99% have left; infinite if the run ends first"),
    "peak_density": ("people/m^2", "highest density over 1 m^2"),
    "region": ("1", "worst consistency region"),
    "left_region_1": ("s", "time of leaving Region 1; infinite if the run never does"),
    "standstill": ("s", "time of all but stopping to leave; infinite if the crowds never do"),
    "nash_gap": ("s", "largest gain from replanning"),
    "overlap": ("1", "overlapping coefficient at the end, if there are two crowds"),
}
GAME_MEASURES = {
    "game_gap": ("1", "mean time of people who anticipate over that of their best reply, less 1"),
    "game_rounds": ("1", "rounds of the game"),
}
COUNTS = ("inside", "entered", "waiting", "exited", "crossed")  # the last only with lines
Record = dict[str, Any]

# Names the code that computes a case, whatever the line ends that it was checked out with.
CODE = hashlib.sha256(
    b"".join(
        file.read_bytes().replace(b"\r\n", b"\n")
        for file in sorted(Path(crowdlib.__file__).parent.rglob("*.py"))
    )
).hexdigest()
LAYOUTS = Layouts()  # of this process, which is all that a worker keeps between its cases
_WARNING_FILTERS = threading.Lock()  # they are global, and a Dask worker has several threads


class _Counts(Recorder):
    """Keeps the head counts of every frame, but only the last density, so memory stays small."""

    def add(self, frame: Frame) -> None:
        kept = "time", "exited_before", *COUNTS
        super().add({name: frame[name] for name in kept if name in frame})
        self.last_density = frame["density"]  # not copied: nothing moves after the last frame


def run_case(text: str, version: str) -> Record:
    """A scenario's measures, or its error."""
    try:
        if version != crowdlib.__version__:
            raise InputError(
                f"This worker has crowdlib {crowdlib.__version__}. Install {version} on it."
            )
        with _WARNING_FILTERS, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            scenario = from_yaml(text, "The case", Path())
            # It is quiet, since the measures say what a warning would.
            run = WholeRun(scenario, _Counts, quiet=True, layouts=LAYOUTS)
        monitor = run.stepper.monitor
        try:
            run.to_the_end()
            record = _measures(run) | {"stopped": False}
        except ConsistencyError:
            record = {"stopped": True}
        notes = [str(note.message) for note in caught if note.category is InputWarning]
        return record | {
            **{name: float(value) for name, value in monitor.worst.items()},
            **{name: value for name, value in run.tally.items() if name in GAME_MEASURES},
            "left_region_1": monitor.left_region_1,
            "standstill": monitor.stood_still,
            "crowd": list(scenario.crowds),
            "exit": list(scenario.exits),
            "line": list(scenario.lines),
            "warning": "\n".join(notes),
            "code": CODE,
        }
    except Exception as error:
        return failure(error)


def failure(error: BaseException) -> Record:
    """The record of a case that failed."""
    ours = isinstance(error, InputError)
    return {"error": str(error) if ours else f"{type(error).__name__}: {error}"}


def _measures(run: WholeRun) -> Record:
    """Those that need the whole run."""
    assert isinstance(run.recorder, _Counts)
    with _WARNING_FILTERS:  # xarray changes them too
        result = run.recorder.finish({})
        result["density"] = VARIABLES["density"][0], run.recorder.last_density
        two = result.sizes["crowd"] == 2
        return {
            "evacuation_time": evacuation_time(result),
            "overlap": float(overlapping_coefficient(result)) if two else math.nan,
            **{name: result[name].values[-1].tolist() for name in COUNTS if name in result},
        }


class Store:
    """A folder with a JSON file for each finished case, named after all that decides its result."""

    def __init__(self, folder: "str | os.PathLike[str]") -> None:
        try:
            self.folder = Path(folder).expanduser()
            self.folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.folder).close()
        except (OSError, TypeError) as error:
            raise InputError(f"store must be a folder that can be written: {error}") from None

    def _file(self, text: str, code: str) -> Path:
        key = hashlib.sha256(f"{crowdlib.__version__}\n{code}\n{text}".encode()).hexdigest()
        return self.folder / f"{key}.json"

    def get(self, text: str) -> Record | None:
        """A scenario's record. A damaged file counts as none, and its case is run again."""
        try:
            record = json.loads(self._file(text, CODE).read_bytes())
        except (FileNotFoundError, ValueError):
            return None
        return record if isinstance(record, dict) and "stopped" in record else None

    def put(self, text: str, record: Record) -> None:
        with replacing(self._file(text, record.get("code", ""))) as draft:
            draft.write_text(json.dumps(record), encoding="utf-8")
