"""The compiled features against their plain formulas, and in pieces of any size."""

import dataclasses

import numpy as np
import pytest

import xcpd
from tests import oracle, oracle_features
from tests.helpers import noise
from xcpd._core import spool
from xcpd._core.recording import Recording
from xcpd._core.workspace import Workspace
from xcpd._engine.constraints import Penalised
from xcpd._engine.options import SeriesOptions
from xcpd._engine.pipeline import segment_recording
from xcpd._engine.settings import Inputs, Settings
from xcpd.features import Custom, Motion, Spectrogram
from xcpd.features._period import period
from xcpd.features._refine import Refiner
from xcpd.features._samples import Standardised

# One channel, a part of the lanes, all of them, and more than fit.
each_width = pytest.mark.parametrize("channels", [1, 6, 8, 11])
each_loss = pytest.mark.parametrize("lost", [0, 0.05])


def activities(channels, lost, n=900, seed=0):
    """Six regimes of their own level, loudness and pitch, in mixed units, with lost packets."""
    random, regime = np.random.default_rng(seed), np.arange(n) * 6 // n
    level, loudness, pitch = random.uniform(0.2, 2, (3, 6, channels))[:, regime]
    signal = level + loudness * (np.sin(pitch.cumsum(axis=0)) + noise(n, channels, seed=seed) / 3)
    missing = random.random(signal.shape) < lost
    missing[n // 3 : n // 3 + 60, -1] = lost > 0
    missing[[0, -1]] = False
    return np.where(missing, np.nan, signal) * 10.0 ** random.integers(-3, 4, channels) + 50


def frames(feature, signal):
    return feature.frames(Recording.of(signal), 1).signal.whole().values


@each_width
@each_loss
@pytest.mark.parametrize(("window", "step"), [(50, 5), (37, 4), (64, 1), (10, 25), (3, 2)])
def test_motion_equals_its_formula(channels, lost, window, step):
    signal = activities(channels, lost, 400)
    expected = oracle_features.motion(signal, window, step)
    np.testing.assert_allclose(frames(Motion(window, step), signal), expected, atol=1e-7)


@each_width
@each_loss
@pytest.mark.parametrize(
    ("window", "step", "bands"), [(48, 12, [0, 2, 4, 10]), (31, 5, [0, 2, 4, 8])]
)
def test_the_spectrogram_equals_its_formula(channels, lost, window, step, bands):
    signal = activities(channels, lost)
    expected = oracle_features.spectrogram(signal, window, step, bands)
    np.testing.assert_allclose(frames(Spectrogram(window, step, 4), signal), expected, atol=1e-7)


@each_width
@each_loss
@pytest.mark.parametrize(("order", "min_size", "jump"), [(0, 2, 1), (3, 140, 1), (12, 2, 5)])
def test_refinement_equals_least_squares_on_each_side(channels, lost, order, min_size, jump):
    signal = activities(channels, lost / (1 + order))
    rough = [140, 310, 380, 445, 615, 745]
    refiner = Refiner(Standardised.of(Recording.of(signal)), 20, order)
    found = refiner(np.array(rough), min_size, jump).tolist()
    standardised = oracle_features.standardised(signal)
    assert found == oracle_features.refined(standardised, rough, 20, order, min_size, jump) != rough


@pytest.mark.parametrize("cycle", [7, 53, 300])
@pytest.mark.parametrize("n", [1500, 9000])
def test_the_period_is_found_despite_gaps_and_units(cycle, n):
    signal = np.sin(2 * np.pi * np.arange(n)[:, None] / cycle + np.arange(9)) + noise(n, 9) / 9
    signal[noise(n, 9, seed=1) > 1.5] = np.nan
    signal[:, 0] = 1e6 * noise(n)
    assert period(Standardised.of(Recording.of(signal + 1e3))) == pytest.approx(cycle, rel=0.08)
    assert period(Standardised.of(Recording.of(noise(n, 9)))) is None


def test_a_window_at_rest_keeps_no_trace_of_what_preceded_it():
    signal = np.concatenate([1e6 * noise(333, 2), np.full((2000, 2), 0.1)])
    at_rest = frames(Motion(50), signal)[80:]
    assert (at_rest == at_rest[0]).all()
    assert not at_rest[0, 2:].any()


@pytest.mark.parametrize("unit", [1e-200, 1e200])
@pytest.mark.parametrize("feature", [Motion(50), Spectrogram(48)], ids=["motion", "spectrogram"])
def test_no_square_overflows_or_vanishes(feature, unit):
    signal = activities(3, 0.05)
    np.testing.assert_allclose(frames(feature, signal * unit), frames(feature, signal), atol=1e-6)


def in_pieces(signal, feature, piece_values, folder=None, **options):
    """The detection, and how many times over the samples were read."""
    settings = Settings.of(
        SeriesOptions(features=feature, **options), Inputs([()] * signal.shape[1])
    )
    recording, counts = Recording.of(signal, Workspace(False, piece_values, folder=folder)), []

    def read(start, stop):
        counts.append(stop - start)
        return recording.read(start, stop)

    counted = dataclasses.replace(recording, read=read)
    detection, _ = segment_recording(counted, settings, Penalised(xcpd.penalties.Auto()))
    return detection, sum(counts) / len(signal)


def assert_identical(actual, expected):
    assert len(expected.breakpoints)
    np.testing.assert_equal(dataclasses.astuple(actual), dataclasses.astuple(expected))


FEATURES = {
    "motion": Motion(50),
    "motion by the period": Motion(),
    "motion with long steps": Motion(10, 23),
    "motion with an odd step": Motion(37, 4),
    "spectrogram": Spectrogram(),
    "custom": Custom(lambda window: window.std(axis=0), 40),
}


@pytest.mark.filterwarnings("ignore:.*features 'custom' need all:xcpd.SeriesWarning")
@pytest.mark.parametrize("name", FEATURES)
@pytest.mark.parametrize("piece_values", [72, 1000, 7777])
@pytest.mark.parametrize("jump", [1, 3])
def test_the_same_bits_in_pieces_of_any_size(name, piece_values, jump):
    signal = np.pad(activities(9, 0.02, 3000), ((13, 70), (0, 0)), constant_values=np.nan)
    expected = xcpd.detect(signal, features=FEATURES[name], jump=jump)
    assert_identical(in_pieces(signal, FEATURES[name], piece_values, jump=jump)[0], expected)


@pytest.mark.parametrize("feature", [Motion(50), Spectrogram(48)], ids=["motion", "spectrogram"])
def test_a_series_that_does_not_fit_is_read_at_most_four_times(feature):
    assert in_pieces(activities(3, 0.01, 30_000), feature, 9000)[1] <= 4


def test_an_own_feature_is_computed_once_for_each_window():
    calls = []
    feature = Custom(lambda window: calls.append(1) or window.std(axis=0), 40, 10)
    in_pieces(activities(2, 0, 3000), feature, 500)
    assert 300 <= len(calls) < 310  # it is also tried on noise


@pytest.mark.parametrize("obstacle", ["no folder", "no room"])
def test_frames_that_cannot_be_kept_in_a_file_are_computed_again(tmp_path, monkeypatch, obstacle):
    if obstacle == "no room":
        monkeypatch.setattr(spool, "RESERVE_BYTES", 2**70)
    (tmp_path / "file").touch()
    folder = tmp_path / "file" if obstacle == "no folder" else tmp_path
    signal = activities(3, 0.01, 3000)
    found, readings = in_pieces(signal, Motion(50), 3000, str(folder))
    assert_identical(found, xcpd.detect(signal, features=Motion(50)))
    assert readings > 5
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_the_default_is_the_exact_optimum_of_the_frames():
    signal = activities(2, 0, 600)
    signal[np.random.default_rng(0).random(signal.shape) < 0.05] = np.nan  # but no outage
    result = xcpd.detect(signal, features=Motion(50))
    features = oracle_features.motion(signal, 50, 5)
    best = oracle.unpruned(oracle.l2(features), len(features), result.penalty, 12, 1)
    assert len(result.breakpoints) > 2
    assert result.cost + result.penalty * len(result.breakpoints) == pytest.approx(best)
