"""Scores of a segmentation against the truth.

Each score takes ``(truth, found, ...)``: either two lists of breakpoints, or two results for a
whole archive. A DataArray of breakpoints padded with -1 can take the place of a result.

For an archive, the score is a DataArray over the series that both sides have. It is lazy if either
side is, and NaN for a series that failed.
"""

from xcpd.metrics._scores import (
    annotation_error,
    covering,
    f1_score,
    hausdorff,
    precision_recall,
    rand_index,
)

__all__ = [
    "annotation_error",
    "covering",
    "f1_score",
    "hausdorff",
    "precision_recall",
    "rand_index",
]
