"""Warnings that point at the user's own line, however deep in the package they arise."""

import inspect
import warnings

_SKIPPED = ("xcpd", "contextlib", "functools")
"""This package, and the modules through which it calls itself."""


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and str(frame.f_globals.get("__name__")).partition(".")[0] in _SKIPPED:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
