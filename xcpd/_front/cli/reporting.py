"""What the command says while it reads files."""

import ast
import re
import shlex
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import TextIO, TypeVar

from xcpd._reading.options import FLAGS

T = TypeVar("T")

# The time between updates. A log file keeps every one, so it gets a slower, round rate.
_TERMINAL_SECONDS, _LOG_FILE_SECONDS = 0.1, 5
_OPTION = re.compile(rf"`({'|'.join(FLAGS)})=([^`]*)`")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def counted(items: Sequence[T], action: str, /) -> Iterator[T]:
    """Yield the items, and count them on standard error."""
    is_terminal = sys.stderr.isatty()
    interval = _TERMINAL_SECONDS if is_terminal else _LOG_FILE_SECONDS
    shown = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() - shown > interval:
            shown = time.monotonic()
            end = "\r" if is_terminal else "\n"
            print(f"{action}: {done:,} of {len(items):,}", end=end, file=sys.stderr, flush=True)
        yield item
    print(f"{action}: {len(items):,} of {len(items):,}", file=sys.stderr)


def print_choices(attrs: Mapping[str, str], file: TextIO) -> None:
    """Say what was taken for the clock and the channels."""
    for name, text in attrs.items():
        print(printable(f"{name.replace('_', ' ')}: {text}"), file=file)


def printable(text: str) -> str:
    """Escape the characters from a file that a terminal would take for commands."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def with_flags(message: str) -> str:
    """Write the options of `open_recordings` that a message names as the command's flags."""
    return _OPTION.sub(_as_flag, message)


def _as_flag(match: re.Match[str]) -> str:
    flag = f"--{match[1].replace('_', '-')}"
    try:
        value = ast.literal_eval(match[2])
    except (SyntaxError, ValueError):
        return f"{flag} {match[2]}".strip()
    return f"{flag} {shlex.quote(','.join(value) if isinstance(value, list) else str(value))}"
