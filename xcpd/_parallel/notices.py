"""Warnings that reach the user, wherever the task runs."""

import sys
import warnings


def notify(message: str, category: type[Warning]) -> None:
    if distributed := sys.modules.get("distributed"):
        try:
            distributed.get_worker()
        except ValueError:
            pass
        else:
            distributed.warn(message, category)
            return
    warnings.warn(message, category, stacklevel=2)
