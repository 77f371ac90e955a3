"""A channel that dies, starts late or runs slower hides nothing that the others show."""

import contextlib
import pickle
import warnings

import numpy as np
import pytest
import xarray as xr

import xcpd
from tests import oracle
from tests.catalogue import ALL, draw_signal, each_penalty, each_search
from tests.helpers import assert_same, found, listed, noise, steps

FAULTS = {
    "dies": lambda i: i >= 400,
    "starts late": lambda i: i < 800,
    "drops out": lambda i: (i >= 500) & (i < 900),
    "half the rate": lambda i: i % 2 == 1,
    "a fiftieth of the rate": lambda i: i % 50 != 0,
    "gives two values": lambda i: i > 1,
}
each_fault = pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)


def pair(fault, seed=0):
    """The first channel steps at 705. The second is in other units, and fails."""
    signal = noise(1000, 2, seed=seed) * [1, 300] + [0, 1e5]
    signal[705:, 0] += 6
    signal[fault(np.arange(1000)), 1] = np.nan
    return signal


@each_fault
@pytest.mark.parametrize("cost", ["l2", "l1", "meanvar", "trend"])
def test_a_change_in_the_other_channel_is_found(fault, cost):
    result = xcpd.detect(pair(fault), cost=cost)
    assert (result.breakpoints.tolist(), result.n_samples) == ([705], 1000)


@each_fault
def test_the_fault_itself_is_no_change(fault):
    alarms = [found(pair(fault, seed)[:700]) for seed in range(20)]
    assert sum(map(bool, alarms)) <= 1


def test_the_failing_channel_counts_while_it_is_there():
    for fault in FAULTS["dies"], FAULTS["half the rate"]:
        signal = pair(fault)
        signal[200:, 1] += 2000
        assert found(signal) == pytest.approx([200, 705], abs=1)


def test_a_sensor_that_comes_back_at_another_level_is_not_taken_for_drift():
    signal = pair(FAULTS["drops out"])
    signal[900:, 1] += 1e4
    assert found(signal) == [705]


def test_sensors_with_no_sample_in_common():
    signal = pair(FAULTS["half the rate"])
    signal[::2, 0] = np.nan
    assert found(signal) == pytest.approx([705], abs=1)


@each_penalty
def test_every_penalty(penalty):
    assert 705 in found(pair(FAULTS["dies"]), penalty=penalty)


@each_search
def test_every_search_finds_it_or_warns(search):
    if search == "fpop":
        pytest.skip("it takes one channel")
    with warnings.catch_warnings(record=True, action="always") as caught:
        breakpoints = found(pair(FAULTS["dies"])[300:800], search=search)
    assert bool(caught) == (search == "fused_lasso")
    assert caught or any(abs(b - 405) <= 5 for b in breakpoints)


@pytest.mark.parametrize(
    "name", ["l2", "l1", "meanvar", "poisson", "trend", "gamma of known shape"]
)
@pytest.mark.parametrize("jump", [1, 3])
def test_the_optimum_is_that_of_each_channels_own_samples(name, jump):
    entry = ALL[name]
    for seed in range(4):
        signal = draw_signal(entry, seed, 45)
        signal[8 * seed : 8 * seed + 20, 1] = signal[(35 + 9 * seed) % 45, 0] = np.nan

        def cost(a, b, signal=signal):
            total = 0.0
            for channel in signal.T:
                if len(rows := a + np.flatnonzero(~np.isnan(channel[a:b]))):
                    times = (rows.astype(float),) if name == "trend" else ()
                    total += entry.formula(channel[rows, None], *times)(0, len(rows))
            return total

        assert not np.isnan(signal).all(axis=1).any()
        best = {0: -4.0}
        for b in [*range(jump, 45, jump), 45]:
            best[b] = min((best[a] + cost(a, b) + 4 for a in best if b - a >= 3), default=np.inf)
        result = xcpd.detect(signal, cost=entry.cost, penalty=4, min_size=3, jump=jump)
        assert result.cost + 4 * len(result.breakpoints) == pytest.approx(best[45])
        assert result.cost == pytest.approx(oracle.total(cost, result.breakpoints, 45))


def test_regressions_and_weights():
    signal = np.column_stack([pair(FAULTS["dies"]), noise(1000, seed=5)])
    assert found(signal, cost=xcpd.costs.Linear([2], intercept=True)) == [705]
    assert found(signal, cost="ar") == [705]
    assert found(signal, weights=np.resize([0.1, 0.7, 0], 1000)) == [705]
    assert found(signal, scale="noise", n_breakpoints=1) == [705]


@pytest.mark.parametrize("cost", ["trend", "ar", "l1"])
def test_a_channel_that_is_ignored_has_no_share(cost):
    result = xcpd.detect(pair(FAULTS["gives two values"]), cost=cost, evidence=True)
    assert result.gain_share.tolist() == [[1, 0]]


def test_the_evidence_goes_to_the_channel_that_is_there():
    result = xcpd.detect(pair(FAULTS["dies"]), evidence=True)
    assert result.gain_share[0] == pytest.approx([1, 0], abs=1e-6)
    assert result.earliest[0] <= 705 <= result.latest[0] < 710


@pytest.mark.parametrize("cost", ["l2", "trend"])
def test_every_plan_gives_the_same_bits(cost):
    values = np.stack([np.tile(pair(fault), (6, 1)) for fault in list(FAULTS.values())[2:4]])
    archive = xr.DataArray(values, dims=("trial", "time", "channel"))
    lazy, options = archive.chunk(time=777), {"cost": cost, "memory": "100kB"}
    assert lazy.cpd.plan(**options).name == "stream"
    assert_same(lazy.cpd.segment(**options), archive.cpd.segment(cost=cost))


@pytest.mark.parametrize("cost", ["normal", "mahalanobis", xcpd.costs.Linear("b", intercept=True)])
def test_a_cost_that_needs_all_channels_warns(cost):
    a, b = pair(FAULTS["dies"]).T
    dataset = xr.Dataset({"a": (("trial", "time"), [a]), "b": (("trial", "time"), [b])})
    with pytest.warns(xcpd.SeriesWarning, match="trial=0: up to 600 of 1,000 .* channel 'b'"):
        result = dataset.chunk().cpd.segment(cost=cost).compute()
    assert (result.status.item(), result.n_samples.item()) == (0, 400)


def test_if_too_little_is_left_the_error_names_the_channel():
    with pytest.raises(xcpd.SeriesError, match=r"too little is left.* channel 1,"):
        xcpd.detect(pair(FAULTS["gives two values"]), cost="normal")


def streamed(signal, blocks, **options):
    """What `push` returns, and what `finish` does. The stream is pickled after every block."""
    stream, early = xcpd.Stream(**options), []
    for block in np.array_split(signal, blocks):
        early += stream.push(block).tolist()
        stream = pickle.loads(pickle.dumps(stream))
    return early, stream.finish().tolist()


@each_fault
@pytest.mark.parametrize("cost", ["l2", "meanvar", "trend"])
def test_a_stream_equals_detect(fault, cost):
    signal = steps([0, 6] * 10, 100, channels=2)
    signal[fault(np.arange(2000)), 1] = np.nan
    early, last = streamed(signal, 23, cost=cost, penalty=60, min_size=5)
    assert early + last == found(signal, cost=cost, penalty=60, min_size=5)
    assert len(early + last) == 19
    assert len(early) > 12 or cost == "meanvar"


def test_a_stream_does_not_wait_for_ever_for_a_dead_channel():
    signal = steps([0, 6] * 35, 1000, channels=2) * [1, np.nan]
    early, last = streamed(signal, 9, penalty=60)
    assert (len(early) > 60, early + last) == (True, found(signal, penalty=60))


@each_fault
@pytest.mark.parametrize("cost", ["normal", "ar"])
def test_a_stream_that_needs_all_channels_warns_once(fault, cost):
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        contextlib.suppress(xcpd.SeriesError),
    ):
        streamed(pair(fault), 10, cost=cost, penalty=1e7)
    assert [str(w.message)[:19] for w in caught] == ["channel 1 is absent"]


def test_scattered_losses_still_leave_their_samples_out():
    signal = pair(lambda i: i % 7 == 0)
    assert xcpd.detect(signal).n_samples == 1000 - 143


@pytest.fixture(scope="module")
def walks():
    return xcpd.datasets.gait_archive(4).compute()


@pytest.mark.parametrize("kept", [slice(1000), slice(1500, None), slice(0, None, 2)])
def test_motion_with_a_failing_gyroscope(walks, kept):
    failing = walks[["acc"]].assign(gyr=walks.gyr.isel(time=kept))
    found_in = listed(failing.cpd.segment(features="motion"))
    for breakpoints, truth in zip(found_in, walks.truth.values, strict=True):
        assert [breakpoints[0], breakpoints[-1]] == pytest.approx(truth[[0, -1]], abs=25)
        assert all(np.abs(truth - b).min() < 50 for b in breakpoints)


@pytest.mark.parametrize("every", [10, 100])
def test_motion_beside_a_slow_barometer(walks, every):
    slow = walks.acc.isel(channel=0, time=slice(0, None, every), drop=True)
    signals = walks[["acc", "gyr"]].assign(baro=slow.copy(data=noise(*slow.shape)))
    found_in = listed(signals.cpd.segment(features="motion"))
    for breakpoints, truth in zip(found_in, walks.truth.values, strict=True):
        assert np.abs(truth[:, None] - breakpoints).min(axis=1).max() < 25
    assert sum(map(len, found_in)) <= walks.truth.size + 1


def test_spectrogram_with_a_channel_that_dies():
    tones = np.sin(np.cumsum(np.repeat([0.4, 0.9], [3000, 1000])))[:, None] + noise(4000, 3) / 5
    tones[1500:, 1:] = np.nan
    assert found(tones, features="spectrogram") == pytest.approx([3000], abs=10)
