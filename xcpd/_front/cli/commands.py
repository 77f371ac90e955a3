"""What each command does."""

import ast
import contextlib
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
import xarray as xr

from xcpd import costs, datasets, features, penalties, searches
from xcpd._core import arguments
from xcpd._core.method import Method, class_named
from xcpd._core.types import Json
from xcpd._front.cli.files import check_table_path, is_table, is_zarr, new_file, write_table
from xcpd._front.cli.parser import UsageError
from xcpd._front.cli.reporting import as_flag, counted, print_choices, say
from xcpd._labelled.matching import series_dims, settings_of
from xcpd._labelled.result import count_by_status, cut_dim
from xcpd._reading.dataset import lazy_dataset
from xcpd._reading.importing import import_recordings, no_progress
from xcpd._reading.options import FLAGS as READING_FLAGS
from xcpd._reading.options import ReadingOptions
from xcpd._reading.sources import find_groups
from xcpd._reading.store import require_finished
from xcpd._reading.survey import take_survey
from xcpd._storage.node import Node
from xcpd._storage.read import open_segmentation
from xcpd._storage.stores import open_store

Storage = Json | None
_METHODS: dict[str, type[Method]] = {
    "cost": costs.Cost,
    "search": searches.Search,
    "penalty": penalties.Penalty,
    "features": features.Feature,
}


def import_files(
    sources: list[str], store: str, storage_options: Storage, quiet: bool, **options: Any
) -> None:
    if not is_zarr(store) and not os.path.exists(store):
        raise UsageError(f"{store} is named like a file of recordings; name the zarr store last")
    added, total, length = import_recordings(
        sources,
        open_store(store, storage_options, writing=True),
        ReadingOptions(**options),
        no_progress if quiet else counted,
        lambda attrs: print_choices(attrs, sys.stdout),
    )
    size = f"{total:,}, of up to {length:,} samples"
    say(f"{added:,} recording(s) added; {store} holds {size}", sys.stdout)


def segment(
    store: str,
    files: list[str],
    group: str,
    storage_options: Storage,
    source_group: str | None,
    output: str | None,
    scheduler: str,
    overwrite: bool,
    resume: bool,
    attach: bool,
    statistics: bool,
    dry_run: bool,
    quiet: bool,
    **options: Any,
) -> None:
    reading = {name: options.pop(name) for name in READING_FLAGS if name in options}
    table, report = None, sys.stdout
    if not files and (source_group or is_zarr(store)):
        if reading:
            flag = as_flag(next(iter(reading)))
            raise UsageError(f"{flag} is for files, but {store} is taken for a zarr store")
        archive = _open_signal(store, source_group, storage_options)
    else:
        if attach or source_group:
            raise UsageError("--attach and --source-group are for a zarr store, not for files")
        if not dry_run and is_table(output or "-"):
            table = output or "-"
            check_table_path(table, overwrite)
        if table == "-":  # then nothing else may go to standard output
            report = sys.stderr
        archive = _open_files([store, *files], ReadingOptions(**reading), quiet)
        print_choices(archive.attrs, report)
    if statistics and not (table or dry_run):
        raise UsageError("--statistics is for a table; for a store, give it to xcpd export")
    for name in _METHODS.keys() & options.keys():
        options[name] = _parse_method(name, options[name])
    if "staging" in options:
        options["staging"] = options["staging"] is not None and str(options["staging"])
    result = archive.cpd.segment(**options)
    if dry_run or not quiet:
        say(_describe_shape(result), report)
    if dry_run:
        print(archive.cpd.plan(**options))
        return
    if table:
        with _scheduled(scheduler):
            signal = _searched(result, archive) if statistics else None
            _write_segments(result, signal, table, overwrite, progress=not quiet)
        return
    target = output or store
    remote = _options_for(target, storage_options)
    with _scheduled(scheduler):
        result.cpd.to_zarr(
            target,
            group,
            overwrite,
            resume,
            attach=attach,
            progress=not quiet,
            storage_options=remote,
        )
    if quiet:
        print(count_by_status(open_segmentation(target, group, storage_options=remote).status))


def info(store: str, group: str, storage_options: Storage) -> None:
    result = open_segmentation(store, group, storage_options=storage_options)
    counts = result.n_breakpoints.values[result.n_breakpoints.values >= 0]
    print(_describe_shape(result), count_by_status(result.status), sep="\n")
    if len(counts):
        print(f"{counts.sum():,} breakpoints: {counts.min()} to {counts.max()} in a series")
    for name, value in settings_of(result).items():
        if isinstance(value, dict) and "name" in value:
            value = f"{value.pop('name')}({', '.join(f'{k}={v!r}' for k, v in value.items())})"
        print(f"  {name}: {str(value).removesuffix('()')}")
    print(f"written by xcpd {result.xcpd_version}, in format {result.xcpd_format_version}")


def export(
    store: str,
    group: str,
    storage_options: Storage,
    file: str | None,
    output: str | None,
    overwrite: bool,
    statistics: bool,
    signal: str | None,
    source_group: str | None,
) -> None:
    remote = _options_for(store, storage_options) if signal else storage_options
    result, searched = open_segmentation(store, group, storage_options=remote), None
    if statistics or signal or source_group:
        archive = _open_signal(signal or store, source_group, storage_options)
        if cut_dim(result) not in archive.dims:
            raise ValueError(f"{signal or store} does not hold the recordings; pass --signal")
        searched = _searched(result, archive)
    write_table(result.cpd.to_dataframe(searched), output or file or "-", overwrite)


def plot(
    store: str,
    group: str,
    storage_options: Storage,
    file: str | None,
    output: str | None,
    overwrite: bool,
    select: list[str],
    signal: str | None,
    source_group: str | None,
    truth: str | None,
) -> None:
    if not (path := output or file):
        raise ValueError("name the picture's file, such as timeline.png")
    os.environ["MPLBACKEND"] = "agg"
    result = open_segmentation(store, group, storage_options=_options_for(store, storage_options))
    if select or not series_dims(result):
        archive = _open_signal(signal or store, source_group, storage_options)
        if cut_dim(result) not in archive.dims:
            raise ValueError(f"{signal or store} does not hold the recordings; pass --signal")
        true_breakpoints = (
            None
            if truth is None
            else archive[arguments.choice("--truth", truth, archive.data_vars)]
        )
        axes = result.cpd.plot(
            archive,
            truth=true_breakpoints,
            **dict(_parse_selection(result, text) for text in select),
        )
    else:
        axes = result.cpd.plot_timeline()
    figure = (axes.flat[0] if hasattr(axes, "flat") else axes).figure
    with new_file(path, overwrite) as partial:
        figure.savefig(partial, format=Path(path).suffix[1:].lower() or "png", dpi=120)


def demo(folder: str | None) -> None:
    with contextlib.nullcontext(folder) if folder else tempfile.TemporaryDirectory() as parent:
        store = Path(parent, "gait.zarr")
        if store.exists():
            raise FileExistsError(f"{store} exists; name another folder")
        datasets.gait_archive(8).to_zarr(store, consolidated=False)
        print(f"Segmenting {store}. The first run compiles, which takes some seconds.")
        archive = xr.open_zarr(store, consolidated=False)
        archive.cpd.segment(features="motion").cpd.to_zarr(store, progress=True)
        result = open_segmentation(store).cpd.trim()
        print("Stand, walk, turn, walk, stand: the breakpoints, in seconds")
        for trial, truth in zip(result.trial.values, archive.truth.values, strict=True):
            seconds = (
                result.breakpoint_time.sel(trial=trial).dropna("breakpoint").dt.total_seconds()
            )
            true = archive.time[truth].dt.total_seconds()
            print(f"trial {trial}: {seconds.values}  (true: {true.values})")


def _options_for(store: str, storage_options: Storage) -> Storage:
    """One set of options serves both stores of a command, and applies only to a URL."""
    return storage_options if "://" in store else None


def _open_signal(store: str, group: str | None, storage_options: Storage) -> xr.Dataset:
    node = Node.at(open_store(store, _options_for(store, storage_options), writing=False), group)
    if node.zarr_format() is None or node.is_array():
        raise FileNotFoundError(f"{node} is not a zarr group; check the path and --source-group")
    require_finished(node)
    return xr.open_zarr(node.store, group=node.path or None, consolidated=False)


def _open_files(sources: list[str], options: ReadingOptions, quiet: bool) -> xr.Dataset:
    notes: list[str] = []
    groups = find_groups(sources, options.pattern, notes)
    return lazy_dataset(
        take_survey(groups if quiet else counted(groups, "checking"), options, notes)
    )


def _searched(result: xr.Dataset, archive: xr.Dataset) -> xr.Dataset:
    """Only the variables that were searched, if the result names them."""
    names = settings_of(result).get("variables") or list(archive.data_vars)
    return archive[[arguments.choice("variable", name, archive.variables) for name in names]]


def _write_segments(
    result: xr.Dataset, signal: xr.Dataset | None, path: str, overwrite: bool, *, progress: bool
) -> None:
    """By way of a scratch store, so that the labels need not fit in memory."""
    with tempfile.TemporaryDirectory() as scratch:
        result.cpd.to_zarr(scratch, progress=progress)
        stored = open_segmentation(scratch)
        write_table(stored.cpd.to_dataframe(signal), path, overwrite)
        if not progress:  # a series that failed has no rows, so it must still be counted
            print(count_by_status(stored.status), file=sys.stderr)


def _parse_method(kind: str, text: object) -> object:
    """A name, or a name called with literal values. Nothing in it is run."""
    if not isinstance(text, str) or "(" not in text:
        return text
    method = class_named(kind, text.partition("(")[0].strip(), _METHODS[kind])
    try:
        call: Any = ast.parse(text.strip(), mode="eval").body
        positional = [ast.literal_eval(node) for node in call.args]
        named = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
    except (SyntaxError, ValueError, AttributeError):
        raise ValueError(f"--{kind} {text} must be like name(setting=3, other='text')") from None
    return method(*positional, **named)


def _parse_selection(result: xr.Dataset, text: str) -> tuple[str, object]:
    dim, equals, label = text.partition("=")
    if not equals:
        raise ValueError(f"--select {text} must be like trial=3")
    values = result[arguments.choice("dimension", dim, series_dims(result))].to_index()
    matches = values[values.astype(str) == label]
    return dim, matches[0] if len(matches) else label


def _describe_shape(result: xr.Dataset) -> str:
    settings, dim = settings_of(result), cut_dim(result)
    series = " × ".join(f"{result.sizes[d]:,} {d}" for d in series_dims(result)) or "1"
    joint = ", ".join([*(settings["variables"] or ()), *settings["channel_dims"]]) or "one channel"
    return (
        f"independent series: {series}; {result.sizes[dim]:,} samples along {dim}; jointly: {joint}"
    )


@contextlib.contextmanager
def _scheduled(scheduler: str) -> Iterator[None]:
    if scheduler in ("threads", "sync", "synchronous", "processes"):
        with dask.config.set(scheduler=scheduler):
            yield
        return
    if scheduler == "local":
        options: dict[str, str | None] = {"host": "127.0.0.1", "dashboard_address": None}
    elif os.path.isfile(scheduler):
        options = {"scheduler_file": scheduler}
    elif ":" in scheduler:
        options = {"address": scheduler}
    else:
        arguments.choice("scheduler", scheduler, ("threads", "sync", "local", "tcp://HOST:PORT"))
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("a cluster needs distributed; install it, or xcpd[cluster]") from None
    with Client(**options):
        yield
