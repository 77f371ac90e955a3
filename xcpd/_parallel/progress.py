"""Computing with a progress bar on standard error, on threads or on a cluster."""

import contextlib
import sys
from typing import Any

from dask.base import get_scheduler
from dask.diagnostics.progress import ProgressBar


def compute_with_progress(job: Any) -> None:
    client = getattr(get_scheduler(collections=[job]), "__self__", None)
    if client is None:
        # A log file gets a line now and then, not ten a second.
        with ProgressBar(dt=0.1 if sys.stderr.isatty() else 1, out=sys.stderr):
            job.compute()
        return
    from distributed import progress

    future = client.compute(job)
    with contextlib.redirect_stdout(sys.stderr):
        progress(future, notebook=False)
    print(file=sys.stderr)
    future.result()
