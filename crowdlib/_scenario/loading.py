"""Find a scenario: in a file, among the bundled examples, or inside a result."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crowdlib._errors import InputError, brief, suggest
from crowdlib._files.text import read_text
from crowdlib._results.files import is_result_file, open_result
from crowdlib._scenario.schema import Scenario, from_yaml
from crowdlib._scenario.values import fold

if TYPE_CHECKING:
    import xarray


def examples() -> dict[str, Path]:
    """The bundled scenario files, by name."""
    folder = Path(__file__).parents[1] / "examples"
    return {file.stem: file for file in sorted(folder.glob("*.yml"))}


def load_scenario(source: "str | os.PathLike[str] | xarray.Dataset | Scenario") -> Scenario:
    """Read a scenario from a YAML file, a bundled example's name, or a result.

    A result is the dataset that :func:`simulate` returns, or its netCDF file. Floor plans that a
    YAML file names are looked for beside it. A file wins over an example of the same name.

    >>> list(load_scenario("lanes").crowds)
    ['A', 'B']
    """
    if isinstance(source, Scenario):
        return source
    if isinstance(source, str | os.PathLike):
        return load_changed(source, {})
    text = getattr(source, "attrs", {}).get("scenario")
    if not isinstance(text, str):
        raise InputError(
            f"Expected a path, an example's name or a result of simulate, not {brief(source)}. "
            "To build a scenario from a dict, use Scenario(**keys)."
        )
    return from_yaml(text, "The result's scenario", Path())


def load_changed(source: str | os.PathLike[str], changes: Mapping[str, Any]) -> Scenario:
    """A scenario file with some keys changed, even if it is not valid without the changes."""
    file = Path(os.path.expanduser(source))
    if not os.path.isfile(file):
        if fold(file) not in examples():
            raise InputError(
                f"{brief(str(file))} is neither a file nor a bundled example. "
                f"{suggest(file.stem, examples())}"
            )
        file = examples()[fold(file)]
    if file.suffix.lower() in (".dxf", ".wkt", ".geojson"):
        raise InputError(
            f"{file} is a floor plan, not a scenario. Name it in a scenario file, such as:\n"
            f"  duration: 300\n  walkable: {{file: {file.name}}}\n  exits: {{file: {file.name}}}\n"
            f"  crowds:\n    A: {{start: {{area: {{file: {file.name}}}, people: 100}}}}"
        )
    if is_result_file(file):
        with open_result(file) as result:
            return from_yaml(
                str(result.attrs["scenario"]), "The result's scenario", Path(), changes
            )
    return from_yaml(read_text(file), str(file), file.parent, changes)
