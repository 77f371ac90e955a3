"""The public labelled data sets, and their scores as van den Burg and Williams define them."""

import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import xcpd

USUAL_MARGIN = 100
"""In samples, for an archive that states none: a second of the gait recordings."""


class Series(NamedTuple):
    values: np.ndarray
    times: np.ndarray | None
    truths: list[np.ndarray]
    """One list of breakpoints for each person who labelled it."""
    margin: int


def tcpd(folder: Path) -> Iterator[Series]:
    for case in json.loads((folder / "tcpd.json").read_text()).values():
        values, labels = np.array(case["values"], float), case["annotations"]
        truths = labels.values() if isinstance(labels, dict) else labels
        yield Series(values.reshape(len(values), -1), None, [np.array(t, int) for t in truths], 5)


def recordings(path: Path) -> Iterator[Series]:
    archive = xr.open_zarr(path, consolidated=False).compute()
    names = sorted(name for name in archive.data_vars if "time" in archive[name].dims)
    values = np.concatenate([archive[name] for name in names], axis=2, dtype=float)
    times, margin = archive.time.values, int(archive.attrs.get("margin", USUAL_MARGIN))
    for one, n, truth in zip(values, archive.length.values, archive.truth.values, strict=True):
        yield Series(one[:n], times[:n], [truth[truth > 0]], margin)


def load(folder: Path, name: str) -> list[Series]:
    return list(tcpd(folder) if name == "tcpd" else recordings(folder / f"{name}.zarr"))


def halves(data: Sequence[Series]) -> tuple[list[Series], list[Series]]:
    """The part on which constants may be chosen, and the part that is set aside to judge them.

    Every second series is set aside. Of a single recording, it is the later half.
    """
    if len(data) > 1:
        return list(data[::2]), list(data[1::2])
    middle = len(data[0].values) // 2
    return [_part(data[0], 0, middle)], [_part(data[0], middle, len(data[0].values))]


def _part(series: Series, start: int, stop: int) -> Series:
    truths = [truth[(truth > start) & (truth < stop)] - start for truth in series.truths]
    times = None if series.times is None else series.times[start:stop]
    return Series(series.values[start:stop], times, truths, series.margin)


def _f1(truths: list[np.ndarray], found: np.ndarray, margin: int) -> float:
    """Sample 0 counts on both sides, and a match may be `margin` away."""

    def shares(truth: np.ndarray) -> tuple[float, float]:
        # Shifted, since the metric takes 0 for no breakpoint.
        return xcpd.metrics.precision_recall(
            np.append(0, truth) + 1, np.append(0, found) + 1, margin + 1
        )

    precision, recall = shares(np.concatenate(truths))[0], np.mean([shares(t)[1] for t in truths])
    return float(2 * precision * recall / (precision + recall))


def scores(data: Sequence[Series], method: Callable[[Series], Any]) -> np.ndarray:
    """The covering and the F1 of each series."""
    table = []
    for series in data:
        found = np.array(method(series), int)
        coverings = [
            xcpd.metrics.covering(truth, found, len(series.values)) for truth in series.truths
        ]
        table.append([np.mean(coverings), _f1(series.truths, found, series.margin)])
    return np.array(table)


def with_xcpd(**options: Any) -> Callable[[Series], Any]:
    return lambda series: xcpd.detect(series.values, times=series.times, **options).breakpoints


def shown(table: np.ndarray) -> str:
    return "{:.3f} / {:.3f}".format(*table.mean(axis=0))
