"""The bundled examples against their recorded results, so that no result changes by accident.

After a change that is meant, run this file to record again, and say in the commit what moved.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import crowdlib as cl

FOLDER = Path(cl.__file__).parent / "examples"
RECORD = Path(__file__).with_name("recorded.json")
NAMES = sorted(file.stem for file in FOLDER.glob("*.yml"))


def fingerprint(result):
    """Counts and moments of each field, at a third, two thirds and the end of a run."""
    frames = result.isel(time=np.linspace(0, result.sizes["time"] - 1, 4).astype(int)[1:])
    frames["time_to_exit"] = frames.time_to_exit.where(frames.floor, 0)
    measures = {name: frames[name] for name in ("time", "inside", "exited", "peak_density")}
    for name in ("x", "y", "density", "time_to_exit", "velocity_x", "velocity_y"):
        measures[f"people × {name}"] = (frames.density * frames[name]).sum(("y", "x"))
    return {
        name: [float(f"{value:.9g}") for value in np.ravel(values)]
        for name, values in measures.items()
    }


@pytest.mark.parametrize("name", NAMES)
def test_an_example_is_consistent_and_gives_its_recorded_result(name):
    result = cl.simulate(name)
    assert result.region.max() == 1 and result.nash_gap.max() < 1e-3
    recorded = json.loads(RECORD.read_text(encoding="utf-8"))[name]
    rtol = 1e-2 if name == "imo_8" else 1e-4  # its counterflow amplifies the last bit of a number
    for measure, values in fingerprint(result).items():
        np.testing.assert_allclose(values, recorded[measure], rtol, atol=1e-4, err_msg=measure)


if __name__ == "__main__":
    lines = [f'"{name}": {json.dumps(fingerprint(cl.simulate(name)))}' for name in NAMES]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
