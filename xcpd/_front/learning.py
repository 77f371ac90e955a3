"""Label a few series, and apply what they teach to the archive."""

from collections.abc import Hashable, Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xcpd._core.failure import call_reraising
from xcpd._core.types import Ints
from xcpd._engine.learning import Example, best_metric, best_penalty
from xcpd._engine.options import CONSTRAINTS, Keywords, Options
from xcpd._labelled.known import as_breakpoints, with_truth
from xcpd._labelled.request import Request
from xcpd._labelled.variables import labelled
from xcpd._parallel.graph import block_in_memory
from xcpd.costs import Mahalanobis
from xcpd.metrics import covering
from xcpd.penalties import Auto

Examples = xr.Dataset | xr.DataArray | Sequence[ArrayLike]
Truth = xr.Dataset | xr.DataArray | Sequence[ArrayLike]


def learn_penalty(
    obj: Examples,
    truth: Truth,
    dim: Hashable = "time",
    *,
    numeric: bool = False,
    **options: Unpack[Keywords],
) -> Auto | float:
    """The penalty that best reproduces known breakpoints, to pass to `segment` or `detect`.

    It maximises the mean covering, taken both ways so that extra breakpoints cost as much as missed
    ones. The labelled series are loaded into memory.

    Parameters
    ----------
    obj : Dataset, DataArray or list of arrays
    truth : result, DataArray or list of lists
        The breakpoints of some of the series: a result, or sample numbers padded with -1. Series
        are matched by their labels, and those without a truth are not read.
    numeric : bool, default False
        Learn one number in the cost's units, rather than a sensitivity for the default penalty,
        which adapts to each series' noise.
    **options
        As for `segment`, without a constraint. Use the same ones afterwards.

    Examples
    --------
    >>> archive = xcpd.datasets.gait_archive(8)
    >>> penalty = xcpd.learn_penalty(archive, archive.truth[:2], features="motion")
    >>> archive.cpd.segment(features="motion", penalty=penalty).n_breakpoints.values
    array([4, 4, 4, 4, 4, 4, 4, 4])
    """
    given = Options.of(options, "learn_penalty", refused=(*CONSTRAINTS, "evidence"))
    examples = _examples(obj, truth, dim, given)
    return call_reraising(lambda: best_penalty(examples, _score, numeric=numeric))


def learn_metric(
    obj: Examples, truth: Truth, dim: Hashable = "time", **options: Unpack[Keywords]
) -> Mahalanobis:
    """A cost that favours the channels, or features, that change at known breakpoints.

    Learn the metric first, then the penalty with ``cost=`` that metric.

    Parameters
    ----------
    obj, truth, **options
        As for `learn_penalty`, without a cost.

    Examples
    --------
    >>> signal = np.random.default_rng(0).normal(size=(400, 2)).cumsum(axis=0) * [0.01, 1]
    >>> signal[200:, 0] += 1
    >>> cost = xcpd.learn_metric([signal], [[200]])
    >>> xcpd.detect(signal, cost=cost, n_breakpoints=1).breakpoints
    array([200])
    """
    given = Options.of(
        options, "learn_metric", refused=(*CONSTRAINTS, "evidence", "cost", "min_change")
    )
    return best_metric(_examples(obj, truth, dim, given))


def _score(truth: Ints, detected: Ints, start: int, stop: int) -> float:
    """The mean of the covering, taken both ways."""
    truth, detected = (b[(b > start) & (b < stop)] - start for b in (truth, detected))
    return (covering(truth, detected, stop - start) + covering(detected, truth, stop - start)) / 2


def _examples(obj: Any, truth: Any, dim: Hashable, options: Options) -> list[Example]:
    if isinstance(obj, xr.Dataset | xr.DataArray):
        parts = [with_truth(obj, truth, Request.of(obj, dim, options).roles.series_dims)]
    else:
        if isinstance(obj, np.ndarray) and obj.ndim < 3 and all(np.ndim(b) == 0 for b in truth):
            obj, truth = [obj], [truth]
        if len(obj) != len(truth):
            raise ValueError(
                f"there are {len(obj)} series, but {len(truth)} lists of breakpoints; for one "
                "series, give [series] and [breakpoints]"
            )
        signals = [labelled(series, dim) for series in obj]
        parts = [with_truth(s, b, ()) for s, b in zip(signals, truth, strict=True)]
    examples, settings = [], []
    for part, lists in parts:
        request = Request.of(part, dim, options)
        settings.append(request.settings)
        truths = lists.values
        for series, recording in block_in_memory(request.archive).recordings(
            request.layout.workspace
        ):
            if truths[series].breakpoints is not None:
                known = as_breakpoints(truths[series], recording.stop)
                examples.append(Example(*request.settings.fitted_to(recording), known))
    if not examples or any(other != settings[0] for other in settings):
        raise ValueError("learning needs labelled series, all with the same channels and rate")
    return examples
