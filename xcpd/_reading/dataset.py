"""`open_recordings`: a lazy Dataset, with one task that reads each group of files."""

import functools

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from dask.tokenize import tokenize
from dask.typing import Key

from xcpd._reading.counters import on_grid
from xcpd._reading.options import ColumnNames, ReadingOptions, column_names
from xcpd._reading.sources import Source, find_groups
from xcpd._reading.survey import Survey, load, padded, take_survey

DIMS = ("recording", "time")


def open_recordings(
    source: Source,
    *,
    time: str | None = None,
    time_unit: str | None = None,
    rate: float | None = None,
    channels: ColumnNames = None,
    series: ColumnNames = None,
    pattern: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
) -> xr.Dataset:
    """Open recordings in delimited text, Parquet, NetCDF or DataFrames, ready to be segmented.

    Each file is read once now, to check it and to find its length, and again when its values are
    needed. Only the files of one recording are in memory at a time, for each of Dask's threads.

    Parameters
    ----------
    source : path, DataFrame, list or dict
        A file, a folder, a glob or a DataFrame; a list of them; or a dict from each recording's
        label to its DataFrame. Text may be compressed with gzip, bzip2, xz or zip.
    time : str, optional
        The column of the clock or the counter. By default it is found by its name and its values.
    time_unit : str, optional
        The unit of a clock that holds numbers: "ns", "us", "ms", "s", "min", "h" or "d", perhaps
        with an origin, as in "s since 2000-01-01".
    rate : float, optional
        The samples a second, for files that have a counter or no clock, and do not state it.
    channels : str or list of str, optional
        The columns to read. By default, all that hold numbers, except clocks, counters, labels and
        flags. With `pattern`, a column's name means that column of every sensor.
    series : str or list of str, optional
        The columns that tell the series of a long table apart. Each series becomes a recording,
        and each of these columns a coordinate.
    pattern : str, optional
        How files are named, such as ``"{recording}_{sensor}.txt"``. The files of a recording are
        put on one clock, and their variables are named ``<sensor>_<column>``.
    encoding : str, optional
        The encoding of text that is not Unicode, such as "cp1251".
    decimal : {".", ","}, optional
        The decimal mark, where numbers such as 1,234 leave it open.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year, where dates such as 01/02/2024 leave it open.

    Returns
    -------
    Dataset
        A lazy variable ``(recording, time)`` for each channel, padded with NaN. The coordinate
        ``time`` has one dimension if all recordings are counted at one rate, and otherwise both,
        padded with NaT. The attributes ``clock``, ``channels`` and ``left_out`` say what was taken.

    Raises
    ------
    ValueError
        If a file is ambiguous or damaged. The message names it, the cause and the option to give.

    Examples
    --------
    >>> with open("walk.csv", "w") as file:
    ...     print("Time (s);Load (N);label", file=file)
    ...     for row in range(8):
    ...         print(f"{row};{'1,5' if row < 5 else '9,5'};0", file=file)
    >>> ds = xcpd.open_recordings("walk.csv")
    >>> ds.attrs
    {'clock': 'Time (s)', 'channels': 'Load', 'left_out': 'label (labels or flags)'}
    >>> ds.Load.sel(recording="walk").values
    array([1.5, 1.5, 1.5, 1.5, 1.5, 9.5, 9.5, 9.5])
    """
    options = ReadingOptions(
        time=time,
        time_unit=time_unit,
        rate=rate,
        channels=column_names(channels),
        series=column_names(series),
        pattern=pattern,
        encoding=encoding,
        decimal=decimal,
        date_order=date_order,
    )
    notes: list[str] = []
    return lazy_dataset(take_survey(find_groups(source, pattern, notes), options, notes))


def lazy_dataset(survey: Survey) -> xr.Dataset:
    channels, axis, length = survey.channels(), survey.axis(), survey.length()
    token = tokenize([entry.digest for entry in survey.entries], channels)
    reading = f"read-recordings-{token}"
    # The arguments are bound in advance, so that Dask does not search them for keys.
    reads: dict[Key, Task] = {
        (reading, i): Task((reading, i), functools.partial(load, entry, survey.options, channels))
        for i, entry in enumerate(survey.entries)
    }
    chunks = (tuple(len(entry.keys) for entry in survey.entries), (length,))

    def lazy(variable: str, dtype: str) -> da.Array:
        name = f"recordings-{tokenize(token, variable)}"
        tasks: dict[Key, Task] = {
            (name, i, 0): Task((name, i, 0), _variable, TaskRef((reading, i)), variable, length)
            for i in range(len(reads))
        }
        graph = HighLevelGraph({reading: reads, name: tasks}, {reading: set(), name: {reading}})
        return da.Array(graph, name, chunks, meta=np.empty((0, 0), dtype))

    keys = np.array([key for entry in survey.entries for key in entry.keys], object)
    coords: dict[str, object] = {"recording": survey.labels()}
    coords |= {name: ("recording", keys[:, i]) for i, name in enumerate(survey.series_names())}
    if axis.rate is None:
        coords["time"] = (DIMS, lazy("time", axis.dtype))
    else:
        coords["time"] = on_grid(np.arange(length), axis.rate)
    variables = {n: (DIMS, lazy(n, "float64"), survey.variable_attrs(n)) for n in channels}
    return xr.Dataset(variables, coords, survey.attrs())


def _variable(block: dict[str, np.ndarray], name: str, length: int) -> np.ndarray:
    return padded(block[name], length)
