"""A file as people save it gives what a clean one gives, or a message that says what to pass."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest

import xcpd
from xcpd._reading import dates

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DATES = pd.date_range("2024-03-10", periods=30, freq="4h")
HEAT = np.random.default_rng(0).normal(0, 9, 30).round(2)
LOAD = np.random.default_rng(1).normal(1500, 200, 30).round(1)
HEADER = "time,heat (°C),load"


def rows(date="%Y-%m-%d %H:%M:%S", heat="{:.2f}", load="{:.1f}", separator=","):
    cells = zip(DATES.strftime(date), map(heat.format, HEAT), map(load.format, LOAD), strict=True)
    return "".join(separator.join(row) + "\n" for row in cells)


ROWS = rows()
CLEAN = f"{HEADER}\n{ROWS}"
SEMICOLONS = CLEAN.replace(",", ";")
LINES = CLEAN.splitlines(keepends=True)
SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "cp1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "nul padding": CLEAN + "\0" * 300,
    "semicolons": SEMICOLONS,
    "bars": CLEAN.replace(",", "|"),
    "aligned": "time   heat (°C)   load\n" + rows(separator="   "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "quoted": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "decimal commas": SEMICOLONS.replace(".", ","),
    "quoted decimal commas": f"{HEADER}\n"
    + rows(heat='"{:.2f}"', load='"{:.1f}"').replace(".", ","),
    "thousands commas": f"{HEADER}\n" + rows(load='"{:,.1f}"'),
    "thousands points": "time;heat (°C);load\n"
    + rows(load="{:,.1f}", separator=";").translate(str.maketrans(",.", ".,")),
    "exponents": f"{HEADER}\n" + rows(heat="{:.6E}"),
    "typographic minus": f"{HEADER}\n" + ROWS.replace(",-", ",−"),
    "units in the cells": "time,heat,load\n" + rows(heat="{:.2f} °C"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": f"{HEADER}\n" + ROWS.replace("\n", ",\n"),
    "declared separator": f'"sep=;"\n{SEMICOLONS}',
    "title": f"Boiler 2, north wing\n\n{CLEAN}",
    "padded preamble": f"Export,,\nSerial,1234,\n2024-04-01,,\n,,\n{CLEAN}",
    "numbers in the preamble": f"made,gain,offset\n2020-01-01,2.0,0.5\n\n{CLEAN}",
    "header as a comment": f"# logger 7\n# columns: {CLEAN}",
    "row of units": f"time,heat,load\n,[°C],\n{ROWS}",
    "four header rows": f"TOA5,a,b,c,d\ntime,heat,load\nTS,°C,\n,Avg,Smp\n{ROWS}",
    "row of groups": f"when,sensors,\n{CLEAN}",
    "blank lines": CLEAN.replace("\n", "\n\n") + " \n,,\n",
    "footer": f"{CLEAN}Total,12.5,45000\nEnd of export, 30 rows, 2 sensors, no errors, bye\n",
    "comments and a second header": "".join(
        [*LINES[:9], "# a, b, c, d, e\n", LINES[0], *LINES[9:]]
    ),
    "newest first": "".join([LINES[0], *LINES[:0:-1]]),
    "out of order": "".join([LINES[0], *np.random.default_rng(0).permutation(LINES[1:])]),
} | {
    date: f"{HEADER}\n{rows(date)}"
    for date in (
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%y %I:%M:%S %p",
        "%d.%m.%Y %H:%M",
        "%d-%b-%Y %H:%M:%S",
        '"%B %d, %Y %H:%M"',
        "%a %b %d %H:%M:%S %Y",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M",
        "%Y年%m月%d日 %H:%M",
    )
}


@pytest.fixture
def read(tmp_path):
    def read(content, name="boiler.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return xcpd.open_recordings(tmp_path / name, **options).isel(recording=0).compute()

    return read


def assert_clean(ds, rows=slice(None)):
    assert list(ds) == ["heat", "load"]
    assert ds.heat.attrs == {"units": "°C"}
    np.testing.assert_allclose(ds.heat, HEAT[rows], rtol=1e-15)
    np.testing.assert_allclose(ds["load"], LOAD[rows], rtol=1e-15)
    np.testing.assert_array_equal(ds.time, DATES[rows])


@pytest.mark.parametrize("form", SAVED)
def test_a_saved_file_equals_the_clean_one(read, form):
    assert_clean(read(SAVED[form]))


@pytest.mark.parametrize(("suffix", "module"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_compressed_text(read, suffix, module):
    packed = module.compress(CLEAN.encode())
    ds = read(packed, f"boiler.csv.{suffix}")
    assert_clean(ds)
    assert ds.recording == "boiler"
    with pytest.raises(ValueError, match="cannot be decompressed"):
        read(packed[:-20], f"boiler.csv.{suffix}")


def test_dates_that_are_read_in_slices(read, monkeypatch):
    monkeypatch.setattr(dates, "_CELLS_PER_SLICE", 7)
    assert_clean(read(SAVED["%d/%m/%Y %H:%M:%S"]))


def test_a_zip_file_must_hold_one_file(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", CLEAN)
    assert_clean(xcpd.open_recordings(tmp_path / "a.zip").isel(recording=0))
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("b.csv", CLEAN)
    with pytest.raises(ValueError, match="holds 2 files"):
        xcpd.open_recordings(tmp_path / "a.zip")


@pytest.mark.parametrize("lost", [2, 4, 10, 25])
def test_a_cut_last_line_is_left_out(read, lost):
    with pytest.warns(UserWarning, match="last line is cut short"):
        assert_clean(read(CLEAN[:-lost]), slice(-1))


def test_a_message_among_the_samples_takes_no_time(read):
    with pytest.warns(UserWarning, match="'card full'"):
        ds = read("a,b\n1,2\n3,4\n2,6\n7,8\ncard full\n9,10\n", rate=1)
    assert ds.a.values.tolist() == [1, 3, 2, 7, 9]


def test_lost_values_keep_their_rows(read):
    ds = read("a,b\n,\n1,n/a\n#DIV/0!,4\n,\n5,6\n7,8\n", rate=1)
    np.testing.assert_array_equal(ds.a, [np.nan, 1, np.nan, np.nan, 5, 7])
    np.testing.assert_array_equal(ds.b, [np.nan, np.nan, 4, np.nan, 6, 8])


@pytest.mark.parametrize(("cell", "said"), [("about 3", "'about 3', in row 1"), ("-9999", "-9999")])
def test_a_cell_that_is_no_reading_is_named(read, cell, said):
    with pytest.warns(UserWarning, match=f"boiler.csv: .*{said}"):
        ds = read(CLEAN.replace(f"{HEAT[0]:.2f}", cell, 1))
    np.testing.assert_allclose(ds.heat, [np.nan, *HEAT[1:]])


def test_a_code_page_is_guessed_aloud(read):
    content = "сила,b\n1,2\n3,4\n".encode("cp1251")
    with pytest.warns(UserWarning, match="encoding="):
        read(content, rate=1)
    assert list(read(content, rate=1, encoding="cp1251")) == ["сила", "b"]


@pytest.mark.parametrize(
    ("content", "decimal", "expected"),
    [
        ("a\tb\n1,234\t1\n2,345\t2\n", ",", [1.234, 2.345]),
        ("a\tb\n1,234\t1\n2,345\t2\n", ".", [1234, 2345]),
        ("a;b\n998;1\n1.002;2\n1.003;3\n", ",", [998, 1002, 1003]),
        ("a;b\n998;1\n998;1\n1,002;2\n999;3\n", ".", [998, 998, 1002, 999]),
        ("a\n1,5\n2,25\n", ",", [1.5, 2.25]),
    ],
)
def test_an_ambiguous_number_needs_the_decimal_mark(read, content, decimal, expected):
    with pytest.raises(ValueError, match=r"boiler\.csv: .*decimal="):
        read(content, rate=1)
    assert read(content, rate=1, decimal=decimal).a.values.tolist() == expected


def test_an_ambiguous_date_needs_the_order(read):
    content = "date,time,a\n01/02/2024,10:00,1\n01/03/2024,10:00,2\n"
    with pytest.raises(ValueError, match=r"boiler\.csv: .*'01/02/2024'.*date_order='dmy'"):
        read(content)
    assert read(content, date_order="dmy").time[1] == np.datetime64("2024-03-01T10:00")
    assert read(content, date_order="mdy").time[1] == np.datetime64("2024-01-03T10:00")
    with pytest.raises(ValueError, match="do not fit"):
        read(content.replace("01/03", "13/03"), date_order="mdy")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no rows of numbers"),
        (HEADER, "no rows of numbers"),
        (f"{HEADER}\n" + ROWS.replace(".", ","), "header has 3 names, but its rows have 5"),
        (CLEAN.replace(LINES[4], LINES[4].rstrip() + LINES[5]), "line 5 has 5 cells"),
        (CLEAN.replace(LINES[4], LINES[4].replace(".", ",", 1)), "row 4 .* more than 3 cells"),
        (f"{HEADER},note\n" + ROWS.replace("\n", ',"5\n', 2), "quote before '5'"),
        (np.random.default_rng(0).bytes(2000), "not delimited text"),
    ],
    ids=[
        "empty",
        "header only",
        "unquoted commas",
        "joined lines",
        "extra cell",
        "quote",
        "binary",
    ],
)
def test_a_damaged_file_is_refused(read, content, cause):
    with pytest.raises(ValueError, match=rf"boiler\.csv: .*{cause}"):
        read(content)


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("", ["column_1", "column_2", "column_3"]),
        ("A title,,\n", ["column_1", "column_2", "column_3"]),
        ("Run 4,Bob,left\nx,y,z\n", ["x", "y", "z"]),
        ("Start time,noon,today\n\nx,y,z\n", ["x", "y", "z"]),
        ("0,1,2\n", ["0", "1", "2"]),
        ("base,400,410\n", ["base", "400", "410"]),
        ("x,x,x\n", ["x", "x_2", "x_3"]),
        ("a (x),a (y),a[0]\n", ["a (x)", "a (y)", "a[0]"]),
        ("left,,right\nx,y,x\nmm,mm,mm\n", ["left x", "y", "right x"]),
        (";fields, a,b,c\n", ["a", "b", "c"]),
    ],
)
def test_the_names_of_columns(read, header, names):
    ds = read(header + "0.5,1.5,2.5\n0.1,1.1,2.1\n0.7,1.7,2.7\n", rate=1)
    assert list(ds) == names
    assert ds[names[2]].values.tolist() == [2.5, 2.1, 2.7]


@pytest.mark.parametrize(
    ("preamble", "rate"),
    [
        ("Acquisition frequency: 100 Hz", 100),
        ("// Update Rate: 40.0Hz\n// Low-pass filter: 5 Hz", 40),
        ("Sample Rate (Hz),250", 250),
        ('# {"sampling rate": 1000, "bits": 16}', 1000),
        ("Recorded at 2 kHz\nNotch 50 Hz", 2000),
        ("Abtastung 12,5 Hz", 12.5),
        ("Sampling interval: 20 ms", 50),
        ("Accelerometer 100 Hz\nBarometer 25 Hz", None),
        ("Cutoff: 5 Hz", None),
    ],
)
def test_a_rate_above_the_table(read, preamble, rate):
    content = f"{preamble}\na,b,c\n5,1,2\n3,1,2\n4,1,2\n"
    if rate is None:
        with pytest.raises(ValueError, match="rate="):
            read(content)
    else:
        assert read(content).time[1] == pd.Timedelta(seconds=1 / rate)


def test_a_row_that_lost_a_cell_gets_a_warning(tmp_path):
    rows = [f"{i},{i % 3},{100 + i % 2}" for i in range(20)]
    rows[7] = "7,101"
    (file := tmp_path / "short.csv").write_text("\n".join(["time (s),a,b", *rows, ""]))
    with pytest.warns(UserWarning, match="fewer than 3 cells.*'7,101'"):
        xcpd.open_recordings(file)
