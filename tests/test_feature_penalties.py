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


def wandering_harmonics(n, seed, changes=()):
    """A cycle whose harmonics swell and fade at several time scales. The third jumps."""
    phase = 2 * np.pi * np.arange(n) / 40
    sizes = [sum(wander(n, m, 100 * seed + 10 * k + m) for m in (100, 2001)) for k in range(4)]
    sizes[2] += 8 * (np.searchsorted(changes, np.arange(n), "right") % 2)
    waves = (np.exp(0.1 * size) * np.sin((k + 1) * phase) / (k + 1) for k, size in enumerate(sizes))
    return sum(waves) + noise(n, seed=seed) / 10


def test_slow_wander_beside_one_change_is_not_cut_up():
    series = (wandering_harmonics(40_000, seed, [15_000]) for seed in range(10))
    results = [found(each, features="spectrogram") for each in series]
    assert all(np.abs(np.array(each) - 15_000).min() < 200 for each in results)
    assert sum(map(len, results)) <= 13


def test_a_change_of_shape_is_found_under_a_loudness_that_flickers():
    hits, phase = 0, 2 * np.pi * np.arange(6000) / 20
    for seed in range(10):
        wave = sum(np.sin(k * phase) / k for k in range(1, 9))
        wave[3000:] += 0.3 * np.sin(3 * phase[3000:])
        signal = (wave + noise(6000, seed=seed) / 20) * np.exp(0.2 * wander(6000, 60, seed + 50))
        hits += found(signal, features="spectrogram") == pytest.approx([3000], abs=120)
    assert hits >= 8


@pytest.mark.parametrize("seed", range(2))
def test_a_clear_episode_is_not_taken_for_wander(seed):
    signal = wandering_harmonics(40_000, seed, [15_000])
    signal[30_000:31_500] += np.sin(0.9 * np.arange(1500)) / 2
    assert found(signal, features="spectrogram") == pytest.approx([15_000, 30_000, 31_500], abs=200)


@pytest.mark.parametrize("seed", range(2))
def test_the_largest_change_is_not_taken_for_wander(seed):
    n, signal = 40_000, noise(40_000, seed=seed) / 10
    for k in range(4):
        size = np.exp(0.1 * (wander(n, 300, 10 * seed + k) + (np.arange(n) >= 15_000)))
        signal += size * np.sin(2 * np.pi * (k + 1) * np.arange(n) / 40)
    assert found(signal, features="spectrogram") == pytest.approx([15_000], abs=1000)


def test_a_numeric_penalty_searches_the_frames_as_they_are():
    signal = pulse(6000, 0)[:, None]
    frames = Spectrogram().frames(xcpd.extending.Recording.of(signal), 1).signal.whole().values
    result = xcpd.detect(signal, features="spectrogram", penalty=1e6)
    assert result.cost == pytest.approx(frames.var(axis=0).sum() * len(frames))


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


@pytest.mark.parametrize("n", [60, 300])
def test_whitening_finds_no_pattern_in_noise_on_many_channels(n):
    series = (noise(n, 64, seed=seed) for seed in range(40))
    assert sum(bool(found(each, features="spectrogram")) for each in series) <= 2


def test_whitening_has_the_same_bits_in_pieces_where_a_channel_is_absent():
    signal = np.column_stack([pulse(12_000, seed) for seed in range(3)])
    signal[2000:5000, 1] = np.nan
    expected = xcpd.detect(signal, features="spectrogram")
    assert expected.breakpoints == pytest.approx([6000], abs=100)
    assert_identical(in_pieces(signal, Spectrogram(), 700)[0], expected)


@pytest.mark.parametrize("jump", [1, 50])
def test_the_raised_penalty_has_the_same_bits_in_pieces(jump):
    signal = pulse(40_000, 0)[:, None]
    expected = xcpd.detect(signal, features="spectrogram", jump=jump)
    assert expected.penalty > 100  # the floor is 58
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
    "a ripple on a wander": lambda: wander(100_000, 100, 0) + np.sin(np.arange(100_000) / 150),
    "a protocol that repeats": lambda: np.tile(wander(2500, 10, 0), 10),
}


@pytest.mark.parametrize("kind", NO_SLOW_CYCLE)
def test_what_is_no_slow_cycle_keeps_the_usual_window(kind):
    assert window_of(Spectrogram(), NO_SLOW_CYCLE[kind]()) == 48
