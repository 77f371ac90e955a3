"""Exact offline change point detection for whole sensor archives, in xarray."""

from xcpd import costs, datasets, features, penalties, searches
from xcpd._core.errors import SeriesError, SeriesWarning
from xcpd._engine.detect import detect
from xcpd._engine.pipeline import Detection
from xcpd._engine.stream import Stream
from xcpd._front import accessor as _accessor  # noqa: F401 (it registers .cpd)
from xcpd._labelled.segment import plan, segment
from xcpd._parallel.plan import Plan
from xcpd._storage.read import open_segmentation
from xcpd._version import __version__

__all__ = [
    "Detection",
    "Plan",
    "SeriesError",
    "SeriesWarning",
    "Stream",
    "__version__",
    "costs",
    "datasets",
    "detect",
    "features",
    "open_segmentation",
    "penalties",
    "plan",
    "searches",
    "segment",
]
