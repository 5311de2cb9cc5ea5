"""The ``crowdlib`` command. Each subcommand imports what it needs, so that start-up is quick."""

import argparse
import json
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crowdlib import __version__
from crowdlib._cli import sweep_command
from crowdlib._cli.outputs import aligned, output_path, say
from crowdlib._cli.settings import parse_settings
from crowdlib._errors import ConsistencyError, InputError, interruptible
from crowdlib._files.writing import replacing

if TYPE_CHECKING:
    from crowdlib._scenario.schema import Scenario

FAILED, BAD_INPUT, INCONSISTENT, INTERRUPTED = 1, 2, 3, 130


def _scenario(args: argparse.Namespace) -> "Scenario":
    from crowdlib._scenario.loading import load_changed

    return load_changed(args.scenario, parse_settings(args.set))


def _print_json(facts: dict[str, Any]) -> None:
    say(json.dumps(facts, indent=2, allow_nan=False))


def _run(args: argparse.Namespace) -> int:
    scenario = _scenario(args)  # first, so that a slip in it is reported at once

    from crowdlib._reports.summary import summarise, summary_rows
    from crowdlib._runs.simulation import simulate

    with simulate(scenario, out=args.out) as result:
        facts = summarise(result, scenario)
    if args.json:
        _print_json(facts)
    else:
        say(aligned(summary_rows(facts) + ([("Saved as", args.out)] if args.out else [])))
    return 0 if facts["complete"] else INTERRUPTED  # a game keeps its best round


def _check(args: argparse.Namespace) -> int:
    from crowdlib._cli.check import check, check_rows
    from crowdlib._cli.survey import survey, survey_rows

    file = Path(args.scenario).expanduser()
    if _is_drawing(file):
        if args.set:
            raise InputError(f"{file} is a floor plan, which has no keys. Leave out --set.")
        facts = survey(file, output_path(args.out or f"{file.stem}-layers.png", ".png"))
    else:
        out = output_path(args.out or f"{file.stem}-grid.png", ".png")
        facts = check(_scenario(args), out)
    if args.json:
        _print_json(facts)
    else:
        say(aligned(survey_rows(facts) if "layers" in facts else check_rows(facts)))
    return 0


def _is_drawing(file: Path) -> bool:
    if file.suffix.lower() == ".json" and file.is_file():  # YAML reads JSON, so it may be either
        return b'"coordinates"' in file.read_bytes()
    return file.suffix.lower() in (".dxf", ".geojson", ".wkt")


def _examples(args: argparse.Namespace) -> int:
    from crowdlib._errors import suggest
    from crowdlib._scenario.loading import examples
    from crowdlib._scenario.values import fold

    files = examples()
    if args.name is None:
        if args.out:
            raise InputError(f"Name the example to copy. Choose from: {', '.join(files)}.")
        for name, file in files.items():
            title = file.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
            say(f"{name:{max(map(len, files))}}  {title}")
        say("\nRun one: crowdlib run NAME\nCopy one to edit: crowdlib examples NAME")
        return 0
    if (name := fold(args.name)) not in files:
        raise InputError(f"No example is named {args.name!r}. {suggest(name, files)}")
    out = output_path(args.out or f"{name}.yml", ".yml", ".yaml")
    if out.exists():
        raise InputError(f"{out} exists already, and was left as it is. Give --out another name.")
    with replacing(out) as draft:
        draft.write_bytes(files[name].read_bytes())
    say(f"Wrote {out}")
    return 0


def _report(args: argparse.Namespace) -> int:
    from crowdlib._reports.page import report_html
    from crowdlib._results.files import open_result

    with open_result(args.result) as result:
        out = output_path(args.out or args.result.with_suffix(".html"), ".html", ".htm")
        page = report_html(result, args.result.stem, args.frames)
    with replacing(out) as draft:
        draft.write_text(page, encoding="utf-8")
    say(f"Wrote {out}")
    return 0


def _movie(args: argparse.Namespace) -> int:
    from crowdlib._reports.movie import write_movie
    from crowdlib._results.files import open_result

    with open_result(args.result) as result:
        out = output_path(args.out or args.result.with_suffix(".gif"), ".gif", ".mp4")
        with replacing(out) as draft:
            write_movie(result, draft, args.frames, args.fps)
    say(f"Wrote {out}")
    return 0


def _counts(args: argparse.Namespace) -> int:
    from crowdlib._reports.counts import write_counts
    from crowdlib._results.files import open_result

    with open_result(args.result) as result:
        out = output_path(args.out or args.result.with_suffix(".csv"), ".csv")
        # The byte-order mark tells spreadsheets that accents are UTF-8.
        with replacing(out) as draft, draft.open("w", encoding="utf-8-sig", newline="") as stream:
            write_counts(result, stream)
    say(f"Wrote {out}")
    return 0


def _between(least: int, most: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not (text.isdecimal() and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"give a whole number from {least} to {most}")
        return int(text)

    return read


def build_parser() -> argparse.ArgumentParser:
    """The commands and their options."""
    parser = argparse.ArgumentParser(
        prog="crowdlib",
        description="Simulate crowds on a floor plan, with a research model.",
        epilog="This is not a certified egress tool. Start with: crowdlib examples",
    )
    parser.add_argument("--version", action="version", version=f"crowdlib {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")

    def add(name: str, run: Callable[..., int], purpose: str, out: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=purpose, description=purpose)
        command.add_argument("--out", metavar="FILE", help=out)
        command.set_defaults(run=run)
        return command

    examples = add("examples", _examples, "list the examples, or copy one", "default: NAME.yml")
    examples.add_argument("name", nargs="?", metavar="NAME", help="the example to copy")
    for command in (
        add(
            "check",
            _check,
            "draw a scenario's grid, or a floor plan's layers",
            "default: SCENARIO-grid.png",
        ),
        add("run", _run, "run a scenario and print a summary", "stream the result to FILE.nc"),
    ):
        command.add_argument(
            "scenario", metavar="SCENARIO", help="a YAML file, an example's name or a result"
        )
        command.add_argument(
            "--set",
            action="extend",
            nargs="+",
            default=[],
            metavar="KEY=VALUE",
            help="change keys, as in numerics.cell_size=0.25",
        )
        command.add_argument("--json", action="store_true", help="print JSON, for scripts")
    report = add("report", _report, "write a result as one HTML page", "default: RESULT.html")
    movie = add("movie", _movie, "write a result as a GIF or an MP4", "default: RESULT.gif")
    counts = add("counts", _counts, "write a result's head counts as CSV", "default: RESULT.csv")
    for command in (report, movie, counts):
        command.add_argument("result", type=Path, metavar="RESULT", help="a file from run --out")
    for command, frames in [(report, 31), (movie, 61)]:
        command.add_argument(
            "--frames",
            type=_between(2, 1000),
            default=frames,
            help="most frames (default: %(default)s)",
        )
    movie.add_argument(
        "--fps", type=_between(1, 50), default=10, help="frames a second (default: 10)"
    )
    sweep_command.add_parser(commands)
    return parser


def _show_warning(said: set[str], message: Warning | str, *_: object, **__: object) -> None:
    if str(message) not in said:
        said.add(str(message))
        print(f"warning: {message}", file=sys.stderr)


def _fail(error: BaseException, status: int, message: str = "") -> int:
    print(f"error: {message or error}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy console must not choke on a name or on m²
            stream.reconfigure(errors="backslashreplace")
    parser = build_parser()
    args = parser.parse_args(arguments)
    if "run" not in args:
        parser.print_help(sys.stderr)
        return BAD_INPUT
    if arguments is None:  # a caller in Python keeps its own
        os.environ.setdefault("MPLBACKEND", "agg")
    with warnings.catch_warnings():
        warnings.showwarning = partial(_show_warning, set())
        try:
            with interruptible():
                status = args.run(args)
        except InputError as error:
            return _fail(error, BAD_INPUT)
        except ConsistencyError as error:
            return _fail(error, INCONSISTENT)
        except KeyboardInterrupt as stop:
            return _fail(stop, INTERRUPTED, "interrupted.")
        except BrokenPipeError:  # the reader, such as head, has seen enough
            return FAILED
        except OSError as error:
            return _fail(error, BAD_INPUT)
        except MemoryError as error:
            return _fail(error, FAILED, "out of memory. Use --out, or a larger numerics.cell_size.")
    return status
