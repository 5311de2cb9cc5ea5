"""The ``crowdlib sweep`` command."""

import argparse
import itertools
import math
from typing import TYPE_CHECKING, Any

from crowdlib._cli.outputs import output_path, say
from crowdlib._cli.settings import parse_settings, parse_value, split_setting
from crowdlib._errors import InputError
from crowdlib._files.writing import replacing

if TYPE_CHECKING:
    import xarray

_COLUMNS = {
    "evacuation_time": "evacuation (s)",
    "peak_density": "peak (people/m²)",
    "region": "region",
    "nash_gap": "gap (s)",
    "game_gap": "game's gap",
    "game_rounds": "rounds",
}


def add_parser(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    """Add the command and its options."""
    purpose = "run a scenario for every combination of some of its keys"
    command = commands.add_parser("sweep", help=purpose, description=purpose)
    command.add_argument(
        "scenario", metavar="SCENARIO", help="a YAML file, an example's name or a result"
    )
    settings: dict[str, Any] = {"action": "extend", "nargs": "+", "default": []}
    command.add_argument(
        "--vary",
        **settings,
        required=True,
        metavar="KEY=A,B,...",
        help="keys and their values, as in model.penalty.beta=0.078,0.178",
    )
    command.add_argument("--set", **settings, metavar="KEY=VALUE", help="change keys in all cases")
    command.add_argument("--out", metavar="FILE", help="write all measures to FILE.nc")
    command.add_argument("--store", metavar="FOLDER", help="keep finished cases, and skip them")
    where = command.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="local cores (default: all)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    command.set_defaults(run=_run)


def _grid(settings: list[str]) -> dict[str, list[Any]]:
    grid: dict[str, list[Any]] = {}
    for key, text in map(split_setting, settings):
        if key in grid:
            raise InputError(f"{key} is varied twice. Give all its values in one list.")
        if text.startswith("["):
            items = parse_value(text)
        elif any(mark in text for mark in "({;"):
            raise InputError(
                f"{key}: separate values by commas, and write decimals with a point. Put shapes "
                'and mappings in square brackets, as in KEY=["LINESTRING (0 0, 0 1)", ...].'
            )
        else:
            items = text.split(",")
        if any(isinstance(item, str) and not item.strip() for item in items):
            raise InputError(f"{key} has an empty value. Remove the extra comma.")
        grid[key] = [parse_value(item) if isinstance(item, str) else item for item in items]
    return grid


def _table(study: "xarray.Dataset") -> str:
    keys = [str(key) for key in study.error.dims]
    columns = {name: heading for name, heading in _COLUMNS.items() if name in study}
    lines = study.line.values if "crossed" in study else []
    rows = [[*keys, *columns.values(), *(f"crossed [{line}]" for line in lines)]]
    for index in itertools.product(*map(range, study.error.shape)):
        case = study.isel(dict(zip(keys, index, strict=True)))
        values = [case[name].item() for name in columns]
        cells = ["not reached" if math.isinf(value) else f"{value:.4g}" for value in values]
        for line in lines:
            net = case.crossed.sel(line=line).sum(min_count=1).item()
            cells.append("-" if math.isnan(net) else f"{net:z.1f}")
        if case.stopped.item():
            cells[0] = "stopped"
        if case.error.item():
            cells = ["failed", *["-"] * (len(cells) - 1)]
        rows.append([*(str(case[key].item()) for key in keys), *cells])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)


def _run(args: argparse.Namespace) -> int:
    from crowdlib._results.files import netcdf_bytes
    from crowdlib._scenario.loading import load_changed
    from crowdlib._sweeps.study import sweep

    out = output_path(args.out, ".nc", ".nc4", ".h5") if args.out else None
    grid, changes = _grid(args.vary), parse_settings(args.set)
    if both := sorted(set(grid) & set(changes)):
        raise InputError(f"{both[0]} is both set and varied. Remove one of the two.")
    scenario = load_changed(args.scenario, changes)
    study = sweep(scenario, grid, client=args.scheduler, store=args.store, workers=args.workers)
    failed = int((study.error != "").sum())
    try:
        say(_table(study))
        say(f"\nCases: {study.error.size}. Reused: {int(study.reused.sum())}. Failed: {failed}.")
    finally:  # neither the table nor the file is lost because the other fails
        if out:
            with replacing(out) as draft:
                draft.write_bytes(netcdf_bytes(study))
    if out:
        say(f"Saved {out}")
    return 1 if failed else 0
