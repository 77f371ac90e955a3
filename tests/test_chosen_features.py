"""``features="auto"`` searches each series as its choice would, and records that."""

import numpy as np
import pytest
import xarray as xr

import xcpd
from tests.helpers import assert_same, found, listed, noise, nothing_computed, steps
from xcpd._engine import preparation

NAMES = ["none", "motion", "spectrogram"]


@pytest.fixture
def archive(monkeypatch):
    """Three series and an empty one. Each one's first value dictates its choice."""
    choices = [None, xcpd.features.Motion(), xcpd.features.Spectrogram()]
    monkeypatch.setattr(
        preparation,
        "choose_features",
        lambda recording, _: choices[int(recording.read(0, 1)[0, 0])],
    )
    pitch = np.repeat([0.4, 0.9, 0.2], 600)
    values = (np.sin(np.cumsum(pitch)) * pitch + 3 * pitch)[:, None] + 0.1 * noise(4, 1800, 3)
    values[:, 0, 0], values[3] = range(4), np.nan
    time = np.arange(1800) * np.timedelta64(20, "ms")
    return xr.DataArray(values, {"time": time}, ("trial", "time", "channel"))


@pytest.mark.parametrize(
    "options", [{}, {"n_breakpoints": 2, "min_size": "2s", "evidence": True}, {"penalty": 40}]
)
def test_each_series_is_searched_as_with_its_choice(archive, options):
    signals = archive[:3]
    result = signals.cpd.segment(features="auto", **options)
    assert result.features.values.tolist() == [0, 1, 2]
    for trial, name in enumerate(NAMES):
        named = signals[trial].cpd.segment(features=None if name == "none" else name, **options)
        assert_same(result.isel(trial=trial).drop_vars("features"), named)
        assert "features" not in named
        assert xcpd.detect(signals[trial], features="auto", **options).features == name


def test_the_choice_is_stored_as_a_flag(archive, tmp_path):
    with nothing_computed():
        lazy = archive.chunk(trial=2, time=500).cpd.segment(features="auto")
    with pytest.warns(xcpd.SeriesWarning, match="no values"):
        lazy.cpd.to_zarr(tmp_path / "result.zarr")
    stored = xcpd.open_segmentation(tmp_path / "result.zarr")
    assert stored.features.values.tolist() == [0, 1, 2, -1]
    assert (stored.features.flag_values, stored.features.flag_meanings.split()) == (
        [0, 1, 2],
        NAMES,
    )
    assert listed(stored)[:3] == listed(archive[:3].cpd.segment(features="auto"))


def test_an_analysis_records_it_too(archive):
    costs = archive[:3].cpd.cost_by_count(features="auto", max_breakpoints=1)
    assert costs.features.values.tolist() == [0, 1, 2]


def test_it_is_chosen_after_the_cycle_is_removed():
    signal = 10 * np.sin(np.arange(2400) * 2 * np.pi / 24) + steps([0, 5], 1200)
    assert xcpd.detect(signal, features="auto").features != "none"
    result = xcpd.detect(signal, features="auto", season=24)
    assert (result.features, result.breakpoints.tolist()) == ("none", [1200])


def test_the_plan_has_room_for_any_choice(archive):
    lazy = archive.chunk(trial=1)
    planned = lazy.cpd.plan(features="auto").memory
    assert all(planned >= lazy.cpd.plan(features=f).memory for f in (None, *NAMES[1:]))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"cost": "poisson"}, "as they are"), ({"weights": np.ones(50)}, "weights")],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        found(np.ones(50), features="auto", **options)
