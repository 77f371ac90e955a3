"""A gap beyond `max_gap` ends a segment, and the search is exact around it."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcpd
from tests import oracle
from tests.catalogue import ALL, draw_signal, each_penalty, each_search
from tests.helpers import assert_same, found, listed, noise, steps

TICK = np.timedelta64(10, "ms")


def gapped():
    """A step at 200, and gaps of 50 and 5 samples at which nothing changes."""
    signal = steps([0, 8, 8], 200, channels=2)
    signal[300:350] = signal[500:505] = np.nan
    return signal


@pytest.mark.parametrize(
    ("max_gap", "expected"),
    [(None, [200]), (50, [200]), (49, [200, 350]), ("50ms", [200, 350]), (4, [200, 350, 505])],
)
def test_rows_of_nan_and_absent_rows_alike(max_gap, expected):
    signal = xr.DataArray(gapped(), {"time": np.arange(600) * TICK}, ("time", "channel"))
    for each in signal, signal.dropna("time"):
        result = each.cpd.segment(max_gap=max_gap)
        assert (result.breakpoint_time.values / TICK).tolist() == expected
        assert np.isnan(result.gain.values).tolist() == [b != 200 for b in expected]


def test_a_gap_that_is_partly_nan_and_partly_absent():
    rows = np.r_[:310, 340:600]
    assert found(gapped()[rows], times=rows * TICK, max_gap="490ms") == [200, 320]


def test_a_clock_that_keeps_to_no_rate():
    seconds = np.random.default_rng(0).exponential(1, 400).cumsum() + 60 * (np.arange(400) >= 150)
    assert found(noise(400), times=(seconds * 100).astype(int) * TICK, max_gap="30s") == [150]


@each_penalty
def test_every_penalty(penalty):
    assert {200, 350} <= set(found(gapped(), penalty=penalty, max_gap=10))


@each_search
@pytest.mark.parametrize("constraint", [{}, {"n_breakpoints": 2}, {"budget": 700}])
def test_every_search(search, constraint):
    assert found(gapped()[:, 0], search=search, max_gap=10, **constraint) == [200, 350]


@pytest.mark.parametrize("name", ["l2", "l1", "meanvar"])
@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_equals_exhaustive_search(name, seed):
    """The middle stretch is shorter than `min_size`, and is a segment all the same."""
    entry, rows = ALL[name], np.r_[:11, 20:22, 30:43]
    signal = draw_signal(entry, seed, len(rows))
    cost, best = entry.formula(signal), {}
    for count in range(4):
        for free in itertools.combinations([*range(3, 9), *range(16, 24)], count):
            if (np.diff(free) >= 3).all():
                total = oracle.total(cost, sorted([*free, 11, 13]), len(rows))
                best[count + 2] = min(best.get(count + 2, np.inf), total)
    options = {"cost": entry.cost, "times": rows * TICK, "max_gap": 3, "min_size": 3}
    for count, total in best.items():
        assert xcpd.detect(signal, n_breakpoints=count, **options).cost == pytest.approx(total)
        fewest = min(k for k in best if best[k] <= total)
        assert len(found(signal, budget=total + 1e-7, **options)) == fewest
    result = xcpd.detect(signal, penalty=25, **options)
    objective = result.cost + 25 * len(result.breakpoints)
    assert objective <= min(total + 25 * count for count, total in best.items()) + 1e-7
    assert {11, 13} <= set(result.breakpoints)


def test_a_count_that_the_gaps_rule_out():
    with pytest.raises(xcpd.SeriesError, match="max_gap ends 2 segments"):
        xcpd.detect(gapped(), max_gap=1, n_breakpoints=1)
    with pytest.raises(xcpd.SeriesError, match="does not fit between the gaps"):
        xcpd.detect(gapped(), max_gap=1, n_breakpoints=5, min_size=140)
    with pytest.raises(xcpd.SeriesError, match="cannot be met"):
        xcpd.detect(gapped(), max_gap=1, budget=1, min_size=50)


@pytest.mark.parametrize("cost", ["l2", "normal", "trend", "ar", "rbf"])
def test_a_lone_sample_between_two_gaps(cost):
    signal = gapped()
    signal[325] = 8
    assert found(signal, cost=cost, max_gap=10) == [200, 325, 350]


@pytest.mark.parametrize("options", [{"jump": 40}, {"missing": "interpolate"}, {"min_size": 120}])
def test_other_settings_do_not_move_it(options):
    assert 350 in found(gapped(), max_gap=10, **options)


def test_a_forced_breakpoint_has_no_evidence():
    result = xcpd.detect(gapped(), max_gap=10, evidence=True)
    assert (result.earliest.tolist(), result.latest.tolist()) == ([200, 350], [200, 350])
    assert np.isnan(result.gain_share).all(axis=1).tolist() == [False, True]


@pytest.mark.parametrize("features", ["motion", "spectrogram"])
@pytest.mark.parametrize("pause", [20, 10**9])
def test_no_window_sees_both_sides(features, pause):
    walking = np.repeat([0, 1, 0], 1500)
    signal = np.sin(np.arange(4500) / 5) * walking + noise(4500) / 20
    times = (np.arange(4500) + pause * (np.arange(4500) >= 3000)) * TICK
    breakpoints = found(signal, times=times, features=features, max_gap="100ms")
    assert breakpoints == pytest.approx([1500, 3000], abs=10)
    assert breakpoints[1] == 3000


def test_every_plan_and_a_stream_agree(tmp_path):
    values = np.concatenate([np.tile(gapped(), (5, 1)), steps([0, 5] * 10, 400, channels=2)])
    signal, options = xr.DataArray(values, dims=("time", "channel")), {"penalty": 40, "max_gap": 4}
    whole, lazy = signal.cpd.segment(**options), signal.chunk(time=777)
    assert lazy.cpd.plan(memory="100kB", **options).name == "stream"
    lazy.cpd.segment(memory="100kB", **options).cpd.to_zarr(tmp_path)
    assert_same(xcpd.open_segmentation(tmp_path), whole)
    stream = xcpd.Stream(**options)
    pushed = [b for block in np.split(values, [1, 320, 350, 505, 4000]) for b in stream.push(block)]
    assert [[*pushed, *stream.finish()]] == listed(whole)


@pytest.mark.parametrize(("max_gap", "expected"), [("50ms", [200, 300]), ("40ms", [200, 300, 450])])
def test_a_stream_sees_absent_rows_in_the_blocks_times(max_gap, expected):
    frame = pd.DataFrame(gapped(), np.datetime64("2024", "ns") + np.arange(600) * TICK).dropna()
    stream = xcpd.Stream(penalty=40, max_gap=max_gap)
    pushed = [b for a in range(0, 600, 75) for b in stream.push(frame[a : a + 75])]
    with pytest.raises(ValueError, match="earlier than those before"):
        stream.push(frame[:5])
    with pytest.raises(ValueError, match="the block has no times"):
        stream.push(frame.to_numpy())
    assert [*pushed, *stream.finish()] == expected == found(frame, penalty=40, max_gap=max_gap)


def test_an_analysis_refuses_it():
    with pytest.raises(TypeError, match="does not take max_gap"):
        xcpd.penalty_path(gapped(), max_gap=3)
