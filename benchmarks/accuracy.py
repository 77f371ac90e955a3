"""Covering and F1 with no tuning, on public labelled data, beside ruptures."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import ruptures

import xcpd
from benchmarks.common import print_table
from benchmarks.labelled import Series, load, scores, shown, with_xcpd

FEATURES = {"tcpd": None, "gait_uturn": "motion", "walking_bouts": "motion", "tssb": "spectrogram"}


def _complete(series: Series) -> tuple[np.ndarray, np.ndarray]:
    kept = np.flatnonzero(~np.isnan(series.values).any(axis=1))
    return series.values[kept], kept


def ruptures_l2(series: Series) -> np.ndarray:
    """Its guide's penalty, ``log(n)·channels·σ²``, with σ from the differences."""
    values, kept = _complete(series)
    values = values / (np.diff(values, axis=0).std(axis=0) / np.sqrt(2))
    penalty = np.log(len(values)) * values.shape[1]
    return kept[ruptures.KernelCPD("linear").fit_predict(values, pen=penalty)[:-1]]


def ruptures_rbf(series: Series) -> np.ndarray:
    """Its README's cost and penalty, through the compiled class, on standardised channels."""
    values, kept = _complete(series)
    values = (values - values.mean(axis=0)) / values.std(axis=0)
    spread = values[:: max(1, len(values) // 1000)]
    distances = ((spread[:, None] - spread) ** 2).sum(axis=2)
    gamma = 1 / np.median(distances[distances > 0])
    return kept[ruptures.KernelCPD("rbf", params={"gamma": gamma}).fit_predict(values, pen=10)[:-1]]


def untuned(folder: Path) -> Iterator[Any]:
    for name, features in FEATURES.items():
        data = load(folder, name)
        methods = [with_xcpd(features=features), ruptures_l2, ruptures_rbf, lambda series: []]
        yield name, len(data), features or "none", *(shown(scores(data, m)) for m in methods)


def learnt(folder: Path) -> Iterator[Any]:
    """Five trials are labelled, and the rest scored; over every such choice that shares none."""
    data, motion = load(folder, "gait_uturn"), {"features": xcpd.features.Motion(100)}
    tables: dict[str, list[np.ndarray]] = {"nothing": [], "the penalty": [], "both": []}
    folds = len(data) // 5
    for fold in range(folds):
        known = [s.values for s in data[fold::folds]], [s.truths[0] for s in data[fold::folds]]
        rest = [series for i, series in enumerate(data) if i % folds != fold]
        cost = xcpd.learn_metric(*known, **motion)
        for key, options in {"nothing": {}, "the penalty": {}, "both": {"cost": cost}}.items():
            penalty = (
                "auto" if key == "nothing" else xcpd.learn_penalty(*known, **motion, **options)
            )
            tables[key].append(scores(rest, with_xcpd(penalty=penalty, **motion, **options)))
    for key, parts in tables.items():
        yield key, shown(np.concatenate(parts))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of tcpd.json and the zarr archives")
    folder = parser.parse_args().data
    header = ["Data", "Series", "Features", "xcpd", "ruptures, l2", "ruptures, rbf", "No change"]
    print_table(header, untuned(folder))
    print_table(["Learnt from five gait trials", "On the other 55"], learnt(folder))


if __name__ == "__main__":
    main()
