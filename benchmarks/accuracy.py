"""Covering and F1 with no tuning, on public labelled data.

Each set is scored on its development half, on the half that is set aside, and as a whole. While
choosing a constant, pass --development, which scores nothing that is set aside.
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import xcpd
from benchmarks.common import print_table
from benchmarks.labelled import Series, halves, load, scores, shown, with_xcpd

FEATURES = {
    "skab": None,
    "rtt": None,
    "tcpd": None,
    "gait_uturn": "motion",
    "walking_bouts": "motion",
    "mocap": "motion",
    "actrectut": "motion",
    "tssb": "spectrogram",
}
PARTS = "Development", "Set aside", "Whole"


def _complete(series: Series) -> tuple[np.ndarray, np.ndarray]:
    kept = np.flatnonzero(~np.isnan(series.values).any(axis=1))
    return series.values[kept], kept


def ruptures_l2(series: Series) -> np.ndarray:
    """Its guide's penalty, ``log(n)·channels·σ²``, with σ from the differences."""
    import ruptures

    values, kept = _complete(series)
    values = values / (np.diff(values, axis=0).std(axis=0) / np.sqrt(2))
    penalty = np.log(len(values)) * values.shape[1]
    return kept[ruptures.KernelCPD("linear").fit_predict(values, pen=penalty)[:-1]]


def ruptures_rbf(series: Series) -> np.ndarray:
    """Its README's cost and penalty, through the compiled class, on standardised channels."""
    import ruptures

    values, kept = _complete(series)
    values = (values - values.mean(axis=0)) / values.std(axis=0)
    spread = values[:: max(1, len(values) // 1000)]
    distances = ((spread[:, None] - spread) ** 2).sum(axis=2)
    gamma = 1 / np.median(distances[distances > 0])
    return kept[ruptures.KernelCPD("rbf", params={"gamma": gamma}).fit_predict(values, pen=10)[:-1]]


def untuned(
    folder: Path, names: Sequence[str], parts: Sequence[str], with_ruptures: bool
) -> Iterator[Any]:
    """A row for each set and each method, with a column for each of its `parts`."""
    for name in names:
        data, features = load(folder, name), FEATURES[name]
        series = dict(zip(PARTS, (*halves(data), data), strict=True))
        methods: dict[str, Callable[[Series], Any]] = {
            f"`{features}`" if features else "no features": with_xcpd(features=features),
            '`"auto"`': with_xcpd(features="auto"),
            "no change": lambda series: [],
        }
        if with_ruptures:
            methods |= {"ruptures, l2": ruptures_l2, "ruptures, rbf": ruptures_rbf}
        for title, method in methods.items():
            yield name, len(data), title, *(shown(scores(series[part], method)) for part in parts)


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
    parser.add_argument("--sets", nargs="+", choices=FEATURES, default=list(FEATURES))
    parser.add_argument("--development", action="store_true", help="score only those halves")
    parser.add_argument("--ruptures", action="store_true", help="score it too, which is slow")
    arguments = parser.parse_args()
    parts = PARTS[:1] if arguments.development else PARTS
    rows = untuned(arguments.data, arguments.sets, parts, arguments.ruptures)
    print_table(["Data", "Series", "Method", *parts], rows)
    if "gait_uturn" in arguments.sets and not arguments.development:
        print_table(["Learnt from five gait trials", "On the other 55"], learnt(arguments.data))


if __name__ == "__main__":
    main()
