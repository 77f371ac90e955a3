"""The compiled loops over short series give what the search of one series gives, bit for bit.

That search is compared with the oracle elsewhere.
"""

import dataclasses
import itertools

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from tests import oracle
from tests.helpers import assert_same, listed, noise
from xcpd import costs, penalties
from xcpd._engine import batch
from xcpd._parallel import block
from xcpd._solvers.block_kernels import Rows
from xcpd._solvers.problems import Problems

pytestmark = pytest.mark.filterwarnings("ignore::xcpd.SeriesWarning")

LENGTHS = [140, 140, 131, 97, 64, 33, 140, 140]
AWKWARD = 7
"""So many more series follow those, which the loops may leave to the search of one series."""


def archive_of(support=lambda values: values):
    """Padded series with two channels: steps, noise alone, rounded noise, and awkward ones."""
    size = len(LENGTHS) + AWKWARD
    values = noise(size, 140, 2) + 3 * noise(size, 7, 2, seed=1).repeat(20, axis=1)
    values[1], values[6] = noise(140, 2), values[6].round()
    values[-1], values[-2] = 1.0, np.repeat([0.0, 2, 0, 2], 35)[:, None]
    values = support(values)
    for series, length in zip(values, [*LENGTHS, 2, 0], strict=False):
        series[length:] = np.nan
    values[-3, 50, 0], values[-4, 9, -1], values[-5, :4] = np.nan, np.inf, np.nan
    return xr.DataArray(values, dims=("series", "time", "channel"))


@pytest.fixture
def compare(monkeypatch):
    """Segment both ways, and return how many series the loops left."""

    def compare(archive, **options):
        monkeypatch.setattr(batch, "FEWEST", 10**6)
        alone = archive.cpd.segment(**options).compute()
        monkeypatch.setattr(batch, "FEWEST", 1)
        left, detect = [], block.Job.detect
        with monkeypatch.context() as patch:
            patch.setattr(block, "_SLAB_VALUES", 2000)
            patch.setattr(block.Job, "detect", lambda *given: left.append(1) or detect(*given))
            assert_same(archive.cpd.segment(**options), alone)
        assert alone.n_breakpoints.max() > 0
        return len(left)

    return compare


def positive(values):
    return np.exp(values / 4)


def angular(values):
    """One angle. Its cosine and sine are two channels, so it needs no kernel beyond that of l2."""
    return values[..., :1] / 4 % (2 * np.pi)


COSTS = {
    "l2": ("l2",),
    "meanvar": ("meanvar",),
    "trend": ("trend",),
    "linear": (costs.Linear(0, intercept=True),),
    "ar": (costs.AR(1),),
    "mahalanobis": (costs.Mahalanobis([[2, 1], [1, 1]]),),
    "gamma": ("gamma", positive),
    "circular": ("circular", angular),
}


@pytest.mark.parametrize("name", COSTS)
@pytest.mark.parametrize(
    "options",
    [{"n_breakpoints": 1, "min_size": 7}, {"n_breakpoints": 2}, {"penalty": 9}, {"penalty": "bic"}],
    ids=str,
)
def test_costs(compare, name, options):
    cost, *support = COSTS[name]
    assert compare(archive_of(*support), cost=cost, **options) <= AWKWARD


def troubled(length, support=lambda values: values):
    """Series of unequal lengths with what the default penalty treats, alone and in pairs."""
    time = np.arange(length)[:, None]
    troubles = {
        "none": lambda values: values,
        "outliers": lambda values: values + 40 * (time % 67 == 20) * [1, -1],
        "drift": lambda values: values + 0.05 * time * [1, 0.3],
        "loud bursts": lambda values: values * np.where(time // 45 % 3 == 1, 6, 1),
        "autocorrelation": lambda values: lfilter([1], [1, -0.8], values, axis=0),
        "rounding": lambda values: np.round(values / 2),
        "a constant channel": lambda values: values * [1, 0] + [0, 3],
    }
    series = []
    for seed, (first, second) in enumerate(itertools.combinations(troubles.values(), 2)):
        values = second(first(noise(length, 2, seed=seed) + 4 * (time > 90) * (seed % 3 > 0)))
        values[length - seed % 4 * 23 :] = np.nan
        series.append(values)
    return xr.DataArray(support(np.array(series)), dims=("series", "time", "channel"))


@pytest.mark.parametrize("name", COSTS)
def test_the_default_penalty(compare, name):
    cost, *support = COSTS[name]
    assert compare(archive_of(*support), cost=cost) <= AWKWARD
    assert compare(troubled(300, *support), cost=cost) == 0


@pytest.mark.parametrize("cost", ["l2", "meanvar", "trend"])
def test_the_default_penalty_on_one_channel(compare, cost):
    archive = troubled(700).isel(channel=0)
    assert compare(archive, cost=cost, penalty=penalties.Auto(sensitivity=2)) == 0


@pytest.mark.parametrize(
    "penalty",
    [penalties.BIC(count_location=False), "aic", "mbic", "lebarbier", "slope", "cv"],
    ids=str,
)
def test_named_penalties(compare, penalty):
    assert compare(archive_of(), penalty=penalty) <= AWKWARD


def test_cross_validation_keeps_what_the_cost_took_from_the_whole_series(compare):
    assert compare(archive_of(), cost=costs.AR(1), penalty="cv", min_size=10) <= AWKWARD


@pytest.mark.parametrize("chunks", [{}, {"series": 4, "time": 50}])
@pytest.mark.parametrize(
    ("argument", "values"),
    [
        ("penalty", [3, 9, 0, 30, np.nan, -1]),
        ("n_breakpoints", [1, 3, 0, 9, 200, 1.5]),
        ("budget", [900, 250, 400, 1e9, -1, np.nan]),
    ],
)
def test_a_value_for_each_series(compare, chunks, argument, values):
    """The last two of the values are invalid, or cannot be met."""
    archive = archive_of()
    given = xr.DataArray(np.resize(values, len(archive)), dims="series")
    archive = archive.chunk(chunks) if chunks else archive
    assert compare(archive, max_breakpoints=70, **{argument: given}) <= AWKWARD + 2


@pytest.mark.parametrize("options", [{"penalty": 9}, {"penalty": "bic"}, {"budget": 900}], ids=str)
def test_weights_and_uneven_times(compare, options):
    archive = archive_of()
    weights = positive(noise(*archive.shape[:2], seed=2))
    weights[0, 5], weights[-1, 5], weights[-2, 5], weights[2, 135] = 0, -1, 1e-30, np.nan
    archive["time"] = np.cumsum(positive(4 * noise(140, seed=3)))
    weights = xr.DataArray(weights, dims=("series", "time"))
    assert compare(archive, cost="trend", weights=weights, **options) <= AWKWARD + 1


def test_tied_breakpoints_are_chosen_alike(compare):
    halves = np.random.default_rng(0).integers(3, size=(40, 100, 2)).astype(float)
    mirrored = np.concatenate([halves, halves[:, ::-1]], axis=1)
    assert compare(xr.DataArray(mirrored, dims=("series", "time", "channel")), n_breakpoints=1) == 0


@pytest.mark.parametrize("cost", ["meanvar", "trend"])
@pytest.mark.parametrize("penalty", [0.5, 3])
def test_a_twin_leaves_ties_to_its_table(compare, cost, penalty):
    values = np.random.default_rng(0).integers(3, size=(40, 200)).astype(float)
    values[:20] = values[:20, :40].repeat(5, axis=1)
    assert compare(xr.DataArray(values, dims=("series", "time")), cost=cost, penalty=penalty) == 0


@pytest.mark.parametrize("cost", ["meanvar", "trend"])
def test_a_twin_is_exact_where_floats_cancel(compare, cost):
    time, values = np.arange(200), noise(4, 6, 200) + noise(4, 6, 10, seed=1).repeat(20, axis=2)
    values[0] += 1e7 * time
    values[1] += 1e8 * (time > 70)
    values[2, :, 50:120] = 1e4
    values[3, :, 30] = 1e9
    archive = xr.DataArray(values.reshape(-1, 200), dims=("series", "time"))
    assert compare(archive, cost=cost, penalty=8) < len(archive) / 2


def test_a_twin_leaves_ill_conditioned_regressions_to_its_table(compare):
    """After the outlier, rounding decides whether a regressor counts, so searches can disagree."""
    values = noise(20, 300, 3) * [1e-6, 1e-6, 1]
    values[:, 20, :2] = 1e8
    archive = xr.DataArray(values, dims=("series", "time", "channel"))
    assert compare(archive, cost=costs.Linear([0, 1], intercept=False), penalty=2) == 0


def test_a_value_outside_the_domain_fails_only_its_own_series(compare):
    archive = archive_of(positive)
    archive[0, 5] = -1
    assert compare(archive, cost="gamma", penalty=5) <= AWKWARD + 1


def test_padding_is_refused_if_missing_values_are(compare):
    compare(archive_of()[[0, 1, 6]], penalty=9, missing="raise")
    with pytest.raises(ValueError, match="missing='raise'"):
        archive_of()[[0, 2]].cpd.segment(penalty=9, missing="raise", errors="raise")


def test_lost_rows_are_interpolated(compare):
    archive = archive_of().assign_coords(time=np.delete(np.arange(150), slice(55, 65)))
    compare(archive, penalty=9, missing="interpolate")


def test_a_cost_from_outside_may_learn_from_each_series(compare):
    class Standardised(costs.L2):
        def sums(self, signal):
            factors = 1 / (1 + signal.whole().values.std(axis=0))
            return dataclasses.replace(super().sums(signal), factors=factors)

    assert compare(archive_of(), cost=Standardised(), penalty=2) <= AWKWARD


def test_a_subclass_of_a_named_penalty_keeps_its_own_rule():
    class Never(penalties.BIC):
        def solve(self, problem, search):
            return problem.partition([]).priced(1.0)

    result = archive_of()[[0] * batch.FEWEST].cpd.segment(penalty=Never())
    assert listed(result) == [[]] * batch.FEWEST


def test_the_costs_of_given_segments():
    values, nothing = noise(3, 30, 2), np.empty((3, 30, 0))
    problems = Problems(Rows(values, nothing, nothing, np.array([30, 0, 20])), costs.L2(), 2)
    series, starts, stops = np.array([[0, 0, 2], [0, 7, 3], [30, 9, 20]])
    expected = [oracle.l2(values[i])(a, b) for i, a, b in zip(series, starts, stops, strict=True)]
    assert problems.segment_costs(series, starts, stops) == pytest.approx(expected)
    doubled = problems.with_values(values, np.full((3, 30), 2.0))
    assert doubled.segment_costs(series, starts, stops) / 2 == pytest.approx(expected)
    with pytest.raises(IndexError, match="within their series"):
        problems.segment_costs(series, starts, stops + 1)
