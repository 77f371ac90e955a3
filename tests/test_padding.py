"""Padding changes no answer, and is not read."""

import numpy as np
import pytest
import xarray as xr

import xcpd
from tests.helpers import assert_same, found, listed, steps
from xcpd._core import padding
from xcpd._engine import batch
from xcpd._parallel.reading import Block

LENGTH = 20_000
# The first sample of each variable, and the one after its last.
EXTENTS = [
    ((0, 400), (0, 400)),
    ((0, LENGTH), (0, LENGTH)),
    ((13, 500), (16, 470)),
    ((9000, 9300), (8999, 9301)),
    ((LENGTH - 333, LENGTH), (LENGTH - 333, LENGTH - 1)),
    ((0, 0), (700, 1000)),
]
OPTIONS = {
    "a number": {"penalty": 30},
    "filled": {"penalty": 30, "missing": "interpolate"},
    "motion": {"features": xcpd.features.Motion(20)},
}


def uneven():
    values = np.full((len(EXTENTS), LENGTH, 3), np.nan, np.float32)
    levels = steps([0, 6] * 100, 100, 3)
    for series, (acc, load) in zip(values, EXTENTS, strict=True):
        series[slice(*acc), :2], series[slice(*load), 2] = (
            levels[slice(*acc), :2],
            levels[slice(*load), 2],
        )
    values[2, 200:203] = np.nan
    dims = ("trial", "time", "channel")
    return values, xr.Dataset({"acc": (dims, values[..., :2]), "load": (dims[:2], values[..., 2])})


@pytest.mark.parametrize("options", OPTIONS)
def test_each_series_is_segmented_as_if_it_had_no_padding(monkeypatch, options):
    monkeypatch.setattr(padding, "_SLICE_VALUES", 1000)
    values, archive = uneven()
    result = archive.cpd.segment(**OPTIONS[options])
    for series, breakpoints, labels in zip(values, listed(result), result.segment, strict=True):
        present = ~np.isnan(series).all(axis=1)
        first, last = np.flatnonzero(present)[[0, -1]]
        alone = found(series[first : last + 1], **OPTIONS[options])
        assert breakpoints == [first + b for b in alone] == found(series, **OPTIONS[options]) != []
        numbers = np.searchsorted(breakpoints, np.arange(LENGTH), "right")
        np.testing.assert_array_equal(labels, np.where(present, numbers, -1))


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize(
    ("chunks", "memory"), [({"trial": 2}, None), ({"time": 4503, "channel": 1}, "1MB")]
)
def test_padding_under_any_chunks(options, chunks, memory):
    archive = uneven()[1]
    lazy = archive.chunk(chunks).cpd.segment(memory=memory, **OPTIONS[options])
    assert_same(lazy, archive.cpd.segment(**OPTIONS[options]))


@pytest.mark.filterwarnings("ignore::xcpd.SeriesWarning")
@pytest.mark.parametrize("options", ["a number", "motion"])
def test_only_the_real_samples_are_read(monkeypatch, options):
    lengths = np.resize([300, 3000, 0], batch.FEWEST)
    values = np.full((len(lengths), 100_000, 6), np.nan, np.float32)
    for series, length in zip(values, lengths, strict=True):
        series[:length] = steps([0, 6] * 15, 100, 6)[:length]
    counts, read = [], Block._read

    def counted(*arguments):
        counts.append((values := read(*arguments)).size // 6)
        return values

    monkeypatch.setattr(Block, "_read", counted)
    archive = xr.DataArray(values, dims=("trial", "time", "channel"))
    result = archive.cpd.segment(**OPTIONS[options])
    assert sum(counts) == lengths.sum()
    assert result.n_breakpoints.values.tolist() == (lengths // 100 - 1).tolist()
    assert ((result.segment >= 0).sum("time") == lengths).all()


@pytest.mark.parametrize("dtype", ["f2", ">f4", "f8"])
def test_padding_in_any_float_type_and_layout(dtype):
    signal = np.pad(steps([0, 6], 50, 2), ((21, 40), (0, 0)), constant_values=np.nan)
    signal[[21, -41], 0] = np.nan
    result = xr.DataArray(np.asfortranarray(signal, dtype), dims=("time", "channel")).cpd.segment()
    assert result.segment.values.tolist() == [-1] * 21 + [0] * 50 + [1] * 50 + [-1] * 40


def test_padding_is_still_refused_when_nothing_may_be_missing():
    with pytest.raises(xcpd.SeriesError, match="sample 4 is missing"):
        xcpd.detect([0, 0, 5, 5, np.nan], penalty=1, missing="raise")


def test_a_known_breakpoint_in_the_padding_labels_nothing():
    signal = xr.DataArray([1, 2, 3, np.nan, np.nan], dims="time")
    assert xcpd.from_breakpoints([2, 4], signal).segment.values.tolist() == [0, 0, 1, -1, -1]
