"""Inputs that break other tools, and arguments that are wrong."""

import dataclasses
import pickle

import numpy as np
import pytest

import xcpd
from tests import oracle
from tests.helpers import found, noise, steps

each_cost = pytest.mark.parametrize("cost", ["l2", "meanvar", "normal"])
each_rule = pytest.mark.parametrize("penalty", ["auto", "bic"])


def test_pruning_waits_for_min_size():
    assert found([2, 2, 1, 1, 1, 0, 4], min_size=2, penalty=1) == []


@each_cost
@each_rule
def test_noise_free_step(cost, penalty):
    assert found([0] * 13 + [5] * 17, cost=cost, penalty=penalty) == [13]


@each_rule
def test_noise_free_steps_of_very_different_sizes(penalty):
    assert found(np.repeat([0.1, 1e6, 1e6 + 0.3], 20), penalty=penalty) == [20, 40]


def test_room_for_one_segment_only():
    signal = [0, 0, 0, 9, 9, 9, 9]
    assert found(signal, min_size=4, penalty=0.1) == []
    with pytest.raises(xcpd.SeriesError, match=r"7 samples with min_size=4.*at most 0"):
        xcpd.detect(signal, min_size=4, n_breakpoints=1)


@each_cost
@pytest.mark.parametrize(
    "constraint", [{"penalty": 60}, {"penalty": "bic"}, {}, {"n_breakpoints": 1}]
)
def test_an_offset_changes_nothing(cost, constraint):
    signal = steps([0, 5], 500)
    assert (
        found(signal + 1e9, cost=cost, **constraint)
        == found(signal, cost=cost, **constraint)
        == [500]
    )


@each_cost
@pytest.mark.parametrize(
    "constraint", [{"penalty": 60}, {"penalty": "bic"}, {}, {"n_breakpoints": 2}]
)
def test_a_huge_step_does_not_hide_a_small_one(cost, constraint):
    signal = steps([0, 1e8, 1e8 + 5], 500, channels=2) + 1e9
    assert found(signal, cost=cost, min_size=10, **constraint) == [500, 1000]


@pytest.mark.slow
def test_a_huge_step_in_ten_million_samples():
    signal = noise(10**7) + 1e9
    signal[3_000_000:] += 1e8
    signal[8_000_000:] += 5
    result = xcpd.detect(signal, penalty=60)
    assert result.breakpoints.tolist() == [3_000_000, 8_000_000]
    expected = oracle.total(oracle.l2(signal), result.breakpoints, len(signal))
    assert result.cost == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("height", [1e8, 2.0**31, 1e12])
def test_a_glitch_does_not_blur_what_follows(height):
    signal = steps([0, 0, 3, 0, 2], 200)
    later = [b for b in found(signal, penalty=25) if b > 200]
    signal[100] = height
    assert [b for b in found(signal, penalty=25) if b > 200] == later
    assert len(later) == 3


@each_cost
@pytest.mark.parametrize(
    "constraint", [{"penalty": 30}, {"penalty": "bic"}, {}, {"n_breakpoints": 3}]
)
@pytest.mark.parametrize("fill", [9.97e36, 1e300, -1.79e308])
def test_an_undeclared_fill_value_is_refused(cost, constraint, fill):
    signal = steps([0, 5], 200)
    signal[50:60] = fill
    with pytest.raises(xcpd.SeriesError, match="fill value"):
        xcpd.detect(signal, cost=cost, **constraint)


@pytest.mark.parametrize("cost", ["meanvar", "normal"])
@pytest.mark.parametrize("penalty", [40, "bic", "auto"])
def test_variance_costs_ignore_units(cost, penalty):
    signal = noise(600, 2) * np.repeat([1, 8], 300)[:, None]
    expected = found(signal, cost=cost, penalty=penalty)
    assert expected == pytest.approx([300], abs=2)
    assert found(signal * 1e-5, cost=cost, penalty=penalty) == expected


@each_cost
@each_rule
@pytest.mark.parametrize("factors", [[1000, 1], [1e-200, 1e100]])
def test_named_penalties_ignore_each_channels_units(cost, penalty, factors):
    signal = np.column_stack([steps([0, 0, 4], 200), steps([0, 4, 4], 200, seed=1)])
    expected = found(signal, cost=cost, penalty=penalty)
    assert expected == pytest.approx([200, 400], abs=2)
    assert found(signal * factors, cost=cost, penalty=penalty) == expected


@each_rule
def test_on_one_channel_a_named_penalty_is_reported_in_the_datas_units(penalty):
    signal = 30 * steps([0, 4, 1], 200)
    named = xcpd.detect(signal, penalty=penalty)
    numeric = xcpd.detect(signal, penalty=named.penalty)
    assert named.breakpoints.tolist() == numeric.breakpoints.tolist()
    assert named.cost == pytest.approx(numeric.cost)
    assert named.gain == pytest.approx(numeric.gain)


def test_bic_is_the_textbook_value():
    signal = 3 * noise(20_000, 2)
    unit = 9 * np.log(20_000)
    assert xcpd.detect(signal, penalty="bic").penalty == pytest.approx(3 * unit, rel=0.03)
    review = xcpd.penalties.BIC(count_location=False)
    assert xcpd.detect(signal[:, 0], penalty=review).penalty == pytest.approx(unit, rel=0.03)


def test_auto_finds_plain_steps_and_nothing_in_red_noise():
    signal, truth = xcpd.datasets.piecewise_constant(60_000, 6, 30)
    assert found(signal) == pytest.approx(truth, abs=3)
    red = np.convolve(noise(5100), 0.8 ** np.arange(100), "valid")
    assert found(red) == []
    assert len(found(red, penalty="bic")) > 50


DULL = {
    "constant": lambda x: np.full_like(x, 0.1),
    "constant channel": lambda x: np.column_stack([x, np.full(len(x), 3.3)]),
    "duplicated channel": lambda x: np.column_stack([x, x, -2 * x]),
    "dead channel": lambda x: np.column_stack([x, np.full(len(x), np.nan)]),
    "rounded": lambda x: x.round(),
    "coarsely rounded": lambda x: (0.4 * x).round(),
    "mostly zero": lambda x: (0.2 * x).round(),
}


@each_cost
@each_rule
@pytest.mark.parametrize("kind", DULL)
def test_dull_sensors_have_no_breakpoints(cost, penalty, kind):
    result = xcpd.detect(DULL[kind](noise(2000)), cost=cost, penalty=penalty, min_size=5)
    assert result.breakpoints.tolist() == []
    assert np.isfinite(result.cost)


@each_cost
@each_rule
def test_a_stuck_sensor_changes_only_where_it_sticks(cost, penalty):
    signal = noise(3000)
    signal[500:2700] = 2.0
    result = xcpd.detect(signal, cost=cost, penalty=penalty, min_size=5)
    assert result.breakpoints == pytest.approx([500, 2700], abs=3)
    assert np.isfinite(result.cost)


@pytest.mark.parametrize("dtype", ["f2", "f4", ">f8", ">i2", "u1", "i8", "?", "g"])
def test_any_real_input_is_summed_in_float64_and_left_alone(dtype):
    whole = np.repeat(steps([0, 100], 2000, channels=2).clip(0).round(), 2, axis=1).astype(dtype)
    whole.flags.writeable = False
    before, signal = whole.copy(), whole[::-1, ::2]
    result = xcpd.detect(signal, n_breakpoints=1)
    expected = xcpd.detect(np.array(signal, np.float64), n_breakpoints=1)
    assert result.breakpoints.dtype == np.int64
    assert (result.breakpoints.tolist(), result.cost) == (
        expected.breakpoints.tolist(),
        expected.cost,
    )
    np.testing.assert_array_equal(whole, before)


@pytest.mark.parametrize("scale", ["std", "noise"])
def test_scale_standardises_each_channel(scale):
    signal = steps([0, 3], 1000, channels=2) * [1, 1000]
    result = xcpd.detect(signal, scale=scale, penalty=30)
    standard = signal / (signal.std(0) if scale == "std" else [1, 1000])
    expected = xcpd.detect(standard, penalty=30)
    assert result.breakpoints.tolist() == expected.breakpoints.tolist() == [1000]
    assert result.cost == pytest.approx(expected.cost, rel=1e-9 if scale == "std" else 0.05)


@pytest.mark.parametrize(
    ("signal", "error", "message"),
    [
        ([1, np.inf, 2], xcpd.SeriesError, "sample 1 is infinite"),
        ([1j, 2j], TypeError, "complex128.*modulus"),
        (["a", "b"], TypeError, "dtype <U1"),
        (np.zeros((2, 2, 2)), ValueError, r"shape \(2, 2, 2\)"),
        (3.0, ValueError, r"shape \(\)"),
        ([], xcpd.SeriesError, "no values"),
        (np.zeros((5, 0)), xcpd.SeriesError, "no values"),
        ([np.nan] * 3, xcpd.SeriesError, "no values"),
        ([1.0], xcpd.SeriesError, "1 complete samples, but one segment needs 2"),
    ],
)
def test_bad_input(signal, error, message):
    with pytest.raises(error, match=message):
        xcpd.detect(signal)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cost": "norml"}, "did you mean 'normal'"),
        ({"cost": xcpd.costs.L2}, r"call it: L2\(\)"),
        ({"search": 3}, "a name or a Search"),
        ({"penalty": "BIC"}, "did you mean 'bic'"),
        ({"penalty": -1}, "at least 0"),
        ({"penalty": np.nan}, "finite"),
        ({"penalty": True}, "must be a number"),
        ({"penalty": 1, "n_breakpoints": 1}, "at most one"),
        ({"n_breakpoints": 1.5}, "whole number"),
        ({"min_size": 0}, "at least 1"),
        ({"min_size": "2s"}, "no time axis"),
        ({"min_size": "20"}, "duration such as"),
        ({"min_size": 2, "cost": "normal"}, "at least 3 samples"),
        ({"jump": 0}, "at least 1"),
        ({"scale": "mad"}, "unknown scale"),
        ({"missing": "drop"}, "unknown missing"),
        ({"features": "moton"}, "did you mean 'motion'"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        xcpd.detect(noise(20, 2), **options)


@pytest.mark.parametrize("module", [xcpd.costs, xcpd.searches, xcpd.penalties, xcpd.features])
def test_methods_are_immutable_picklable_settings(module):
    for method_class in module._REGISTRY.values():
        method = method_class()
        assert method_class.__name__ in module.__all__
        assert pickle.loads(pickle.dumps(method)) == method
        assert hash(method) == hash(method_class())
        with pytest.raises(dataclasses.FrozenInstanceError):
            method.data = 1
