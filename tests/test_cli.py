import csv
import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcpd
from tests.helpers import assert_same, snapshot, trials
from xcpd._front.cli import main

NAMES = ["=1+1", " @cmd", "-2", "a,b", 'c\r=d"', "é"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    trials().assign_coords(trial=np.array(NAMES, object)).chunk(trial=2).to_zarr(
        "raw.zarr", consolidated=False
    )

    def run(line, status=0):
        assert main(shlex.split(line)) == status
        return capsys.readouterr()

    return run


def test_segment_then_info(run):
    said = run(
        "segment raw.zarr --cost 'ar(1)' --penalty 2.5 --min-size 0.1s --variables acc -o out.zarr"
    )
    assert "independent series: 6 trial" in said.out
    assert "100% Completed" in said.err
    assert said.err.endswith("6 series: 6 ok\n")
    archive = xr.open_zarr("raw.zarr", consolidated=False)
    assert_same(
        xcpd.open_segmentation("out.zarr"),
        archive.acc.cpd.segment(cost=xcpd.costs.AR(1), penalty=2.5, min_size=10),
    )
    assert "cost: ar(order=1, intercept=True)" in run("info out.zarr").out
    assert "--overwrite" in run("segment raw.zarr -o out.zarr", 1).err
    assert "the settings and" in run("segment raw.zarr -o out.zarr --resume", 1).err
    assert (
        run("segment raw.zarr -o out.zarr --overwrite --quiet --staging none").out
        == "6 series: 6 ok\n"
    )


@pytest.mark.filterwarnings("default::xcpd.SeriesWarning")
def test_bad_series_are_counted(run):
    said = run("segment raw.zarr --min-size 230").err
    assert "xcpd: warning: see the result's status" in said
    assert said.endswith("6 series: 4 ok, 2 too_short\n")


def test_a_dry_run_writes_nothing(run, tmp_path):
    before = snapshot(tmp_path)
    assert "blocks (direct): 3 block(s)" in run("segment raw.zarr --dry-run").out
    assert snapshot(tmp_path) == before


def test_on_a_cluster(run, cluster):
    said = run(f"segment raw.zarr --scheduler {cluster.scheduler_address}").err
    assert "Completed" in said
    assert said.endswith("6 series: 6 ok\n")


def test_export(run):
    run("segment raw.zarr --n-breakpoints 1")
    run("export raw.zarr table.csv")
    with open("table.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["trial"] for row in rows[::2]] == ["'=1+1", "' @cmd", "'-2", *NAMES[3:]]
    assert float(rows[0]["duration"]) == int(rows[0]["stop_index"]) / 100
    assert run("export raw.zarr").out.startswith("trial,age,segment,start")
    run("export raw.zarr --output table.parquet")
    pd.testing.assert_frame_equal(
        pd.read_parquet("table.parquet"),
        xcpd.open_segmentation("raw.zarr").cpd.to_dataframe(),
        check_dtype=False,
    )
    assert "--overwrite" in run("export raw.zarr table.csv", 1).err


def test_plot(run, tmp_path):
    run("segment raw.zarr -o out.zarr")
    run("plot out.zarr all.png")
    run("plot out.zarr one.svg --select trial=-2 --signal raw.zarr")
    assert (tmp_path / "all.png").read_bytes().startswith(b"\x89PNG")
    assert "trial = -2" in (tmp_path / "one.svg").read_text()
    assert "--signal" in run("plot out.zarr two.png --select trial=-2", 1).err


def test_demo(run):
    assert run("demo kept").out.count("true:") == 8
    assert (xcpd.open_segmentation("kept/gait.zarr").n_breakpoints == 4).all()


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "required"),
        ("segment raw.zarr --jump x", 2, "invalid int"),
        ("segment raw.zarr --penalti 3", 2, "unrecognized"),
        ("segment nowhere.zarr", 1, "no store at"),
        ("segment raw.zarr/acc", 1, "not a zarr group"),
        ("segment raw.zarr --cost l3", 1, "Choose from 'l2'"),
        ("segment raw.zarr --cost 'ar(exit())'", 1, "must be like"),
        ("segment raw.zarr --cost 'ar(lags=2)'", 1, "lags"),
        ("segment raw.zarr --dim tme", 1, "did you mean 'time'"),
        ("segment raw.zarr --scheduler thread", 1, "did you mean 'threads'"),
        ("segment raw.zarr --quiet --missing raise", 1, "is missing"),
        ("info raw.zarr", 1, "no result in"),
    ],
)
def test_an_error_is_one_line(run, line, status, message):
    said = run(line, status).err
    assert said.startswith("xcpd: error: ")
    assert message in said
    assert said.count("\n") == 1
