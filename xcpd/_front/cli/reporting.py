"""What the command says about the files that it reads."""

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
        say(f"{name.replace('_', ' ')}: {text}", file)


def say(line: str, file: TextIO) -> None:
    """Print names from a file, escaping what the terminal cannot show or would obey."""
    line = _CONTROL.sub(lambda match: repr(match[0])[1:-1], line)
    encoding = file.encoding or "utf-8"
    print(line.encode(encoding, "backslashreplace").decode(encoding), file=file)


def as_flag(option: str) -> str:
    return f"--{option.replace('_', '-')}"


def with_flags(message: str) -> str:
    """Write the options of `open_recordings` that a message names as the command's flags."""
    return _OPTION.sub(_flag_with_value, message)


def _flag_with_value(match: re.Match[str]) -> str:
    flag = as_flag(match[1])
    try:
        value = ast.literal_eval(match[2])
    except (SyntaxError, ValueError):
        return f"{flag} {match[2]}".strip()
    return f"{flag} {shlex.quote(','.join(value) if isinstance(value, list) else str(value))}"
