"""Speed is measured in benchmarks/. These count the work, which is the same on every machine."""

import numpy as np
import pytest
import xarray as xr

import xcpd
from tests.helpers import assert_same, noise
from xcpd._engine import batch


class Counting(xcpd.searches.Pelt):
    def with_penalty(self, problem, penalty):
        found = super().with_penalty(problem, penalty)
        self.__dict__.setdefault("evaluations", []).append(found.evaluations)
        return found


def evaluations_a_sample(signal, **options):
    xcpd.detect(signal, search=(search := Counting()), **options)
    return sum(search.evaluations) / len(signal)


@pytest.mark.parametrize(
    ("cost", "parameters", "most"), [("l2", 3, 35), ("meanvar", 6, 60), ("normal", 9, 70)]
)
@pytest.mark.parametrize("changes", [0, 5])
def test_the_work_a_sample_hardly_grows_with_the_regimes(cost, parameters, most, changes):
    """`l2` evaluates eight ends at once, and each of them is counted."""
    work = []
    for n in (3000, 300_000):
        signal = xcpd.datasets.piecewise_constant(n, 3, changes)[0]
        work.append(
            evaluations_a_sample(
                signal, cost=cost, penalty=(parameters + 2) * np.log(n), min_size=10
            )
        )
    assert work[1] < min(most, 2.5 * work[0])


@pytest.mark.parametrize("penalty", [0, 1, 1e9])
def test_a_constant_signal_takes_little_work(penalty):
    assert evaluations_a_sample(np.repeat([0.1, 0.7], 50_000), penalty=penalty) < 20


@pytest.mark.filterwarnings("ignore::xcpd.SeriesWarning")
@pytest.mark.parametrize("chunks", [None, {"time": 17, "channel": 1}])
@pytest.mark.parametrize(("penalty", "min_size"), [(6, None), (0.5, 1), (9, 7), (0, 3)])
def test_the_loop_over_short_series_equals_one_at_a_time(monkeypatch, chunks, penalty, min_size):
    values = (noise(8, 10, 60, 3) + 3 * noise(8, 10, 3, 3, seed=1).repeat(20, axis=2)).round(1)
    values[0, 1, 40:] = values[0, 2, :3] = values[0, 3, 9, 1] = values[0, 4] = values[0, 5, 1:] = (
        np.nan
    )
    values[1, 1, 5], values[1, 2, 5], values[1, 3, 30:] = np.inf, 1e37, 1e9
    archive = xr.DataArray(values, dims=("site", "day", "time", "channel"))
    archive = archive.chunk(chunks) if chunks else archive
    options = {"penalty": penalty, "min_size": min_size, "max_breakpoints": 4}
    together = archive.cpd.segment(**options).compute()
    monkeypatch.setattr(batch, "FEWEST", 10**6)
    assert_same(together, archive.cpd.segment(**options))
