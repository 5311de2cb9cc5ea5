"""Inflows over an area, and rates that change with time."""

import numpy as np
import pytest
import xarray as xr
from rooms import room, turned
from scipy.integrate import quad
from shapely import LineString, box

import crowdlib as cl

RAMP = {"time": [1.3, 4.05, 9.9, 10, 14], "value": [0.1, 0.25, 0, 0, 0.07]}
ENTRANCE = LineString([(0, 2), (0, 5)])


def fed(**inflow):
    return room(crowds={"A": {"inflows": inflow}})


@pytest.mark.parametrize("time_step", [None, 0.25, 0.037])
@pytest.mark.parametrize(
    ("place", "size"), [({"line": ENTRANCE}, 3), ({"area": box(-1, 1.1, 3.3, 4.1)}, 9.9 - 1)]
)
@pytest.mark.parametrize("period", [{}, {"since": 2, "until": 12.2}])
def test_arrivals_are_the_tables_integral(place, size, period, time_step):
    changes = {"obstacles": box(1, 2, 2, 3), "numerics.time_step": time_step, "duration": 16}
    result = cl.simulate(turned(fed(**place, **period, rate=RAMP).replace(changes), 25))
    since, until = period.get("since", 0), period.get("until", 99)

    def rate(time):
        return np.interp(time, RAMP["time"], RAMP["value"], left=0, right=0)

    ends = np.clip(result.time.values, since, until)
    expected = [size * quad(rate, since, end, points=RAMP["time"])[0] for end in ends]
    np.testing.assert_allclose(result.entered[:, 0], expected, atol=1e-8)
    np.testing.assert_allclose(result.inside + result.exited.sum("exit"), result.entered, atol=1e-9)


def test_a_flat_table_is_a_number():
    table = fed(line=ENTRANCE, rate={"time": [2, 9], "value": [0.4, 0.4]})
    number = fed(line=ENTRANCE, rate=0.4, since=2, until=9)
    xr.testing.assert_equal(cl.simulate(table), cl.simulate(number))


def test_a_run_waits_for_a_late_table_and_not_for_its_zeros():
    rate = {"time": [0, 50, 51, 52, 190], "value": [0, 0, 0.1, 0, 0]}
    result = cl.simulate(fed(area=box(1, 1, 3, 3), rate=rate))
    assert result.exited[-1].sum() == pytest.approx(0.4, rel=1e-5) and result.time[-1] < 90


def test_a_source_in_a_corridor_gives_the_steady_flow_of_all_behind():
    scenario = fed(area=box(0, 0, 6, 8), rate=0.01).replace(
        {"exits.door": LineString([(10, 0), (10, 8)]), "duration": 30}
    )
    last = cl.simulate(scenario).isel(time=-1, crowd=0).mean("y")
    flow = (last.density * last.velocity_x).sel(x=[2.25, 4.25, 8.25])
    np.testing.assert_allclose(flow, [0.0225, 0.0425, 0.06], rtol=0.01)


@pytest.mark.parametrize("spread", ["even", "quickest"])
def test_those_who_find_no_room_wait_and_come_later(spread):
    scenario = fed(area=box(1, 1, 3, 3), rate=10, until=2, spread=spread)
    result = cl.simulate(scenario.replace({"model.speed.law": "weidmann"}))
    assert result.waiting.sel(time=2) > 50 and result.density.max() <= 5.4
    np.testing.assert_allclose((result.entered + result.waiting)[2:], 80)
    assert result.exited[-1].sum() == pytest.approx(80, rel=1e-5)


def test_the_new_keys_are_written_out_and_can_be_changed(tmp_path):
    scenario = fed(area=box(1, 1, 3, 3), rate=RAMP)
    (tmp_path / "s.yml").write_text(scenario.to_yaml())
    assert cl.load_scenario(tmp_path / "s.yml") == scenario
    changes = {"crowds.A.inflows.0.line": ENTRANCE, "crowds.A.inflows.0.rate.value": [1] * 5}
    (inflow,) = scenario.replace(changes).crowds["A"].inflows
    assert inflow.area is None and list(inflow.rate.value) == [1] * 5


@pytest.mark.parametrize(
    ("inflow", "message"),
    [
        ({"rate": {"time": [0, 5, 5], "value": [0, 1, 0]}}, r"\.rate.time: .*must rise"),
        ({"rate": {"time": [0, 5], "value": [0, 1, 0]}}, r"\.rate.value: .*2 times, not 3"),
        ({"rate": {"time": [0, 5], "value": [0, -1]}}, r"\.rate.value: .*zero or more"),
        ({"rate": {"time": [-1, 5], "value": [0, 1]}}, r"\.rate.time: .*zero or more"),
        ({"rate": {"time": [0], "value": [1]}}, r"\.rate.time: .*two or more"),
        ({"rate": {"time": [0, 1], "values": [1, 1]}}, r"\.rate.values: .*'value'"),
        ({"rate": [0, 1]}, r"\.rate: .*a table such as"),
        ({"rate": RAMP, "since": 20}, r"\.rate: .*leave none"),
        ({"line": ENTRANCE}, ": .*both are given"),
        ({"area": None}, ": .*neither is given"),
        ({"area": box(-2, 1, -1, 2)}, r"\.area: .*1 m off the floor"),
    ],
)
def test_a_bad_inflow_is_named(inflow, message):
    with pytest.raises(cl.InputError, match="crowds.A.inflows.0" + message):
        cl.simulate(fed(**{"area": box(1, 1, 3, 3), "rate": 1} | inflow))
