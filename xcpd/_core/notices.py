"""Warnings that reach the user, wherever the task runs."""

import sys
import warnings


def notify(message: str, category: type[Warning]) -> None:
    """Issue a warning. On a worker of a cluster, send it to the client so that the user sees it."""
    if distributed := sys.modules.get("distributed"):
        try:
            distributed.get_worker()
        except ValueError:
            pass
        else:
            distributed.warn(message, category)
            return
    warnings.warn(message, category, stacklevel=2)
