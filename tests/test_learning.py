import numpy as np
import pytest
import xarray as xr

import xcpd
from tests.helpers import found, listed, noise, steps


def nested(seed):
    """Large changes, which are labelled, and small ones, which are not."""
    return steps([0, 1.5, 12, 13.5, 0, 1.5], 100, seed=seed)


@pytest.mark.parametrize("numeric", [False, True])
def test_a_penalty_learns_which_changes_matter(numeric):
    assert len(found(nested(9))) == 5
    penalty = xcpd.learn_penalty([nested(0), nested(1)], [[200, 400]] * 2, numeric=numeric)
    assert isinstance(penalty, float) == numeric
    assert found(nested(9) * (1 if numeric else 1000), penalty=penalty) == [200, 400]


def test_the_truth_in_any_form_teaches_the_same():
    archive = xr.DataArray(
        [nested(s) for s in range(4)], {"trial": list("abcd")}, ("trial", "time")
    )
    expected = xcpd.learn_penalty([nested(3), nested(1)], [[200, 400]] * 2)
    padded = xr.DataArray([[200, 400, -1]] * 2, {"trial": ["d", "b"]}, ("trial", "change"))
    result = archive.sel(trial=["d", "b"]).cpd.segment(n_breakpoints=2)
    for truth in (padded, result, {"d": [200, 400], "b": [200, 400]}):
        assert xcpd.learn_penalty(archive.chunk(trial=1), truth) == expected
    with pytest.raises(ValueError, match="no series trial='z'"):
        xcpd.learn_penalty(archive, {"z": [1]})
    with pytest.raises(ValueError, match="4 series along 'trial', but 1 lists"):
        xcpd.learn_penalty(archive, [[200]])
    with pytest.raises(ValueError, match="up to 600"):
        xcpd.learn_penalty(nested(0), [700])


def distracted(seed):
    nuisance = np.repeat(3 * noise(12, seed=seed), 50)
    return np.c_[steps([0, 2, 0], 200, seed=seed), 100 * (nuisance + noise(600, seed=seed + 50))]


def test_a_metric_learns_which_channels_matter():
    signals, truth = [distracted(seed) for seed in range(5)], [[200, 400]] * 5
    cost = xcpd.learn_metric(signals, truth)
    penalty = xcpd.learn_penalty(signals, truth, cost=cost)
    archive = xr.DataArray(
        [distracted(s) for s in range(10, 14)], dims=("trial", "time", "channel")
    )
    assert min(map(len, listed(archive.cpd.segment()))) > 4
    result = archive.cpd.segment(cost=cost, penalty=penalty)
    assert xcpd.metrics.f1_score(truth[0], result).mean() > 0.9
    with pytest.raises(ValueError, match="learnt from breakpoints"):
        xcpd.learn_metric(signals[:1], [[]])


@pytest.mark.filterwarnings("ignore:.*'mahalanobis' needs all channels:xcpd.SeriesWarning")
def test_five_real_trials_teach_the_archive(data):
    archive = xr.open_zarr(data / "gait_uturn.zarr", consolidated=False).compute()
    labelled, options = archive.truth[::12], {"features": "motion"}
    options["cost"] = xcpd.learn_metric(archive, labelled, **options)
    options["penalty"] = xcpd.learn_penalty(archive, labelled, **options)
    rest = archive.drop_sel(trial=labelled.trial.values)
    assert xcpd.metrics.covering(rest.truth, rest.cpd.segment(**options)).mean() > 0.92
