"""The ``xcpd`` command."""

import sys
import warnings
from collections.abc import Sequence

from xcpd._front.cli.parser import UsageError, build_parser
from xcpd._front.cli.reporting import say, with_flags

# The usual exit statuses: of a failure, of argparse, and of a shell after SIGINT.
_FAILED, _MISUSED, _INTERRUPTED = 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Any failure is one line on standard error, and a status other than 0."""
    debug, command = False, None
    try:
        options = vars(build_parser().parse_args(argv))
        debug, command = options.pop("debug"), options.pop("command")
        from xcpd._front.cli import commands  # after --help, which should be quick

        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            getattr(commands, "import_files" if command == "import" else command)(**options)
    except KeyboardInterrupt:
        if command == "import":
            return _fail("interrupted; run the same command again to finish", _INTERRUPTED)
        return _fail("interrupted; a write can be finished with --resume", _INTERRUPTED)
    except UsageError as error:
        return _fail(f"{error}; see --help", _MISUSED)
    except Exception as error:
        if debug:
            raise
        expected = isinstance(error, ValueError | TypeError | OSError | ImportError | RuntimeError)
        return _fail(
            str(error) if expected else f"{type(error).__name__}: {error}; see --debug", _FAILED
        )
    return 0


def _fail(message: str, status: int) -> int:
    for keyword in ("overwrite", "resume"):
        message = message.replace(f"result.cpd.to_zarr(..., {keyword}=True)", f"{keyword}=True")
        message = message.replace(f"{keyword}=True", f"--{keyword}")
    _print_line("error", message)
    return status


def _show_warning(message: object, *_: object, **__: object) -> None:
    _print_line("warning", str(message))


def _print_line(kind: str, message: str) -> None:
    say(" ".join([f"xcpd: {kind}:", *with_flags(message).split()]), sys.stderr)
