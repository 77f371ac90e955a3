"""The command's arguments."""

import argparse
import json
from typing import Any, NoReturn

from xcpd._version import __version__


class UsageError(Exception):
    pass


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(message)


def _number_or_text(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return None if text.lower() == "none" else text


def _names(text: str) -> list[str]:
    return [name for name in text.split(",") if name]


_METHOD = "a name, or one with settings such as %s"
_SEGMENT_OPTIONS: dict[str, dict[str, Any]] = {
    "dim": {"help": "the dimension to cut (time)"},
    "channel-dims": {"type": _names, "help": "comma-separated, or '' for none (channel)"},
    "variables": {"type": _names, "help": "comma-separated (all numeric ones)"},
    "cost": {"help": _METHOD % "'ar(order=2)'"},
    "search": {"help": _METHOD % "'wbs(seed=1)'"},
    "penalty": {
        "type": _number_or_text,
        "help": "a number, or " + _METHOD % "'auto(sensitivity=2)'",
    },
    "n-breakpoints": {"type": int, "help": "find exactly so many"},
    "budget": {"type": float, "help": "find the fewest whose cost is within it"},
    "min-size": {"type": _number_or_text, "help": "samples, or a duration such as 2s"},
    "jump": {"type": int, "help": "put breakpoints only on multiples of it"},
    "scale": {"help": "std or noise"},
    "features": {"help": _METHOD % "'motion(window=\"2s\")'"},
    "missing": {"help": "omit, interpolate or raise"},
    "weights": {"help": "the name of a variable"},
    "evidence": {"type": float, "nargs": "?", "const": 0.95, "help": "add shares and intervals"},
    "errors": {"help": "flag or raise"},
    "max-breakpoints": {"type": int, "help": "how many are listed for each series"},
    "memory": {"type": _number_or_text, "help": "for one task, such as 256MB"},
    "staging": {"type": _number_or_text, "help": "a shared folder or URL, or none"},
    "time-limit": {"type": _number_or_text, "help": "for one series, such as 2h, or none"},
}


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser("xcpd", description="Change point detection for sensor archives in zarr.")
    parser.add_argument("--version", action="version", version=f"xcpd {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, *, store: str | None) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        sub.add_argument("--debug", action="store_true", help="show a traceback on failure")
        if store is not None:
            sub.add_argument("store", metavar="STORE", help=f"a path or URL: {store}")
            sub.add_argument("--group", default="cpd", help="the result's group (cpd)")
            sub.add_argument("--storage-options", type=json.loads, metavar="JSON", help="for URLs")
        return sub

    segment = command("segment", "segment a store, and write the result", store="the recordings")
    segment.add_argument("--source-group", help="the recordings' group (the root)")
    segment.add_argument("-o", "--output", help="the store to write to (STORE itself)")
    segment.add_argument(
        "--scheduler", default="threads", help="threads, sync, local (a cluster on this machine), "
        "or a scheduler's address or file",
    )  # fmt: skip
    for flag, purpose in {
        "overwrite": "replace an earlier result",
        "resume": "finish an interrupted write",
        "attach": "also put the labels among the raw variables",
        "dry-run": "show the plan, and write nothing",
        "quiet": "show no progress",
    }.items():
        segment.add_argument(f"--{flag}", action="store_true", help=purpose)
    method = segment.add_argument_group("as for xcpd.segment")
    for flag, settings in _SEGMENT_OPTIONS.items():
        method.add_argument(f"--{flag}", default=argparse.SUPPRESS, **settings)

    command("info", "describe a stored result", store="the result")

    export = command("export", "write a table with a row for each segment", store="the result")
    plot = command("plot", "draw the archive's timeline, or one recording", store="the result")
    for sub, kinds in (
        (export, "a .csv or .parquet file, or - for CSV here"),
        (plot, "a .png, .svg or .pdf file"),
    ):
        sub.add_argument("file", metavar="FILE", nargs="?", help=kinds)
        sub.add_argument("-o", "--output", help="the same as FILE")
        sub.add_argument("--overwrite", action="store_true", help="replace the file")
    plot.add_argument(
        "--select", action="append", default=[], metavar="DIM=LABEL", help="one recording"
    )
    plot.add_argument("--signal", help="the recordings' store (STORE itself)")
    plot.add_argument("--source-group", help="their group (the root)")
    plot.add_argument("--truth", help="their variable of known breakpoints")

    demo = command("demo", "make a small gait archive, segment it, and show the result", store=None)
    demo.add_argument("folder", nargs="?", help="keep the archive here")
    return parser
