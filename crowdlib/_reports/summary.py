"""The main facts of a run: as a dict for scripts, and as rows of text for people."""

import math
from typing import Any

import numpy as np
import xarray as xr

from crowdlib._results.measures import evacuation_time
from crowdlib._scenario.schema import Scenario
from crowdlib._simulation.diagnostics import UNLOCKING

NOTICE = "This is a research model, not a certified egress tool."
_PERCENTS = (50, 90, 99)


def _finite(value: Any) -> float | None:
    """JSON has no infinity and no NaN."""
    return float(value) if math.isfinite(value) else None


def _people(result: xr.Dataset, crowd: str | None) -> dict[str, Any]:
    counts = result[["inside", "entered", "waiting", "exited"]]
    counts = counts if crowd is None else counts.sel(crowd=crowd)
    last = counts.isel(time=-1)
    return {
        "at_start": float(counts["inside"].isel(time=0).sum()),
        **{key: float(last[key].sum()) for key in ("entered", "exited", "inside", "waiting")},
        "evacuation_time": {
            f"{percent}%": _finite(evacuation_time(result, percent / 100, crowd=crowd))
            for percent in _PERCENTS
        },
        "exits": {
            str(door): float(last["exited"].sel(exit=door).sum()) for door in last.exit.values
        },
        **_lines(result, crowd),
    }


def _lines(result: xr.Dataset, crowd: str | None) -> dict[str, dict[str, float]]:
    """The net count across each counting line, if there are any."""
    if "crossed" not in result:
        return {}
    last = result["crossed"].isel(time=-1)
    net = last.sum("crowd") if crowd is None else last.sel(crowd=crowd)
    return {"lines": dict(zip(map(str, net["line"].values), net.values.tolist(), strict=True))}


def _game(result: xr.Dataset, scenario: Scenario) -> dict[str, Any] | None:
    if "game_gap" not in result.attrs:
        return None
    gap, rounds = float(result.attrs["game_gap"]), int(result.attrs["game_rounds"])
    return {"gap": gap, "rounds": rounds, "converged": gap < scenario.numerics.game_tolerance}


def _consistency(result: xr.Dataset, scenario: Scenario) -> dict[str, Any]:
    times, region, gap = (result[key].values for key in ("time", "region", "nash_gap"))
    largest = float(np.fmax.reduce(gap, initial=0.0))
    seeks_equilibrium = scenario.numerics.coupling == "best_reply"
    converged = largest <= scenario.numerics.gap_tolerance if seeks_equilibrium else None
    left = float(times[np.argmax(region > 1)]) if region.max() > 1 else None
    faults = []
    if left is not None:
        faults.append(
            f"the run left Region 1 by t = {left:g} s and reached Region {region.max()}, "
            "so its headings may not be unique"
        )
    if game := _game(result, scenario):
        converged = game["converged"]
        faults += [] if converged else [f"the game did not converge (gap {game['gap']:.2%})"]
    elif converged is False:
        faults.append(f"the crowds' plans did not converge (gap {largest:.2g} s)")
    verdict = "consistent: in Region 1 throughout"
    if faults:
        verdict = "not assured: " + "; ".join(faults)
    elif largest > scenario.numerics.gap_tolerance and not game:
        verdict += f", but this method seeks no exact equilibrium (gap {largest:.2g} s)"
    return {
        "consistent": not faults,
        "worst_region": int(region.max()),
        "left_region_1_by": left,
        "nash_gap": _finite(largest),
        "converged": converged,
        "verdict": verdict,
    }


def _standstill(result: xr.Dataset) -> dict[str, float] | None:
    """The first saved time of a standstill, and the place where the crowds are most mixed."""
    if "standstill" not in result or not result["standstill"].any():
        return None
    density = result["density"].isel(time=int(result["standstill"].values.argmax()))
    mixed = (1 + 1e-6) * density.sum("crowd") - density.max("crowd")
    place = mixed.isel(mixed.argmax(...))
    return {key: float(place[key]) for key in ("time", "x", "y")}


def summarise(result: xr.Dataset, scenario: Scenario) -> dict[str, Any]:
    """Head counts, times in s and densities in people/m². A time not reached is None."""
    peaks = result["peak_density"].values
    return {
        "complete": bool(result.attrs["complete"]),
        "time": float(result["time"][-1]),
        "steps": int(result.attrs["steps"]),
        **_people(result, None),
        "crowds": {name: _people(result, name) for name in scenario.crowds},
        "peak_density": float(peaks.max()),
        "peak_density_time": float(result["time"][peaks.argmax()]),
        "standstill": _standstill(result),
        **({"game": game} if (game := _game(result, scenario)) else {}),
        "consistency": _consistency(result, scenario),
    }


def _times(people: dict[str, Any]) -> str:
    return ", ".join(
        f"{share} not reached" if time is None else f"{share} by {time:.1f} s"
        for share, time in people["evacuation_time"].items()
    )


def summary_rows(facts: dict[str, Any]) -> list[tuple[str, str]]:
    """A heading and a phrase for each fact."""
    early = "" if facts["complete"] else "; INCOMPLETE: the run was stopped early"
    waiting = f", {facts['waiting']:.1f} waiting to enter" if facts["waiting"] >= 0.05 else ""
    rows = [
        ("Simulated", f"{facts['time']:g} s in {facts['steps']:,} steps{early}"),
        ("People in", f"{facts['at_start']:.1f} at the start, {facts['entered']:.1f} entered"),
        ("People out", f"{facts['exited']:.1f} left, {facts['inside']:.1f} still inside{waiting}"),
        ("Evacuation", _times(facts)),
    ]
    if len(facts["crowds"]) > 1:
        rows += [(f"Crowd {name}", _times(people)) for name, people in facts["crowds"].items()]
    for name, count in facts["exits"].items():
        share = f" ({count / facts['exited']:.0%})" if facts["exited"] >= 0.05 else ""
        rows.append((f"Exit {name}", f"{count:.1f} people{share}"))
    for name, count in facts.get("lines", {}).items():
        phrase = f"{count:z.1f} people to its right, net"
        if len(facts["crowds"]) > 1:  # whose counts may cancel
            each = (f"{crowd}: {own['lines'][name]:z.1f}" for crowd, own in facts["crowds"].items())
            phrase += f" ({', '.join(each)})"
        rows.append((f"Line {name}", phrase))
    if lock := facts["standstill"]:
        where = f"by t = {lock['time']:g} s, at ({lock['x']:.10g}, {lock['y']:.10g}) m"
        rows.append(("Standstill", f"people had all but stopped leaving {where}. {UNLOCKING}"))
    if game := facts.get("game"):
        rounds = f"{game['rounds']} round{'s' * (game['rounds'] > 1)}"
        longer = f"people take {game['gap']:.2%} longer than by their best reply"
        rows.append(("Game", f"{rounds}; {longer}"))
    peak = f"{facts['peak_density']:.2f} people/m², by t = {facts['peak_density_time']:g} s"
    return [*rows, ("Peak density", peak), ("Verdict", facts["consistency"]["verdict"])]
