"""`xcpd import`, and `xcpd segment` on files."""

import csv
import io
import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from zarr.storage import LocalStore

import xcpd
from tests.helpers import snapshot
from xcpd._front.cli import main
from xcpd._reading import importing, store


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()

    def run(line, status=0):
        returned, said = main(shlex.split(line)), capsys.readouterr()
        assert returned == status, said.err
        return said

    return run


def write(name, length=100, clock="dates", columns=("x (g)",)):
    """A file with a step at sample 40."""
    rows = np.arange(length)
    values = np.random.default_rng(length).normal(0, 0.1, length) + 5 * (rows >= 40)
    clocks = {
        "dates": {"time": pd.date_range("2024-05-01", periods=length, freq="20ms")},
        "durations": {"time (ms)": rows * 20},
        "counter": {"packet": rows},
    }
    frame = pd.DataFrame(clocks[clock] | dict.fromkeys(columns, values.round(3)))
    preamble = "Sample rate: 50 Hz\n" if clock == "counter" else ""
    Path("in", name).write_text(preamble + frame.to_csv(index=False))


def assert_holds_the_files(path="a.zarr", **options):
    stored = xr.open_zarr(path, consolidated=False).compute()
    expected = xcpd.open_recordings("in", **options).compute()
    assert stored.recording.values.tolist() == expected.recording.values.tolist()
    assert stored.time.dims == expected.time.dims
    assert stored.time.dtype == expected.time.dtype
    assert set(stored.variables) == set(expected.variables)
    for name in [*expected, "time"]:
        np.testing.assert_array_equal(stored[name], expected[name])
        assert stored[name].attrs == expected[name].attrs


@pytest.mark.parametrize("clock", ["dates", "durations", "counter"])
def test_new_files_are_appended_once(run, clock):
    write("a.csv", 100, clock)
    write("b.csv", 80, clock)
    said = run("import in a.zarr")
    assert "channels: x\n" in said.out
    assert "writing: 2 of 2" in said.err
    assert_holds_the_files()
    write("c.csv", 5000, clock)  # longer than a chunk
    assert "1 recording(s) added; a.zarr holds 3" in run("import in a.zarr").out
    assert_holds_the_files()
    before = snapshot(Path("a.zarr"))
    assert "0 recording(s) added" in run("import in/c.csv in/a.csv a.zarr").out
    Path("in/a.csv").write_text(Path("in/a.csv").read_text().replace(",", ";"))
    assert "0 recording(s) added" in run("import in a.zarr").out
    assert snapshot(Path("a.zarr")) == before


def test_appending_on_s3(run, s3):
    line = f"import in s3://lab/a.zarr --storage-options '{json.dumps(s3.options)}'"
    write("a.csv")
    run(line)
    write("b.csv", 150)
    assert "1 recording(s) added" in run(line).out
    s3.files.get("lab/a.zarr", "a.zarr", recursive=True)
    assert_holds_the_files()


def test_old_files_are_not_parsed_and_results_are_kept(run, monkeypatch):
    write("a.csv", clock="counter")
    run("import in a.zarr")
    run("segment a.zarr")
    write("b.csv", clock="counter")
    parsed, read_csv = [], pd.read_csv
    monkeypatch.setattr(pd, "read_csv", lambda *a, **k: parsed.append(1) or read_csv(*a, **k))
    run("import in a.zarr")
    assert len(parsed) == 2  # the new file, to check it and to write it
    assert xcpd.open_segmentation("a.zarr").breakpoint_index[0, 0] == 40


def test_a_long_table_gains_a_series(run):
    Path("in/air.csv").write_text("t (s),site,x\n0,01,1\n1,01,2\n0,02,3\n1,02,4\n")
    run("import in a.zarr --series site")
    Path("in/air.csv").write_text(Path("in/air.csv").read_text() + "0,03,5\n1,03,6\n")
    run("import in a.zarr --series site")
    assert_holds_the_files(series="site")
    assert xr.open_zarr("a.zarr", consolidated=False).site.values.tolist() == ["01", "02", "03"]


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ({"name": "a.csv", "length": 99}, "a.csv differs from the recording 'a'"),
        ({"name": "a.csv", "length": 101}, "a.csv differs from the recording 'a'"),
        ({"name": "c.csv", "columns": ["x (g)", "y"]}, "c.csv has 'y', which the store lacks"),
        ({"name": "c.csv", "columns": ["x (mg)"]}, "in g in the store, but in mg in in/c.csv"),
        ({"name": "c.csv", "clock": "counter"}, "the store has dates"),
    ],
)
def test_a_file_that_does_not_fit_changes_nothing(run, file, message):
    write("a.csv")
    run("import in a.zarr")
    before = snapshot(Path("a.zarr"))
    write(**file)
    assert message in run("import in a.zarr", 1).err
    assert snapshot(Path("a.zarr")) == before


def test_other_options_for_an_old_file_are_not_ignored(run):
    write("a.csv", clock="counter")
    run("import in a.zarr")
    assert "the store has samples at 50 Hz" in run("import in a.zarr --rate 25", 1).err


def test_nothing_else_is_written_to(run, tmp_path):
    write("a.csv", clock="counter")
    write("b.csv", clock="counter")
    run("import in/a.csv a.zarr")
    xr.open_zarr("a.zarr", consolidated=False).to_zarr("copy.zarr", consolidated=False)
    run("segment a.zarr --attach")
    before = snapshot(tmp_path)
    assert "not made by xcpd import" in run("import in copy.zarr", 1).err
    assert "not made by xcpd import" in run("import in/a.csv in", 1).err
    assert "is a file" in run("import in/a.csv in/b.csv", 1).err
    assert "name the zarr store last" in run("import in/a.csv c.csv", 2).err
    assert "would not grow" in run("import in a.zarr", 1).err
    run("import in new.zarr --time nothing", 1)
    assert snapshot(tmp_path) == before
    assert not Path("new.zarr").exists()


def test_recordings_that_xarray_appended_are_not_cut_off(run):
    write("a.csv", clock="counter")
    run("import in a.zarr")
    more = xr.open_zarr("a.zarr", consolidated=False).compute()
    more.to_zarr("a.zarr", append_dim="recording", consolidated=False)
    write("b.csv", clock="counter")
    assert "was altered" in run("import in a.zarr", 1).err


def test_two_imports_do_not_meet(run):
    write("a.csv")
    with store.locked(LocalStore("a.zarr")):
        assert "another import" in run("import in a.zarr", 1).err


@pytest.mark.parametrize("is_first", [True, False], ids=["first", "appending"])
def test_an_import_that_is_killed_at_any_write_can_be_followed_by_another(
    run, monkeypatch, is_first
):
    """The store is copied after each write, which is what a kill at that moment would leave."""
    write("a.csv", 60)
    if not is_first:
        run("import in a.zarr")
    write("b.csv", 90)
    write("c.csv", 120)
    states, set_key = [], LocalStore.set

    async def set_and_copy(self, key, value):
        await set_key(self, key, value)
        states.append(f"state{len(states)}.zarr")
        shutil.copytree("a.zarr", states[-1], ignore=shutil.ignore_patterns("*.partial"))

    with monkeypatch.context() as patch:
        patch.setattr(importing, "_BATCH_BYTES", 1)
        patch.setattr(LocalStore, "set", set_and_copy)
        run("import in a.zarr")
    assert len(states) > 10
    assert "run xcpd import again" in run(f"segment {states[5]}", 1).err
    # The next import has a shorter file in place of the last, so that any leftovers would show.
    Path("in/c.csv").unlink()
    write("d.csv", 50)
    for state in states[:-2]:
        run(f"import in {state}")
        assert_holds_the_files(state)


def test_an_interrupted_import_keeps_its_finished_batches(run, monkeypatch):
    for name in "abc":
        write(f"{name}.csv", clock="counter")
    load = importing.load

    def interrupt(entry, *arguments):
        if entry.labels == ["c"]:
            raise KeyboardInterrupt
        return load(entry, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(importing, "_BATCH_BYTES", 1)
        patch.setattr(importing, "load", interrupt)
        assert "same command again" in run("import in a.zarr", 130).err
    assert "2 series: 2 ok" in run("segment a.zarr --quiet").out
    assert "1 recording(s) added" in run("import in a.zarr").out
    assert_holds_the_files()


def test_names_stay_text(run, tmp_path):
    columns = ["a/b", "..", "../../up", "zarr.json", "cpd", "recording", "\x1b[2Jx"]
    for stem in ("001", "=cmd"):
        write(f"{stem}.csv", clock="counter", columns=columns)
    assert "\x1b" not in run("import in a.zarr").out
    assert {path.name for path in tmp_path.iterdir()} == {"in", "a.zarr"}
    stored = xr.open_zarr("a.zarr", consolidated=False)
    assert {v.attrs.get("long_name") for v in stored.values()} == set(columns)
    table = list(csv.DictReader(io.StringIO(run("segment in").out)))
    assert [row["recording"] for row in table] == ["001", "001", "'=cmd", "'=cmd"]


@pytest.mark.parametrize("clock", ["counter", "durations"])
def test_files_are_segmented_directly(run, clock):
    write("a.csv", clock=clock)
    write("b.csv", 80, clock)
    said = run("segment in/a.csv in/b.csv --min-size 0.1s")
    assert "channels: x\n" in said.err
    assert pd.read_csv(io.StringIO(said.out)).start.tolist() == [0, 0.8, 0, 0.8]
    assert "2 series: 2 ok" in run("segment 'in/*.csv' -o table.parquet --quiet").err
    assert pd.read_parquet("table.parquet").start_index.tolist() == [0, 40, 0, 40]
    assert "--overwrite" in run("segment in -o table.parquet", 1).err
    run("segment in -o labels.zarr")
    assert (xcpd.open_segmentation("labels.zarr").breakpoint_index[:, 0] == 40).all()
    assert sorted(path.name for path in Path("in").iterdir()) == ["a.csv", "b.csv"]


def test_a_message_names_the_flag(run):
    Path("in/rate=1.csv").write_text("date,x\n01/02/2024,1\n01/03/2024,2\n")
    said = run("segment in", 1).err
    assert "in/rate=1.csv" in said
    assert "pass --date-order dmy or --date-order mdy" in said
    assert "is for files" in run("segment a.zarr --rate 5", 2).err
    assert "no file at b.csv" in run("segment b.csv", 1).err


@pytest.mark.parametrize(
    ("export", "hint"),
    [
        ("xsens", "--pattern {recording}_{sensor}.txt"),
        ("shimmer.csv", ""),
        ("axivity_ax6.csv", ""),
        ("actigraph_epochs.csv", ""),
        ("actigraph61.csv", "--rate 0.2"),
        ("skab_valve1_1.csv", ""),
        ("openaq_long.csv", "--series location"),
        ("arm_bnfmetwxtS13.nc", ""),
    ],
)
def test_a_real_export_gives_a_table(run, data, export, hint):
    table = pd.read_csv(io.StringIO(run(f"segment {data}/exports/{export} {hint}").out))
    assert len(table) >= table.recording.nunique() >= 1
    assert table.start.notna().all()


def test_real_exports_give_the_labels_of_the_archive(run, data):
    def breakpoints(name, flags=""):
        run(f"import {data}/exports/xsens {name} --pattern {{recording}}_{{sensor}}.txt {flags}")
        run(f"segment {name} --features motion")
        return xcpd.open_segmentation(name).cpd.trim().breakpoint_index

    archive = xr.open_zarr(data / "gait_uturn.zarr", consolidated=False)
    trials = archive.sel(trial=["1-1", "1-2", "3-1"])
    np.testing.assert_allclose(breakpoints("all.zarr"), trials.truth, atol=75)
    # The archive lacks the magnetometers.
    same = breakpoints("same.zarr", "--channels Acc_X,Acc_Y,Acc_Z,Gyr_X,Gyr_Y,Gyr_Z")
    theirs = trials.cpd.segment(features="motion").cpd.trim().breakpoint_index
    np.testing.assert_allclose(same, theirs, atol=20)
