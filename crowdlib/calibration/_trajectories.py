"""Read a text file of trajectories into PedPy, with its units and frame rate made certain."""

import bz2
import gzip
import lzma
import os
import re
import tempfile
import zlib
from pathlib import Path
from typing import Any, TypeVar

from crowdlib._checks import positive
from crowdlib._errors import InputError, import_extra
from crowdlib._files.text import decode

_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_OPENERS: dict[str, Any] = {".xz": lzma.open, ".gz": gzip.open, ".bz2": bz2.open}
_MAX_BYTES = 2**30

# PedPy's own search of the header takes "x/mm" and "in minutes" for metres.
_UNITS = re.compile(
    r"(?:\b[xy]\s*[/\[(_]\s*|\bin\s+|\bunits?\b\W*(?:are\s+|is\s+)?)"
    r"(m|cm|mm|(?:centi|milli)?met(?:re|er)s?)\b(?!\s*/|\s+per\b|\s+a\s+second)",
    re.IGNORECASE,
)
_COLUMNS = {
    "id": r"(ped(estrian)?|pers(on)?|agent|track)?_?(id|no|nr)|ped(estrian)?|person|agent|track",
    "frame": r"(frame|fr)_?(id|no|nr|number|index)?",
    "x": r"(pos(ition)?_?)?x(_.*)?",
    "y": r"(pos(ition)?_?)?y(_.*)?",
}
_RATE = re.compile(r"frame[ _-]?rate\b[^\d\n-]*(-?\d+(?:[.,]\d+)?)", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_ROW = re.compile(rf"(?:{_NUMBER.pattern}(?: |$)){{4}}", re.ASCII)

T = TypeVar("T")


def load_trajectories(
    file: str | os.PathLike[str], *, units: str | None = None, frame_rate: float | None = None
) -> Any:
    """Load a text file in the format of the Pedestrian Dynamics Data Archive.

    Each row is ``id frame x y``, separated by spaces, tabs, commas or semicolons; further
    columns are ignored. A first row of column names, or a comment above the rows that lists
    them, may give another order. For other formats, use one of PedPy's loaders:
    :func:`measure_streams` takes what they return. Needs the ``data`` extra.

    Args:
        file: The file, which may be packed as ``.xz``, ``.gz`` or ``.bz2``.
        units: ``"m"``, ``"cm"`` or ``"mm"``. Needed unless a comment such as
            ``# id frame x/cm y/cm`` or ``# in metres``, or a column's name, states them.
        frame_rate: Frames a second. Needed unless a comment such as ``# framerate: 25`` states it.

    Returns:
        A ``pedpy.TrajectoryData``, in metres.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "walk.txt")
    ...     _ = file.write_text("1 0 0 100\\n1 1 0 150\\n")
    ...     load_trajectories(file, units="cm", frame_rate=2).data.y.tolist()
    [1.0, 1.5]
    """
    pedpy = import_extra("pedpy", "data")
    path = Path(file)
    if units is not None and units not in _METRES:
        raise InputError(f"units must be 'm', 'cm' or 'mm', not {units!r}.")
    if frame_rate is not None:
        frame_rate = positive("frame_rate", frame_rate)

    rows, comments = _split(path, _read(path))
    units = _agreed(path, "units", units, set(map(_symbol, _UNITS.findall(comments))))
    rates = {float(rate.replace(",", ".")) for rate in _RATE.findall(comments)}
    frame_rate = _agreed(path, "frame rate", frame_rate, rates)
    if units is None or frame_rate is None:
        wanted = {
            "units": (units, "units='m', 'cm' or 'mm'"),
            "frame rate": (frame_rate, "frame_rate= in frames a second"),
        }
        missing = {name: mend for name, (value, mend) in wanted.items() if value is None}
        raise InputError(
            f"{path} does not state its {' or '.join(missing)}. "
            f"Give {', and '.join(missing.values())}."
        )

    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "rows.txt")
        plain.write_text("\n".join(rows), encoding="utf-8")
        loaded = pedpy.load_trajectory_from_txt(
            trajectory_file=plain,
            default_frame_rate=positive(f"The frame rate of {path}", frame_rate),
            default_unit=pedpy.TrajectoryUnit.METER,
        )
    if units == "m":
        return loaded
    data = loaded.data[["id", "frame"]].join(loaded.data[["x", "y"]] * _METRES[units])
    return pedpy.TrajectoryData(data=data, frame_rate=frame_rate)


def _symbol(unit: str) -> str:
    return {"ce": "cm", "mi": "mm", "me": "m"}.get(unit.lower()[:2], unit.lower())


def _read(path: Path) -> str:
    try:
        with _OPENERS.get(path.suffix.lower(), open)(path, "rb") as stream:
            raw: bytes = stream.read(_MAX_BYTES + 1)
    except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
        raise InputError(f"Cannot read {path}: {error}.") from error
    if len(raw) > _MAX_BYTES:
        raise InputError(f"{path} holds more than 1 GiB of text. Split it into runs.")
    # All that matters is ASCII, so a comment in some other code page does no harm.
    text, _ = decode(raw, "utf-8")
    if "\0" in text:
        raise InputError(
            f"{path} is not plain text. Save it as UTF-8, or load it with one of PedPy's loaders."
        )
    return text


def _split(path: Path, text: str) -> tuple[list[str], str]:
    """The rows of numbers, each checked, and the comments."""
    rows: list[str] = []
    comments, columns, order = [], 0, [0, 1, 2, 3]
    for number, line in enumerate(text.splitlines(), start=1):
        content, _, comment = line.partition("#")
        if comment:
            comments.append(comment)
        if not content.strip(' \t;,"') or (not columns and re.fullmatch("sep=.", content)):
            continue
        fields = _fields(content)
        if not columns and not any(map(_NUMBER.fullmatch, fields)) and len(fields) >= 4:
            order, columns = _named_columns(f"{path}, line {number}", fields), len(fields)
            comments.append(" ".join(fields))  # the names may hold the units
            continue
        if not columns:
            order, columns = _commented_columns(path, comments, len(fields)), len(fields)
        wanted = [fields[place] for place in order if place < len(fields)]
        row = " ".join(wanted)
        if not (_ROW.fullmatch(row) and all(map(_is_whole, wanted[:2]))):
            raise InputError(
                f"{path}, line {number}: expected 'id frame x y', but found {line[:60]!r}. "
                "Write id and frame as whole numbers and x and y with a decimal point, remove "
                "rows without a position, and start any line of text with #."
            )
        if len(fields) != columns:
            raise InputError(
                f"{path}, line {number}: {len(fields)} columns, where the rows above have "
                f"{columns}. Complete or remove the shorter rows."
            )
        rows.append(row)
    if not rows:
        raise InputError(f"{path} has no rows of 'id frame x y'.")
    return rows, "\n".join(comments)


def _fields(line: str) -> list[str]:
    """Semicolons and tabs come before commas, which between them are decimal commas."""
    line = line.strip()
    if ";" in line or ("\t" in line and not re.search(r",\s| ", line)):
        fields = re.split(";" if ";" in line else "\t+", line.replace(",", ".").rstrip(";"))
    elif line.count(",") >= 3:
        fields = line.split(",")
    else:  # a quoted name may hold a space, and so may a name with its unit
        fields = re.findall(r'"[^"]*"|\S+(?:\s+[(\[]\w+[)\]])?', line)
    return [field.strip().strip("\"'").strip() for field in fields]


def _places(names: list[str]) -> dict[str, int]:
    """Where those of id, frame, x and y stand that are among some column names."""
    words = [re.sub(r"[\W_]+", "_", name.lower()).strip("_") for name in names]
    places = {}
    for column, spellings in _COLUMNS.items():
        if found := [place for place, word in enumerate(words) if re.fullmatch(spellings, word)]:
            places[column] = min(found, key=lambda place: len(words[place]))
    return places


def _named_columns(where: str, names: list[str]) -> list[int]:
    """The places of id, frame, x and y in a row of column names."""
    places = _places(names)
    if missing := [column for column in _COLUMNS if column not in places]:
        raise InputError(
            f"{where}: no column of {', '.join(names[:8])} is named {missing[0]}. Name them id, "
            "frame, x and y, or start a line of text with #."
        )
    return list(places.values())


def _commented_columns(path: Path, comments: list[str], count: int) -> list[int]:
    """The order in the last comment that lists the columns, and is no mere sentence about them."""
    for comment in reversed(comments):
        names = _fields(re.split("[:=]", comment.lstrip("#"))[-1])
        places = _places(names)
        if len(places) >= 3 and (len(names) == count or max(places.values()) < 4):
            if places.items() <= _places(list(_COLUMNS)).items():
                break
            if len(places) == 4 or len(names) == count:
                return _named_columns(f"{path}, in the comment {comment.strip()!r}", names)
    return [0, 1, 2, 3]


def _is_whole(number: str) -> bool:
    return float(number).is_integer() and abs(float(number)) < 2**53


def _agreed(path: Path, name: str, given: T | None, stated: set[T]) -> T | None:
    """The one value that the caller and the file's comments allow."""
    listed = " and ".join(sorted(map(str, stated)))
    if given is None and len(stated) > 1:
        raise InputError(f"{path} states its {name} as both {listed}. Give the right value.")
    if given is not None and stated and given not in stated:
        raise InputError(
            f"{path} states its {name} as {listed}, not {given}. Correct the file or the argument."
        )
    return given if given is not None else next(iter(stated), None)
