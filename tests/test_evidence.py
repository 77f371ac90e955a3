import numpy as np
import pytest

import xcpd
from tests import oracle
from tests.helpers import assert_same, noise, steps, trials


@pytest.mark.parametrize("cost", ["l2", "l1", "meanvar"])
def test_shares_are_each_channels_part_of_the_gain(cost):
    signal = np.c_[steps([0, 3, 3], 60), np.full(180, np.nan), steps([0, 1, 6], 60, seed=1)]
    result = xcpd.detect(signal, cost=cost, n_breakpoints=2, min_size=10, evidence=True)
    edges = [0, *result.breakpoints, 180]
    for j in (0, 2):
        one = getattr(oracle, cost)(signal[:, [j]])
        gains = [
            one(a, c) - one(a, b) - one(b, c)
            for a, b, c in zip(edges, edges[1:], edges[2:], strict=False)
        ]
        assert result.gain_share[:, j] * result.gain == pytest.approx(gains, abs=1e-2)
    assert result.gain_share[:, 1].tolist() == [0, 0]


@pytest.mark.parametrize("level", [0.8, 0.95])
@pytest.mark.parametrize("size", [0.7, 2])
def test_intervals_cover_the_truth_as_often_as_they_claim(level, size):
    results = [
        xcpd.detect(steps([0, size], 300, seed=s), n_breakpoints=1, evidence=level)
        for s in range(200)
    ]
    earliest, position, latest = (
        np.array([getattr(r, n)[0] for r in results]) for n in ("earliest", "breakpoints", "latest")
    )
    assert ((earliest <= position) & (position <= latest)).all()
    assert np.mean((earliest <= 300) & (latest >= 300)) >= level - 0.03
    assert np.median(latest - earliest) < 25 / size**2


def test_an_interval_spans_what_jump_or_a_gap_hides():
    signal = steps([0, 50], 103)
    result = xcpd.detect(signal, n_breakpoints=1, jump=10, evidence=True)
    assert result.earliest[0] <= 103 <= result.latest[0]
    signal[95:110] = np.nan
    result = xcpd.detect(signal, n_breakpoints=1, evidence=True)
    assert (result.earliest[0], result.latest[0]) == (95, 110)


def test_with_features_the_turn_is_in_the_yaw_rate():
    signal, truth = xcpd.datasets.gait()
    result = xcpd.detect(signal, features="motion", evidence=True)
    assert result.gain_share[1:3].argmax(axis=1).tolist() == [5, 5]
    assert ((result.earliest <= truth) & (truth <= result.latest)).all()


def test_over_an_archive_and_through_zarr(tmp_path):
    archive = trials().assign_coords(channel=list("xyz"))
    result = archive.cpd.segment(evidence=True)
    assert result.input_channel.values.tolist() == ["acc/x", "acc/y", "acc/z", "load"]
    np.testing.assert_allclose(result.gain_share.sum("input_channel"), result.breakpoint_index > 0)
    archive.chunk(trial=4, time=100).cpd.segment(evidence=True).cpd.to_zarr(tmp_path)
    assert_same(xcpd.open_segmentation(tmp_path), result)
    assert xcpd.detect(noise(50)).gain_share is None
    with pytest.raises(ValueError, match="confidence below 1"):
        archive.cpd.segment(evidence=95)
