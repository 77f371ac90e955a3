"""Exact offline change point detection for whole sensor archives, in xarray."""

import importlib
from typing import TYPE_CHECKING

from xcpd._core import sources as _sources  # noqa: F401 (it notes the files as they are now)
from xcpd._front import accessor as _accessor  # noqa: F401 (it registers .cpd)
from xcpd._version import __version__

if TYPE_CHECKING:
    from xcpd import costs, datasets, extending, features, metrics, penalties, searches
    from xcpd._core.errors import SeriesError, SeriesWarning
    from xcpd._engine.outputs import Detection
    from xcpd._engine.stream import Stream
    from xcpd._front.api import detect, plan, segment
    from xcpd._front.learning import learn_metric, learn_penalty
    from xcpd._front.warm_up import warm_up
    from xcpd._labelled.analyses import cost_by_count, penalty_path, top_segmentations, window_score
    from xcpd._labelled.building import from_breakpoints
    from xcpd._parallel.plan import Plan
    from xcpd._reading.dataset import open_recordings
    from xcpd._storage.read import open_segmentation

__all__ = [
    "Detection",
    "Plan",
    "SeriesError",
    "SeriesWarning",
    "Stream",
    "__version__",
    "cost_by_count",
    "costs",
    "datasets",
    "detect",
    "extending",
    "features",
    "from_breakpoints",
    "learn_metric",
    "learn_penalty",
    "metrics",
    "open_recordings",
    "open_segmentation",
    "penalties",
    "penalty_path",
    "plan",
    "searches",
    "segment",
    "top_segmentations",
    "warm_up",
    "window_score",
]

# Numba, Dask and zarr take a second to import, so each name is fetched when it is first used.
_HOMES = {
    "_core.errors": ("SeriesError", "SeriesWarning"),
    "_engine.outputs": ("Detection",),
    "_engine.stream": ("Stream",),
    "_front.api": ("detect", "plan", "segment"),
    "_front.learning": ("learn_metric", "learn_penalty"),
    "_front.warm_up": ("warm_up",),
    "_labelled.analyses": ("cost_by_count", "penalty_path", "top_segmentations", "window_score"),
    "_labelled.building": ("from_breakpoints",),
    "_parallel.plan": ("Plan",),
    "_reading.dataset": ("open_recordings",),
    "_storage.read": ("open_segmentation",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'xcpd' has no attribute {name!r}")
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"xcpd.{home}"), name)
                return globals()[name]
        return importlib.import_module(f"xcpd.{name}")


def __dir__() -> list[str]:
    return __all__
