import numpy as np
import pytest
import xarray as xr

import xcpd
from tests import oracle
from tests.helpers import found, listed, noise


def test_motion_finds_the_phases_of_a_trial_despite_lost_packets():
    signal, truth = xcpd.datasets.gait()
    signal[np.random.default_rng(0).random(len(signal)) < 0.2, :3] = np.nan
    signal[:, 4] = np.nan
    assert found(signal, features="motion") == pytest.approx(truth, abs=40)


def test_motion_is_the_windowed_mean_and_deviation():
    signal = noise(200, 2) * [1, 50] + 7
    standard = (signal - signal.mean(0)) / signal.std(0)
    windows = [standard[max(0, start - 8) : start + 12] for start in range(0, 200, 4)]
    frames = np.array([[*window.mean(0), *window.std(0)] for window in windows])
    result = xcpd.detect(signal, features=xcpd.features.Motion(20, 4), n_breakpoints=0)
    assert result.cost == pytest.approx(oracle.l2(frames)(0, 50))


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
    assert np.mean([oracle.covering(*case) for case in cases]) >= 0.88
