"""Scores of a segmentation against the truth.

Each takes ``(truth, found, ...)``: two lists of breakpoints, or two results over a whole archive.
In place of a result, a DataArray of breakpoints padded with -1 will do. Over an archive the score
is a DataArray over the series that both have, lazy if they are, and NaN for a series that failed.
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
