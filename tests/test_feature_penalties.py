"""The default penalty on features, for many channels and long series, and slow periods."""

import numpy as np
import pytest
from scipy.signal import lfilter

import xcpd
from tests.helpers import found, noise
from tests.test_feature_kernels import assert_identical, in_pieces
from xcpd.features import Motion, Spectrogram


def wander(n, memory, seed):
    """An autoregression of unit variance, which forgets in so many samples."""
    keep = np.exp(-1 / memory)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], noise(n + 5 * memory, seed=seed))[-n:]


def pulse(n, seed):
    """A cycle of about 40 samples whose rate and size wander, and whose shape changes halfway."""
    phase = np.cumsum(2 * np.pi / 40 * np.exp(0.03 * wander(n, 300, seed)))
    harmonic = np.where(np.arange(n) < n // 2, np.sin(2 * phase), np.sin(3 * phase))
    size = np.exp(0.1 * wander(n, 300, seed + 100))
    return size * (np.sin(phase) + 0.5 * harmonic + 0.2 * noise(n, seed=seed + 200))


def test_a_long_series_with_one_change_gets_about_one():
    results = [found(pulse(40_000, seed), features="spectrogram") for seed in range(10)]
    assert all(np.abs(np.array(each) - 20_000).min() < 100 for each in results)
    assert sum(map(len, results)) <= 12


def test_a_long_series_with_many_changes_keeps_them():
    pitch = np.tile(np.repeat([0.4, 0.9, 0.6], 600), 50)
    signal = np.sin(pitch.cumsum()) + noise(len(pitch)) / 10
    assert found(signal, features=Spectrogram(48)) == pytest.approx(
        np.arange(600, len(pitch), 600), abs=30
    )


def test_motion_ignores_a_posture_that_only_wanders():
    counts = []
    for seed in range(5):
        walking = np.repeat([0, 1], 30_000) * np.sin(np.arange(60_000) / 8)
        signal = walking + 0.1 * wander(60_000, 25, seed) + noise(60_000, seed=seed + 9) / 50
        counts.append(len(found(signal, features=Motion(50))))
    assert counts == [1] * 5


@pytest.mark.parametrize("channels", [4, 12])
def test_a_change_on_one_of_several_channels_is_found(channels):
    for seed in range(5):
        signal = noise(1200, channels, seed=seed)
        signal[600:, 0] *= 3
        assert found(signal, features="spectrogram") == pytest.approx([600], abs=48)


def test_a_short_episode_is_found_on_many_channels_as_on_one():
    pitch = np.repeat([0.4, 0.9, 0.4], [1500, 100, 1500])
    signal = np.sin(pitch.cumsum()[:, None] + np.arange(9)) + noise(len(pitch), 9) / 50
    signal[:, 3:] = np.sin(0.4 * np.arange(len(pitch)))[:, None]
    assert found(signal, features=Spectrogram(48)) == pytest.approx([1500, 1600], abs=12)


@pytest.mark.parametrize("channels", [1, 3, 16])
@pytest.mark.parametrize("n", [130, 600, 3000])
def test_white_noise_seldom_gets_a_breakpoint(n, channels):
    series = (noise(n, channels, seed=seed) for seed in range(60))
    assert sum(bool(found(each, features="spectrogram")) for each in series) <= 3


@pytest.mark.parametrize("jump", [1, 50])
def test_the_raised_penalty_has_the_same_bits_in_pieces(jump):
    signal = pulse(40_000, 0)[:, None]
    expected = xcpd.detect(signal, features="spectrogram", jump=jump)
    assert expected.penalty > 100  # the floor is 67
    assert_identical(in_pieces(signal, Spectrogram(), 1000, jump=jump)[0], expected)


def window_of(feature, signal):
    """The default window, to within the rounding of the step."""
    recording = xcpd.extending.Recording.of(signal.reshape(len(signal), -1))
    return feature.frames(recording, 1).signal.step * (10 if feature.name == "motion" else 4)


@pytest.mark.parametrize("cycle", [700, 1080, 5000])
def test_the_window_holds_three_slow_cycles(cycle):
    phase = 2 * np.pi * np.arange(40 * cycle) / cycle
    signal = np.sin(phase) + np.sin(2 * phase) / 2 + noise(len(phase)) / 2
    signal[noise(len(phase), seed=1) > 1.5] = np.nan
    assert window_of(Spectrogram(), 1e6 + signal) == pytest.approx(3 * cycle, rel=0.03)
    assert window_of(Motion(), signal) == pytest.approx(cycle, rel=0.03)


def test_a_change_in_slow_breathing_is_found_alone():
    phase = 2 * np.pi * np.arange(43_200) / 1080
    signal = np.sin(phase) + np.repeat([0, 0.5], 21_600) * np.sin(3 * phase) + noise(43_200) / 20
    assert found(signal, features="spectrogram") == pytest.approx([21_600], abs=1080)


NO_SLOW_CYCLE = {
    "steps": lambda: np.tile(np.repeat([0, 5], 700), 15) + noise(21_000),
    "wander": lambda: wander(20_000, 300, 0),
    "a protocol that repeats": lambda: np.tile(wander(2500, 10, 0), 10),
}


@pytest.mark.parametrize("kind", NO_SLOW_CYCLE)
def test_what_is_no_slow_cycle_keeps_the_usual_window(kind):
    assert window_of(Spectrogram(), NO_SLOW_CYCLE[kind]()) == 48
