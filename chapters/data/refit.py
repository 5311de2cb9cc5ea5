"""Fit the calibrated model again, with a reach in place of mixing: python refit.py.

It takes the runs from the chapter "Against real crowds", and writes refits.csv.
"""

import argparse
import json
from pathlib import Path

import numpy as np
import pandas as pd

from crowdlib import calibration

ROOT = Path(__file__).resolve().parents[2]
TABLE = ROOT / "crowdlib" / "examples" / "recordings" / "refits.csv"
REACHES = 0.3, 1.0  # m
# Lanes make the times rough in the values, so one start may stop short of the best.
BETAS = 0.129, 0.16  # m²


def set_up() -> dict:
    """The names that the chapter's cells with the tag "set-up" define."""
    chapter = ROOT / "chapters" / "10_real_crowds.ipynb"
    names = {}
    for cell in json.loads(chapter.read_text(encoding="utf-8"))["cells"]:
        if "set-up" in cell["metadata"].get("tags", []):
            exec("".join(cell["source"]), names)
    return names


def refit(names: dict, reach: float) -> pd.DataFrame:
    """For each run, the values that the other runs lead to."""
    h, fits = min(names["cell_size"], reach), []
    for beta in BETAS:
        changes = {"model.mixing": 0, "model.reach": reach, "model.penalty.beta": beta}
        runs = {
            run: names["corridor"](run, h).replace(changes)
            for run in names["runs"].index
        }
        fits.append(calibration.fit_times(runs, names["crossing"]))
    best = min(fits, key=lambda fit: np.linalg.norm(list(fit.errors.values())))
    table = pd.DataFrame(best.held_out).T.rename_axis("run")
    return table.assign(**{"model.mixing": 0, "model.reach": reach})


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=TABLE)
    args = parser.parse_args(arguments)
    names = set_up()
    table = pd.concat(refit(names, reach) for reach in REACHES)
    table.to_csv(args.out, float_format="%.4g", lineterminator="\n")


if __name__ == "__main__":
    main()
