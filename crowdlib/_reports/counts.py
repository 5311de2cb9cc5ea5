"""The head counts of a result as CSV."""

import csv
from typing import TextIO

import xarray as xr


def write_counts(result: xr.Dataset, stream: TextIO) -> None:
    """One row for each saved time.

    Names stand only inside quoted headings that begin with a fixed word, so a spreadsheet never
    takes one for a formula.
    """
    columns = {"time": result.time.values}
    for crowd in result.crowd.values:
        for count in ("inside", "entered", "waiting"):
            columns[f"{count} [{crowd}]"] = result[count].sel(crowd=crowd).values
        for door in result.exit.values:
            columns[f"exited [{crowd}] [{door}]"] = result.exited.sel(crowd=crowd, exit=door).values
        for line in result.line.values if "crossed" in result else ():
            crossed = result.crossed.sel(crowd=crowd, line=line)
            columns[f"crossed [{crowd}] [{line}]"] = crossed.values
    writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*(column.tolist() for column in columns.values()), strict=True))
