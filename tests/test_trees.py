"""A DataTree is segmented node by node."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcpd
from tests.helpers import assert_same, listed, nothing_computed, steps

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:Consolidated metadata")

TIMES = pd.date_range("2024", periods=90, freq="s")
EXPECTED = {"/left": [[60]], "/left/toe": [[30, 60]], "/right": [[30], [30]]}


@pytest.fixture
def tree():
    right = np.stack([steps([0, 9, 9], 30, seed=seed) for seed in (1, 2)])
    return xr.DataTree.from_dict(
        {
            "/": xr.Dataset(coords={"time": TIMES, "unused": [1, 2, 3]}),
            "/left": xr.Dataset({"acc": ("time", steps([0, 0, 9], 30))}),
            "/left/toe": xr.Dataset({"load": ("time", steps([0, 9, 0], 30))}),
            "/right": xr.Dataset({"acc": (("trial", "time"), right)}, {"trial": [7, 8]}),
            "/notes": xr.Dataset({"age": 30, "qc": ("time", np.arange(90), {"flag_masks": [1]})}),
        },
        name="visit",
    )


def breakpoints(results):
    return {node.path: listed(node) for node in results.subtree if node.data_vars}


@pytest.mark.parametrize("lazy", [(), ("/left",), ("/left/toe",), tuple(EXPECTED)])
def test_each_node_gets_its_own_result(tree, lazy):
    for path in lazy:
        tree[path].dataset = tree[path].to_dataset(inherit=False).chunk()
    with nothing_computed():
        results = tree.cpd.segment(penalty=30)
    assert breakpoints(results) == EXPECTED
    assert (results.name, results.isomorphic(tree)) == ("visit", True)
    assert list(results.coords) == ["time"]
    for path in EXPECTED:
        assert (results[path].segment.chunks is not None) == (path in lazy)
        assert_same(results[path].to_dataset(), tree[path].to_dataset().cpd.segment(penalty=30))
    assert np.isnat(results["left"].breakpoint_time.values[1:]).all()


def test_a_branch_keeps_what_it_inherits(tree):
    results = xcpd.segment(tree["left"], penalty=30, min_size="20s")
    assert results["toe"].breakpoint_time.values.tolist() == TIMES.values[[30, 60]].tolist()


def test_a_named_coordinate_is_fetched_from_above(tree):
    tree.coords["slow"] = ("time", np.arange(90), {"units": "minutes"})
    results = tree.cpd.segment(penalty=30, times="slow", min_size="2min")
    assert breakpoints(results) == EXPECTED


def test_nested_nodes_have_evidence_for_their_own_channels(tree):
    results = tree.cpd.segment(penalty=30, evidence=True)
    shares = results["left/toe"].gain_share
    assert shares.sel(input_channel="load").values.tolist() == [1, 1]
    assert shares.sel(input_channel="acc").isnull().all()


def test_names_apply_to_the_nodes_that_have_them(tree):
    results = tree.cpd.segment(variables="acc", channel_dims="trial", penalty=30)
    assert breakpoints(results) == {"/left": [[60]], "/right": [[30]]}
    for options, message in [
        ({"variables": "ac"}, "no node has a variable 'ac'.*did you mean 'acc'"),
        ({"channel_dims": "trail"}, "did you mean 'trial'"),
        ({"dim": "tim"}, "dim=: did you mean 'time'"),
        ({"dim": "unused"}, "no node of the tree has a numeric variable"),
    ]:
        with pytest.raises(ValueError, match=message):
            tree.cpd.segment(**options)


def test_errors_and_warnings_name_the_node(tree):
    tree["right"].acc.values[1, 5] = np.inf
    with pytest.raises(xcpd.SeriesError, match=r"^node '/right': trial=8: sample 5"):
        tree.cpd.segment(errors="raise")
    lazy = tree.chunk().cpd.segment(errors="raise")
    for compute in (lazy.compute, lazy.cpd.to_dataframe):
        with pytest.raises(xcpd.SeriesError, match=r"^node '/right': trial=8: sample 5"):
            compute()
    with pytest.warns(xcpd.SeriesWarning, match=r"^node '/right': .*trial=8"):
        tree.cpd.segment()
    del tree["right"]
    tree["baro"] = xr.Dataset({"p": ("slow", np.zeros(9))}, {"slow": TIMES[::10]})
    with pytest.warns(UserWarning, match=r"^node '/baro': .*\['p'\] are left out"):
        tree.cpd.segment()


def test_a_tree_of_results_gives_one_table(tree):
    table = tree.cpd.segment(penalty=30).cpd.to_dataframe()
    starts = table.groupby("node").start_index.agg(list).to_dict()
    assert starts == {"/left": [0, 60], "/left/toe": [0, 30, 60], "/right": [0, 30, 0, 30]}
    assert table.trial.dropna().tolist() == [7, 7, 8, 8]
    with pytest.raises(ValueError, match="no node of this tree is a segmentation"):
        tree.cpd.to_dataframe()
    with pytest.raises(AttributeError, match=r"to_dataset\(\).cpd.summarize"):
        _ = tree.cpd.summarize


@pytest.mark.parametrize("chunks", [None, {}])
def test_results_are_stored_beside_their_signals(tree, tmp_path, chunks):
    tree.to_zarr(tmp_path)
    results = xr.open_datatree(tmp_path, engine="zarr", chunks=chunks).cpd.segment(penalty=30)
    results.cpd.to_zarr(tmp_path)
    stored = {path: listed(xcpd.open_segmentation(tmp_path, f"{path}/cpd")) for path in EXPECTED}
    assert stored == EXPECTED
    again = xr.open_datatree(tmp_path, engine="zarr")
    assert breakpoints(again.cpd.segment(penalty=30)) == EXPECTED
