import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xcpd
from tests import oracle
from tests.helpers import listed, nothing_computed
from xcpd import datasets, metrics

lists = st.lists(st.integers(1, 39), min_size=1, max_size=8, unique=True)


@given(lists, lists, st.integers(1, 9))
def test_each_score_equals_its_definition(truth, found, margin):
    distances = np.abs(np.subtract.outer(truth, found))
    matches = oracle.matches(truth, found, margin)
    assert metrics.annotation_error(truth, found) == abs(len(truth) - len(found))
    assert metrics.hausdorff(truth, found) == max(distances.min(0).max(), distances.min(1).max())
    assert metrics.rand_index(truth, found, 40) == pytest.approx(
        oracle.rand_index(truth, found, 40)
    )
    assert metrics.covering(truth, found, 40) == pytest.approx(oracle.covering(truth, found, 40))
    assert metrics.precision_recall(truth, found, margin) == (
        matches / len(found),
        matches / len(truth),
    )
    assert metrics.f1_score(truth, found, margin) == pytest.approx(2 * matches / len(truth + found))


def test_no_breakpoints():
    assert (
        metrics.hausdorff([], []),
        metrics.hausdorff([3], []),
        metrics.hausdorff([], [3], 9),
    ) == (0, np.inf, 9)
    assert (metrics.precision_recall([], []), metrics.f1_score([], [])) == ((1, 1), 1)
    assert metrics.precision_recall([3], []) == metrics.precision_recall([], [3]) == (0, 0)
    assert metrics.f1_score([], [3]) == 0
    assert metrics.rand_index([], [], 1) == metrics.covering([], [], 5) == 1


def test_small_integers_do_not_overflow():
    truth, found = np.array([100_000], np.int32), np.array([], np.int32)
    assert metrics.rand_index(truth, found, np.int32(200_000)) == pytest.approx(0.5, abs=1e-5)
    assert metrics.hausdorff(np.array([3], np.uint8), np.array([250], np.uint8)) == 247


def test_padding_and_ends_are_ignored_and_nonsense_is_not():
    assert metrics.covering([0, 4, 10], [4, -1, np.nan], 10) == 1
    assert metrics.f1_score([2], xcpd.detect([0, 0, 5, 5], penalty=1), 1) == 1
    for found, message in [([11], "up to 10"), ([2.5], "not 2.5"), ([[1]], "one list")]:
        with pytest.raises((TypeError, ValueError), match=message):
            metrics.covering([4], found, 10)
    with pytest.raises(TypeError, match="pass n_samples"):
        metrics.covering([4], [5])


@pytest.mark.filterwarnings("ignore::xcpd.SeriesWarning")
def test_over_an_archive():
    archive = datasets.gait_archive(5, 1500, chunks={"trial": 2})
    archive = archive.where(archive.trial != 3).assign(truth=archive.truth)
    result = archive.cpd.segment(features="motion", max_breakpoints=1).chunk(time=400)
    with nothing_computed():
        scores = metrics.covering(archive.truth[::-1], result).sortby("trial")
    whole = archive.compute().cpd.segment(features="motion")
    cases = zip(
        archive.truth.values, listed(whole), archive.acc[..., 0].count("time").values, strict=True
    )
    np.testing.assert_allclose(
        scores, [oracle.covering(*case) if case[2] else np.nan for case in cases]
    )
    np.testing.assert_array_equal(metrics.rand_index(whole, result), [1, 1, np.nan, 1, 1])
    xr.testing.assert_equal(
        metrics.f1_score(archive.truth, result, "0.2s").compute(),
        metrics.f1_score(archive.truth, whole, 20).compute(),
    )
    assert metrics.hausdorff(archive.truth, archive.truth + 2).values.tolist() == [2] * 5
    assert metrics.annotation_error([], whole.sel(trial=1)) == whole.n_breakpoints[0]
    with pytest.raises(ValueError, match="no series in common"):
        metrics.covering(archive.truth.assign_coords(trial=archive.trial + 9), result)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("constant", {}),
        ("gaussian", {"cost": "normal"}),
        ("linear", {"cost": xcpd.costs.Linear(intercept=True)}),
        ("periodic", {"cost": "ar"}),
    ],
)
def test_generated_signals_change_where_they_say(kind, options):
    archive = datasets.archive(kind, 3, 5000, 3, 4, noise=0.3, seed=1)
    result = archive.cpd.segment(n_breakpoints=4, min_size=20, **options)
    assert metrics.hausdorff(archive.truth, result).max() <= 6
    rechunked = datasets.archive(
        kind, 3, 5000, 3, 4, noise=0.3, seed=1, chunks={"series": 2, "time": 4500}
    )
    xr.testing.assert_identical(rechunked.compute(), archive.compute())
    make = getattr(datasets, f"piecewise_{kind}")
    signal, truth = make(5000, 3, 4, noise=0.3)
    assert (
        metrics.hausdorff(truth, xcpd.detect(signal, n_breakpoints=4, min_size=20, **options)) <= 6
    )
    assert np.array_equal(make(seed=2)[0], make(seed=2)[0])
    assert not np.array_equal(make(seed=2)[0], make(seed=3)[0])
