"""Exact offline change point detection for whole sensor archives, in xarray."""

from xcpd import costs, datasets, features, metrics, penalties, searches
from xcpd._core.errors import SeriesError, SeriesWarning
from xcpd._engine.detect import detect
from xcpd._engine.pipeline import Detection
from xcpd._engine.stream import Stream
from xcpd._front import accessor as _accessor  # noqa: F401 (it registers .cpd)
from xcpd._front.learning import learn_metric, learn_penalty
from xcpd._labelled.analyses import cost_by_count, penalty_path, top_segmentations, window_score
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
    "cost_by_count",
    "costs",
    "datasets",
    "detect",
    "features",
    "learn_metric",
    "learn_penalty",
    "metrics",
    "open_segmentation",
    "penalties",
    "penalty_path",
    "plan",
    "searches",
    "segment",
    "top_segmentations",
    "window_score",
]
