"""Under a named penalty, interpolated values are no evidence."""

import numpy as np
import pytest

import xcpd
from tests.helpers import found, noise, steps

SERIES = 20


def with_gap(seed):
    signal = noise(1000, seed=seed)
    signal[400:500] = np.nan
    return signal


def with_gap_in_one_channel(seed):
    signal = noise(1000, 3, seed=seed)
    signal[400:500, 1] = np.nan
    return signal


def half_lost(seed):
    lost = np.random.default_rng(seed + SERIES).random((1000, 3)) < 0.5
    return np.where(lost, np.nan, noise(1000, 3, seed=seed))


@pytest.mark.parametrize("options", [{}, {"penalty": "bic"}, {"cost": "meanvar"}])
@pytest.mark.parametrize("make", [with_gap, with_gap_in_one_channel, half_lost])
def test_they_invent_no_change(make, options):
    alarms = [found(make(seed), missing="interpolate", **options) for seed in range(SERIES)]
    assert sum(map(bool, alarms)) <= 2


@pytest.mark.parametrize("cost", ["l2", "mahalanobis"])
def test_scattered_losses_in_many_channels_lose_no_rows(cost):
    signal = steps([0, 6], 100, 20)
    signal[np.random.default_rng(1).random(signal.shape) < 0.15] = np.nan
    result = xcpd.detect(signal, missing="interpolate", cost=cost)
    assert result.n_samples == 200
    assert 100 in result.breakpoints


def test_a_variance_is_not_fitted_to_one_value():
    signal = noise(500, 10)
    signal[np.random.default_rng(1).random(signal.shape) < 0.3] = np.nan
    assert found(signal, missing="interpolate", cost="meanvar") == []


def test_a_cost_that_joins_the_channels_says_what_it_leaves_out():
    with pytest.warns(xcpd.SeriesWarning, match="numeric penalty"):
        assert found(with_gap_in_one_channel(0), missing="interpolate", cost="normal") == []


def test_a_number_or_a_count_still_sees_them():
    for options in ({"penalty": 30}, {"n_breakpoints": 1}):
        assert xcpd.detect(with_gap(0), missing="interpolate", **options).n_samples == 1000
    assert xcpd.detect(with_gap(0), missing="interpolate").n_samples == 900
