import numpy as np
import pytest
import xarray as xr
from scipy.signal import resample_poly

import xcpd
from tests import oracle
from tests.helpers import found, listed, noise


def test_motion_finds_the_phases_of_a_trial_despite_lost_packets():
    signal, truth = xcpd.datasets.gait()
    signal[np.random.default_rng(0).random(len(signal)) < 0.2, :3] = np.nan
    signal[:, 4] = np.nan
    assert found(signal, features="motion") == pytest.approx(truth, abs=40)


def test_own_features_are_the_function_of_each_window():
    signal = noise(200, 2) * [1, 50] + 7
    starts = np.clip(np.arange(0, 200, 4) - 8, 0, 180)
    frames = np.array([np.ptp(signal[start : start + 20], axis=0) for start in starts])
    features = xcpd.features.Custom(lambda window: np.ptp(window, axis=0), 20, 4)
    result = xcpd.detect(signal, features=features, n_breakpoints=1, min_size=4)
    best = oracle.by_count(
        oracle.l2(((frames - frames.mean(0)) / frames.std(0)).clip(-2, 2)), 50, 1, 1, 1
    )[1]
    assert result.cost == pytest.approx(best)


CHANGES = {
    "louder": ("motion", lambda after, t, white: white * np.where(after, 4, 1)),
    "silence": ("motion", lambda after, t, white: white * np.where(after, 0.02, 1)),
    "posture": ("motion", lambda after, t, white: white + 2 * after),
    "swing": ("motion", lambda after, t, white: white / 20 + after * np.sin(t / 9 + np.arange(3))),
    "rhythm": (
        "spectrogram",
        lambda after, t, white: white / 4 + np.sin(np.cumsum(0.3 + 0.4 * after, 0)),
    ),
    "tone": ("spectrogram", lambda after, t, white: white / 9 + after * np.sin(t / 3)),
}


@pytest.mark.parametrize("kind", CHANGES)
@pytest.mark.parametrize("lost", [0, 0.1])
def test_breakpoints_are_refined_with_no_bias_from_the_window(kind, lost):
    features, make = CHANGES[kind]
    t, errors = np.arange(3000)[:, None], []
    for seed in range(10):
        signal = make(t >= 1500 + 7 * seed, t, noise(3000, 3, seed=seed))
        signal[np.random.default_rng(seed).random(3000) < lost] = np.nan
        (breakpoint,) = found(signal, features=features)
        errors.append(breakpoint - 1500 - 7 * seed)
    assert abs(np.median(errors)) <= (5 if lost else 3)
    assert np.abs(errors).max() <= (20 if lost else 15)


@pytest.mark.parametrize("features", ["motion", "spectrogram"])
@pytest.mark.parametrize("channels", [1, 6])
def test_steady_signals_have_no_breakpoints(features, channels):
    white = noise(30_000, channels)
    wave = np.sin(np.arange(30_000)[:, None] / 8 + np.arange(channels))
    for signal in (white, wave + white / 5, wave, np.ones_like(white)):
        assert found(signal, features=features) == []


def phases(found, truth, rate):
    return xcpd.metrics.f1_score(truth, np.round(np.array(found) * 100 / rate), margin=30)


@pytest.mark.parametrize("rate", [50, 200])
def test_the_same_activities_at_any_rate(rate):
    signal, truth = xcpd.datasets.gait()
    resampled = resample_poly(signal, rate, 100, padtype="line")
    times = np.arange(len(resampled)) * np.timedelta64(1000 // rate, "ms")
    assert phases(found(resampled, features="motion", times=times), truth, rate) == 1


@pytest.mark.parametrize("rest", [0, 27_000])
def test_the_same_activities_in_eight_hours_as_in_thirty_seconds(rest):
    signal, truth = xcpd.datasets.gait()
    signal = np.concatenate([signal, signal[:100].mean(0) + noise(rest, 6) / 10])[::2]
    copies = 8 * 3600 * 50 // len(signal)
    breakpoints = found(np.tile(signal, (copies, 1)), features=xcpd.features.Motion(50))
    assert (
        phases(breakpoints, (truth + 2 * len(signal) * np.arange(copies)[:, None]).ravel(), 50) == 1
    )


def test_real_recordings_joined_and_resampled(data):
    archive = xr.open_zarr(data / "gait_uturn.zarr", consolidated=False).compute()
    values = np.concatenate([archive.acc, archive.gyr], axis=2)
    series = [one[: n // 2 * 2] for one, n in zip(values, archive.length.values, strict=True)]
    starts = np.cumsum([0, *map(len, series[:-1])])
    motion = xcpd.features.Motion
    apart = np.concatenate(
        [np.add(found(x, features=motion(100)), s) for x, s in zip(series, starts, strict=True)]
    )
    joined = found(np.concatenate(series), features=motion(100))
    # The sensors sit differently on each subject, so where two trials meet is a change too.
    joined = [b for b in joined if np.abs(starts - b).min() > 100]
    assert xcpd.metrics.f1_score(apart, joined, margin=50) > 0.85
    halved = [
        2 * np.array(found(x[::2], features=motion(50))) + s
        for x, s in zip(series, starts, strict=True)
    ]
    assert xcpd.metrics.f1_score(apart, np.concatenate(halved), margin=50) > 0.9


@pytest.mark.parametrize("cost", ["l1", "rbf", "meanvar", "mahalanobis"])
def test_features_with_another_cost(cost):
    signal, truth = xcpd.datasets.gait()
    assert (
        xcpd.metrics.precision_recall(truth, found(signal, features="motion", cost=cost), 40)[1]
        == 1
    )
    assert found(noise(3000, 2), features="motion", cost=cost) == []


def test_motion_ignores_padding_and_units():
    signal, _ = xcpd.datasets.gait()
    padded = np.pad(signal * [1, 1e3, 1, 1e-3, 1, 1], ((37, 500), (0, 0)), constant_values=np.nan)
    assert found(padded, features="motion") == [b + 37 for b in found(signal, features="motion")]


@pytest.mark.parametrize("jump", [1, 3, 7, 25, 101])
def test_jump_and_min_size_count_the_inputs_samples(jump):
    signal, _ = xcpd.datasets.gait(2995)
    signal[:13] = np.nan
    breakpoints = found(signal, features="motion", penalty=0.01, jump=jump, min_size=155)
    assert len(breakpoints) > 4
    assert np.diff([13, *breakpoints, 2995]).min() >= 155
    assert not np.mod(breakpoints, jump).any()


def test_the_window_is_a_second_at_any_rate():
    archive = xcpd.datasets.gait_archive(2).compute()
    slow = archive.isel(time=slice(None, None, 2))
    result = slow.cpd.segment(features="motion")
    assert '"window": 50' in result.attrs["xcpd_settings"]
    np.testing.assert_allclose(2 * np.array(listed(result)), archive.truth, atol=40)


def test_too_short_for_features():
    with pytest.raises(xcpd.SeriesError, match="1 complete frames"):
        xcpd.detect(noise(15), features="motion")


def test_real_gait_recordings(data, tmp_path):
    archive = xr.open_zarr(data / "gait_uturn.zarr", consolidated=False)
    archive.cpd.segment(features="motion").cpd.to_zarr(tmp_path / "labels.zarr")
    result = xcpd.open_segmentation(tmp_path / "labels.zarr")
    cases = zip(archive.truth.values, listed(result), archive.length.values, strict=True)
    assert np.mean([oracle.covering(*case) for case in cases]) >= 0.92
