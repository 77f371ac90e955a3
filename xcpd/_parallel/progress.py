"""Computing with a progress bar on standard error, on threads or on a cluster."""

import contextlib
import sys

from dask.base import get_scheduler
from dask.delayed import Delayed
from dask.diagnostics.progress import ProgressBar

# The time between updates of the bar. A terminal gets Dask's default. A log file keeps every
# update, so it gets a slower, round rate.
_TERMINAL_SECONDS, _LOG_FILE_SECONDS = 0.1, 1


def compute_with_progress(job: Delayed) -> None:
    # On a cluster, the scheduler function is a method of the client.
    client = getattr(get_scheduler(collections=[job]), "__self__", None)
    if client is None:
        interval = _TERMINAL_SECONDS if sys.stderr.isatty() else _LOG_FILE_SECONDS
        with ProgressBar(dt=interval, out=sys.stderr):
            job.compute()
        return
    from distributed import progress

    future = client.compute(job)
    with contextlib.redirect_stdout(sys.stderr):
        progress(future, notebook=False)
    print(file=sys.stderr)
    future.result()
