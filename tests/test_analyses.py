"""The penalty path, the cost of each count, the best partitions and the window's score."""

import functools

import numpy as np
import pytest
import xarray as xr

import xcpd
from tests import oracle
from tests.helpers import found, noise, nothing_computed, steps, trials


@pytest.mark.parametrize("seed", range(6))
def test_the_path_holds_every_optimum_in_its_range(seed):
    signal = steps([0, 3, 1, 2], 12, seed=seed)
    costs = np.array(oracle.by_count(functools.cache(oracle.l2(signal)), 48, 23, 2, 1))
    path = xcpd.penalty_path(signal, min_penalty=0.3, max_penalty=40).dropna(
        "n_breakpoints", subset=["cost"]
    )
    optimal = {int(np.argmin(costs + p * np.arange(24))) for p in np.geomspace(0.3, 40, 5000)}
    assert path.n_breakpoints.values.tolist() == sorted(optimal)
    assert path.cost.values == pytest.approx(costs[sorted(optimal)])
    assert [*path.max_penalty.values, 0.3] == [40, *path.min_penalty.values]
    for count in optimal:
        one = path.sel(n_breakpoints=count)
        penalty = (one.min_penalty + one.max_penalty) / 2
        assert one.breakpoint_index.values[:count].tolist() == found(signal, penalty=penalty)


def test_the_path_stops_at_max_breakpoints():
    signal = noise(200)
    path = xcpd.penalty_path(signal, max_breakpoints=8)
    assert (path.sizes["n_breakpoints"], path.status, path.max_penalty[0]) == (9, 0, np.inf)
    whole = xcpd.penalty_path(signal, min_penalty=0.5)
    xr.testing.assert_allclose(path.min_penalty, whole.min_penalty[:9])
    with pytest.warns(xcpd.SeriesWarning, match="up to 30 breakpoints"):
        assert (
            xr.DataArray(signal, dims="time").chunk().cpd.penalty_path(min_penalty=0.5).status == 4
        )


def test_the_cost_of_each_count():
    signal = noise(20, 2)
    curve = xcpd.cost_by_count(signal, min_size=3, max_breakpoints=7)
    expected = np.array(oracle.by_count(oracle.l2(signal), 20, 7, 3, 1))
    np.testing.assert_allclose(curve.cost, np.where(expected < np.inf, expected, np.nan))
    assert curve.breakpoint_index.values[2, :3].tolist() == [
        *found(signal, min_size=3, n_breakpoints=2),
        -1,
    ]


def test_how_often_each_breakpoint_is_among_the_best():
    top = xcpd.top_segmentations(steps([0, 50, 51], 30), n_best=8, n_breakpoints=2)
    assert top.breakpoint_index.values[:, 0].tolist() == [30] * 8
    assert top.frequency.values.tolist() == [[1, 1 / 8]] * 8
    few = xcpd.top_segmentations([0, 0, 1, 1, 1], n_best=3, n_breakpoints=1)
    assert few.n_breakpoints.values.tolist() == [1, 1, -1]


def test_the_best_partition_is_that_of_segment():
    archive = trials()
    best, result = (
        archive.cpd.top_segmentations(n_best=2, penalty="bic").isel(rank=0),
        archive.cpd.segment(penalty="bic"),
    )
    np.testing.assert_allclose(best.cost, result.cost)
    np.testing.assert_array_equal(best.n_breakpoints, result.n_breakpoints)


def test_the_window_score():
    signal = noise(30)
    cost = oracle.l2(signal)
    expected = [cost(t - 4, t + 4) - cost(t - 4, t) - cost(t, t + 4) for t in range(4, 27)]
    padded = np.append([np.nan] * 2, signal)
    np.testing.assert_allclose(
        xcpd.window_score(padded, half_width=4).score, [np.nan] * 6 + expected + [np.nan] * 3
    )


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("penalty_path", {"max_breakpoints": 6}),
        ("cost_by_count", {"cost": "l1"}),
        ("top_segmentations", {"n_best": 3, "n_breakpoints": 2}),
        ("window_score", {"half_width": "0.1s"}),
    ],
)
def test_over_an_archive_with_a_bad_series(name, options):
    archive = trials()
    archive.acc[4, 9] = np.inf
    with nothing_computed():
        lazy = getattr(archive.chunk(trial=4, time=100).cpd, name)(**options)
    with pytest.warns(xcpd.SeriesWarning, match="trial='t4'"):
        computed, eager = lazy.compute(), getattr(archive.cpd, name)(**options)
    xr.testing.assert_identical(
        computed.isel({d: slice(size) for d, size in eager.sizes.items()}), eager
    )
    assert eager.status.values.tolist() == [0, 0, 0, 0, 3, 0]
    if name != "window_score":
        index, labels = eager.breakpoint_index.values, eager.breakpoint_time.values
        np.testing.assert_array_equal(labels[index > 0], archive.time.values[index[index > 0]])


def test_mistakes():
    with pytest.raises(TypeError, match="does not take penalty="):
        xcpd.penalty_path(noise(9), penalty=1)
    with pytest.raises(ValueError, match="max_penalty must be at least 2"):
        xcpd.penalty_path(noise(9), min_penalty=2, max_penalty=1)
    with pytest.raises(ValueError, match="hours"):
        xcpd.top_segmentations(np.zeros(10**6), n_breakpoints=2)
