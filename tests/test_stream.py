import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xcpd
from tests.helpers import found, noise, steps


def streamed(blocks, **options):
    stream, breakpoints = xcpd.Stream(**options), []
    for block in blocks:
        breakpoints += stream.push(block).tolist()
        stream = pickle.loads(pickle.dumps(stream))
    return breakpoints, stream.finish().tolist()


@pytest.mark.filterwarnings("ignore:.*'normal':xcpd.SeriesWarning")  # of the late channel
@pytest.mark.parametrize("cost", ["l2", "meanvar", "normal"])
@given(seed=st.integers(0, 2**32), jump=st.sampled_from([1, 1, 4]), rounded=st.booleans())
def test_a_stream_equals_detect(cost, seed, jump, rounded):
    random = np.random.default_rng(seed)
    signal, _ = xcpd.datasets.piecewise_gaussian(1500, 2, random.integers(20), seed=seed)
    signal = signal.round() if rounded else signal
    signal[: random.choice([0, 700]), 0] = 1.0  # stuck at first
    signal[: random.choice([0, 0, 400, 1500]), 1] = np.nan  # late, or dead
    signal[random.random(1500) < random.choice([0, 0.1])] = np.nan
    blocks = np.split(signal, np.sort(random.integers(0, 1500, random.integers(40))))
    options = {"cost": cost, "penalty": random.uniform(1, 50), "jump": jump}
    options["min_size"] = random.choice([3, 25])
    early, late = streamed(blocks, **options)
    assert early + late == found(signal, **options)


def test_one_sample_at_a_time():
    signal = steps([0, 4, 0, 4], 40)
    early, late = streamed(signal[:, None], penalty=12)
    assert early
    assert early + late == found(signal, penalty=12)


@pytest.mark.parametrize("cost", ["l2", "meanvar"])
def test_breakpoints_come_early_and_the_state_stays_small(cost):
    signal, truth = xcpd.datasets.piecewise_constant(200_000, 3, 400, noise=0.3)
    signal[:, 2] = 1.0
    stream, early, sizes = xcpd.Stream(cost=cost, penalty=80), [], []
    for block in np.split(signal, 200):
        early += stream.push(block).tolist()
        sizes.append(len(pickle.dumps(stream)))
    assert len(stream.finish()) <= 2 < 0.9 * len(truth) < len(early)
    assert max(sizes) < 3 * sizes[19]


def test_a_refused_block_leaves_the_stream_as_it_was():
    signal, stream = steps([0, 5], 50, channels=2), xcpd.Stream(penalty=20)
    stream.push(signal[:70])
    with pytest.raises(ValueError, match="3 channel"):
        stream.push(noise(5, 3))
    with pytest.raises(ValueError, match="sample 71 is infinite"):
        stream.push([[0, 0], [np.inf, 0]])
    assert [*stream.push(signal[70:]), *stream.finish()] == [50]
    with pytest.raises(ValueError, match="is finished"):
        stream.push(signal)


def test_what_a_stream_cannot_do():
    with pytest.raises(ValueError, match="give a number"):
        xcpd.Stream(penalty="auto")
    with pytest.raises(xcpd.SeriesError, match="no values"):
        xcpd.Stream(penalty=1).finish()
    stream = xcpd.Stream(penalty=1, min_size=4)
    stream.push([1, 2, 3])
    with pytest.raises(xcpd.SeriesError, match="3 complete samples"):
        stream.finish()


@pytest.mark.parametrize("regime", range(96, 104))
def test_breakpoints_of_a_noiseless_signal_become_final_within_two_changes(regime):
    stream = xcpd.Stream(penalty=10)
    final = [b for level in (0, 9, 1, 8, 2, 7) for b in stream.push([level] * regime)]
    assert final[:3] == [regime, 2 * regime, 3 * regime]


def test_named_columns_may_change_their_order():
    frame, stream = (
        pd.DataFrame(noise(200, 2) + np.array([0, 50]), columns=["a", "b"]),
        xcpd.Stream(penalty=40),
    )
    assert [
        *stream.push(frame[:100]),
        *stream.push(frame[["b", "a"]][100:]),
        *stream.finish(),
    ] == []


def test_a_trend_warns_of_rows_that_the_times_skip():
    series = pd.Series(np.arange(60.0), pd.date_range("2024", periods=60, freq="s"))
    stream = xcpd.Stream(cost="trend", penalty=5)
    stream.push(series[:30])
    with pytest.warns(xcpd.SeriesWarning, match="times skip rows"):
        stream.push(series[30:].drop(series.index[40:50]))


def test_the_covariates_of_a_dataset_must_be_named():
    load = noise(200)
    fuel = load * np.repeat([1, 4], 100) + noise(200, seed=1) / 10
    block = xr.Dataset({"output": ("time", fuel), "load": ("time", load)})
    with pytest.raises(ValueError, match="which variable of a Dataset is the response"):
        xcpd.Stream(cost="linear", penalty=5).push(block)
    stream = xcpd.Stream(cost=xcpd.costs.Linear("load"), penalty=5)
    assert [*stream.push(block), *stream.finish()] == [100]
