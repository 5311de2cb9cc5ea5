"""The bundled examples against their recorded results, so that no result changes by accident.

After a change that is meant, run this file to record again, and say in the commit what moved.
"""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import crowdlib as cl
from crowdlib._simulation.setup import Setup

FOLDER = Path(cl.__file__).parent / "examples"
RECORD = Path(__file__).with_name("recorded.json")
NAMES = sorted(file.stem for file in FOLDER.glob("*.yml"))
# A jam amplifies rounding up to the error that the choice of the step allows. Counterflow amplifies
# it without limit, so one record ends before the crowds have pushed into each other, and one holds
# only totals: which side a lane takes depends on the order of the solver's updates.
TOLERANCES = {"rimea_9": 2e-2, "rimea_12": 2e-2, "corridor": 1e-2}
RECORDED_UNTIL, ONLY_TOTALS = {"imo_8": 27}, {"corridor"}


def fingerprint(name, result):
    """Counts and moments of each field, at a third, two thirds and the end of a run."""
    if name in ONLY_TOTALS:
        times = [cl.evacuation_time(result, share) for share in (0.1, 0.5, 0.9, 0.99)]
        return _rounded({"times out": times, "exited": result.exited[-1]})
    result = result.sel(time=slice(RECORDED_UNTIL.get(name)))
    frames = result.isel(time=np.linspace(0, result.sizes["time"] - 1, 4).astype(int)[1:])
    frames["time_to_exit"] = frames.time_to_exit.where(frames.floor, 0)
    measures = {key: frames[key] for key in ("time", "inside", "exited", "peak_density")}
    for field in ("x", "y", "density", "time_to_exit", "velocity_x", "velocity_y"):
        measures[f"people × {field}"] = (frames.density * frames[field]).sum(("y", "x"))
    return _rounded(measures)


def _rounded(measures):
    return {
        key: [float(f"{value:.9g}") for value in np.ravel(values)]
        for key, values in measures.items()
    }


@pytest.mark.parametrize(
    ("name", "method"), [(name, "march") for name in NAMES] + [("corridor", "sweep")]
)
def test_an_example_is_consistent_and_gives_its_recorded_result(name, method, monkeypatch):
    in_that_order = partial(Setup, method=method)  # no public key chooses the order
    monkeypatch.setattr("crowdlib._grid.building.Setup", in_that_order)
    result = cl.simulate(name)
    assert result.region.max() == 1 and result.nash_gap.max() < 1e-3
    recorded = json.loads(RECORD.read_text(encoding="utf-8"))[name]
    rtol = TOLERANCES.get(name, 1e-4)
    for measure, values in fingerprint(name, result).items():
        np.testing.assert_allclose(values, recorded[measure], rtol, 1e-4, err_msg=measure)


if __name__ == "__main__":
    lines = [f'"{name}": {json.dumps(fingerprint(name, cl.simulate(name)))}' for name in NAMES]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
