import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import xcpd
from tests.helpers import found, steps


def test_positions_refer_to_the_input():
    signal = np.repeat([0.0, 5.0], 10)
    signal[3] = np.nan
    assert found(signal, penalty=1) == [10]
    assert found(np.ma.masked_equal(np.nan_to_num(signal, nan=99), 99), penalty=1) == [10]


@st.composite
def holed(draw):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    signal = steps(random.normal(0, 3, 4), 30, channels=2)
    signal[random.random(signal.shape) < random.uniform(0, 0.3)] = np.nan
    signal[: draw(st.integers(0, 9))] = signal[120 - draw(st.integers(0, 9)) :] = np.nan
    return signal


@given(holed(), st.sampled_from([5, "bic", "auto"]), st.sampled_from([None, "std"]))
def test_omit_equals_dropping_incomplete_samples(signal, penalty, scale):
    kept = np.flatnonzero(~np.isnan(signal).any(axis=1))
    expected = xcpd.detect(signal[kept], penalty=penalty, scale=scale)
    dead = np.column_stack([signal, np.full(len(signal), np.nan)])
    result = xcpd.detect(dead, penalty=penalty, scale=scale)
    assert result.breakpoints.tolist() == kept[expected.breakpoints].tolist()
    assert result.cost == expected.cost


@given(holed(), st.integers(2, 9))
def test_jump_counts_the_inputs_samples(signal, jump):
    complete = ~np.isnan(signal).any(axis=1)
    breakpoints = xcpd.detect(signal, penalty=1, jump=jump, min_size=3).breakpoints
    assert not (breakpoints % jump).any()
    assert min(part.sum() for part in np.split(complete, breakpoints)) >= 3


@given(holed())
def test_interpolate_equals_filling_first(signal):
    present = np.flatnonzero(~np.isnan(signal).all(axis=1))
    inner = pd.DataFrame(signal[present[0] : present[-1] + 1])
    expected = xcpd.detect(inner.interpolate(limit_direction="both"), penalty=5)
    result = xcpd.detect(signal, penalty=5, missing="interpolate")
    assert result.breakpoints.tolist() == (expected.breakpoints + present[0]).tolist()
    assert result.cost == pytest.approx(expected.cost)


def test_interpolation_crosses_a_gap_longer_than_any_piece():
    signal = np.concatenate([[0.0, 0.0], np.full(299_999, np.nan), [3.0, 3.0]])
    line = np.concatenate([[0], np.linspace(0, 3, 300_001), [3]])
    result = xcpd.detect(signal, n_breakpoints=0, missing="interpolate")
    assert result.cost == pytest.approx(line.var() * len(line))


def test_raise_names_the_sample():
    with pytest.raises(ValueError, match="sample 2 is missing"):
        xcpd.detect([0, 0, np.nan, 1], missing="raise")


def test_channels_that_are_never_present_together():
    signal = [[0, np.nan], [np.nan, 1]] * 5
    with pytest.raises(xcpd.SeriesError, match="no sample has a value on every channel"):
        xcpd.detect(signal)
    assert found(signal, missing="interpolate") == []
