"""The command's arguments."""

import argparse
import json
from typing import NoReturn

from xcpd._engine.options import flags
from xcpd._reading.options import FLAGS as READING_FLAGS
from xcpd._version import __version__


class UsageError(Exception):
    pass


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(message)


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

    importing = command("import", "put files of recordings into a zarr store", store=None)
    importing.add_argument("sources", metavar="SOURCE", nargs="+", help="a file, folder or glob")
    importing.add_argument(
        "store", metavar="STORE", help="a path or URL: new, or an earlier import"
    )
    importing.add_argument("--storage-options", type=json.loads, metavar="JSON", help="for URLs")
    importing.add_argument("--quiet", action="store_true", help="show no progress")
    _add_reading_flags(importing)

    segment = command(
        "segment",
        "segment a store or files, and write the result",
        store="the recordings, in zarr or as a file, folder or glob",
    )
    segment.add_argument("files", metavar="FILE", nargs="*", default=[], help="further files")
    segment.add_argument("--source-group", help="the recordings' group (the root)")
    segment.add_argument(
        "-o",
        "--output",
        help="the store to write to (STORE itself); for files, also a .csv or .parquet table "
        "(CSV here)",
    )
    segment.add_argument(
        "--scheduler",
        default="threads",
        help="threads, sync, local (a cluster on this machine), or a scheduler's address or file",
    )
    for flag, purpose in {
        "overwrite": "replace an earlier result",
        "resume": "finish an interrupted write",
        "attach": "also put the labels among the raw variables",
        "statistics": "add each channel's mean, slope and step to a table",
        "dry-run": "show the plan, and write nothing",
        "quiet": "show no progress",
    }.items():
        segment.add_argument(f"--{flag}", action="store_true", help=purpose)
    _add_reading_flags(segment)
    method = segment.add_argument_group("as for xcpd.segment")
    method.add_argument("--dim", default=argparse.SUPPRESS, help="the dimension to cut (time)")
    for name, (purpose, parse, bare) in flags().items():
        method.add_argument(
            f"--{name.replace('_', '-')}",
            default=argparse.SUPPRESS,
            type=parse,
            nargs=None if bare is None else "?",
            const=bare,
            help=purpose,
        )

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
        sub.add_argument("--signal", help="the recordings' store (STORE itself)")
        sub.add_argument("--source-group", help="their group (the root)")
    export.add_argument(
        "--statistics",
        action="store_true",
        help="add each channel's mean, slope and step, read from the recordings",
    )
    plot.add_argument(
        "--select", action="append", default=[], metavar="DIM=LABEL", help="one recording"
    )
    plot.add_argument("--truth", help="their variable of known breakpoints")

    demo = command("demo", "make a small gait archive, segment it, and show the result", store=None)
    demo.add_argument("folder", nargs="?", help="keep the archive here")
    return parser


def _add_reading_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("for files, as for xcpd.open_recordings")
    for name, flag in READING_FLAGS.items():
        group.add_argument(
            f"--{name.replace('_', '-')}",
            default=argparse.SUPPRESS,
            type=flag.parse,
            help=flag.help,
        )
