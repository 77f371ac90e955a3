"""Which features are chosen for a recording."""

import dataclasses

import numpy as np
import pytest
from scipy.signal import lfilter

import xcpd
from tests.helpers import found, noise
from xcpd._core.workspace import Workspace
from xcpd.extending import Recording, Sampling
from xcpd.features import Motion, Spectrogram, choose_features

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def chosen(signal, interval=None, workspace=Workspace()):
    recording = Recording.of(signal.reshape(len(signal), -1), workspace)
    return choose_features(recording, Sampling(interval))


def tones(channels=1, pitches=(0.1, 0.3), n=3000):
    phase = np.repeat(pitches, n // len(pitches)).cumsum()[:, None] + np.arange(channels)
    return np.sin(phase) + noise(*phase.shape) / 5


NOISES = {
    "none": lambda random, shape: np.zeros(shape),
    "white": lambda random, shape: random.normal(size=shape),
    "AR 0.9": lambda random, shape: lfilter([0.44], [1, -0.9], random.normal(size=shape), axis=0),
    "AR -0.5": lambda random, shape: lfilter([0.87], [1, 0.5], random.normal(size=shape), axis=0),
    "random walk": lambda random, shape: random.normal(size=shape).cumsum(axis=0),
    "Student 2": lambda random, shape: random.standard_t(2, shape),
    "rounded": lambda random, shape: (random.normal(size=shape) / 2).round(),
}


@pytest.mark.parametrize("kind", NOISES)
def test_steps_in_noise_need_no_features(kind):
    random, choices = np.random.default_rng(0), []
    for _ in range(60):
        n, channels = random.choice([400, 1000, 5000, 20_000]), random.choice([1, 3])
        edges = np.sort(random.integers(n, size=random.choice([0, 1, 5, 30])))
        levels = 4 * random.normal(size=(len(edges) + 1, channels))
        signal = levels[edges.searchsorted(np.arange(n))] + NOISES[kind](random, (n, channels))
        choices.append(chosen(signal, random.choice([None, 0.01, 60])))
    assert choices.count(None) >= 58


@pytest.mark.parametrize("length", [10, 50, 700])
@pytest.mark.parametrize("levels", [2, 3])
def test_steps_at_regular_intervals_are_no_rhythm(length, levels):
    assert chosen(10 * (np.arange(20_000) // length % levels) + noise(20_000)) is None


@pytest.mark.parametrize("lengths", [(300, 300), (4000, 1000), (1850, 185), (950, 95, 95)])
@pytest.mark.parametrize("size", [10, 1000])
def test_dozens_of_steps_are_no_slow_rhythm(lengths, size):
    levels = np.tile(np.repeat(np.arange(len(lengths)), lengths), 50)
    assert chosen(size * levels + noise(len(levels))) is None


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("interval", [None, 0.01])
def test_a_change_of_pitch_gets_the_spectrogram(channels, interval):
    assert chosen(tones(channels), interval) == Spectrogram()


@pytest.mark.parametrize("cycle", [4, 30, 400, 1080, 5000])
@pytest.mark.parametrize("shape", ["sine", "sawtooth"])
def test_a_cycle_of_any_length_gets_the_spectrogram(cycle, shape):
    turns = np.arange(max(2000, 20 * cycle)) / cycle
    wave = np.sin(2 * np.pi * turns) if shape == "sine" else 2 * (turns % 1)
    assert chosen(wave + noise(len(turns)) / 4) == Spectrogram()


def test_a_change_in_the_noise_alone_gets_the_spectrogram():
    assert chosen(noise(4000) * np.repeat([1, 3], 2000)) == Spectrogram()


def test_a_step_under_a_cycle_is_found():
    signal = np.sin(np.arange(4000) / 5) + np.repeat([0, 1], 2000) + noise(4000) / 5
    assert found(signal, features="spectrogram") == []
    assert found(signal, features=chosen(signal)) == pytest.approx([2000], abs=10)


@pytest.mark.parametrize("seed", range(5))
def test_gait_gets_motion_with_a_window_of_a_second(seed):
    signal, _ = xcpd.datasets.gait(seed=seed)
    assert chosen(signal) == Motion()
    assert chosen(signal, 0.01) == Motion(100)
    assert chosen(signal[::2], 0.02) == Motion(50)


def test_a_second_is_no_window_for_a_slow_sensor():
    assert not isinstance(chosen(xcpd.datasets.gait()[0], interval=60), Motion)


def test_one_bursty_channel_gets_motion_only_at_the_rate_of_an_accelerometer():
    signal = np.repeat([0, 30, 10, 50], 1000) + np.repeat([1, 5, 1, 5], 1000) * noise(4000)
    assert [chosen(signal, each) for each in (None, 240, 0.02)] == [None, None, Motion(50)]


CASES = {
    "gait": lambda: (xcpd.datasets.gait()[0], Motion()),
    "tones": lambda: (tones(2), Spectrogram()),
    "breathing": lambda: (tones(2, [0.006], 30_000), Spectrogram()),
    "steps": lambda: (np.repeat([0, 3, 1], 1000)[:, None] + noise(3000, 2), None),
}


@pytest.mark.parametrize("case", CASES)
def test_the_choice_survives_units_gaps_glitches_and_useless_channels(case):
    signal, expected = CASES[case]()
    for unit in (1e-200, 1, 1e200):
        assert chosen((signal + 1e3) * unit) == expected
    signal[noise(*signal.shape, seed=1) > 1.5] = np.nan
    signal[100:400, 0], signal[[700, 900], 1] = np.nan, 1e300
    useless = np.full((len(signal), 2), [np.nan, 7])
    assert chosen(np.hstack([useless, signal])) == expected


def test_the_pauses_of_a_slow_sensor_are_no_rhythm():
    signal = np.repeat([0, 9, 3, 20], 1000) + noise(4000)
    assert chosen(np.where(np.arange(4000) % 10, np.nan, signal)) is None


@pytest.mark.parametrize("n", [0, 1, 5, 383, 384, 5000])
@pytest.mark.parametrize("value", [np.nan, 0, np.inf])
def test_a_series_with_nothing_in_it_needs_no_features(n, value):
    signal = np.full((n, 2), value, float)
    assert choose_features(Recording.of(signal), Sampling()) is None
    signal[:2] = noise(2, 2)[:n]
    assert choose_features(Recording.of(signal), Sampling()) is None


def test_covariates_are_not_looked_at():
    recording = Recording.of(np.hstack([noise(3000, 1, seed=1), tones(2)]))
    assert choose_features(recording, Sampling()) == Spectrogram()
    assert choose_features(dataclasses.replace(recording, extras=2), Sampling()) is None


@pytest.mark.parametrize("case", CASES)
def test_the_choice_is_the_same_in_pieces(case):
    signal, expected = CASES[case]()
    assert chosen(signal, workspace=Workspace(False, 100)) == expected


def test_an_endless_recording_is_read_in_a_few_small_parts():
    counts = []

    def read(start, stop):
        counts.append(stop - start)
        return np.sin(np.arange(start, stop)[:, None] / 300)

    recording = Recording(read, 0, 10**12, 1, Workspace(False, 2000))
    assert choose_features(recording, Sampling()) == Spectrogram()
    assert max(counts) <= 1000
    assert sum(counts) < 1.1e6
