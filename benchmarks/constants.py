"""The constants of the features' default penalty, by leaving data out.

Each part of the data is scored with the constants that do best on the others. For `motion` the
parts are the two data sets; for `spectrogram`, which has one, they are its series.
"""

import argparse
import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.common import print_table
from benchmarks.labelled import Series, load, scores, shown, with_xcpd
from xcpd.features import _activity, _motion, _spectrogram, _standard_scores

MOTION = {
    (_activity, "POSTURE_WEIGHT"): (2.0, 2.4, 2.8),
    (_motion, "FLOOR"): (0.2, 0.27, 0.35),
    (_motion, "SHARE"): (0.7, 1.3, 2.0),
}
SPECTROGRAM = {(_spectrogram, "CYCLES"): (2, 3, 4), (_standard_scores, "SHARE"): (1.1, 1.4, 1.8)}


def over_grid(grid: dict[Any, Any], data: list[Series], features: str) -> dict[Any, Any]:
    tables = {}
    for values in itertools.product(*grid.values()):
        with contextlib.ExitStack() as patches:
            for constant, value in zip(grid, values, strict=True):
                patches.enter_context(mock.patch.object(*constant, value))
            tables[values] = scores(data, with_xcpd(features=features))
    return tables


def rows(folder: Path) -> Iterator[Any]:
    names = ["gait_uturn", "walking_bouts"]
    tables = {name: over_grid(MOTION, load(folder, name), "motion") for name in names}
    for name, other in itertools.permutations(names):
        best = max(tables[other], key=lambda values: tables[other][values].mean())
        worst = min(tables[name].values(), key=np.mean)
        yield name, f"{other}: {best}", shown(tables[name][best]), shown(worst)

    grid = np.array(list(over_grid(SPECTROGRAM, load(folder, "tssb"), "spectrogram").values()))
    best = (grid[..., 0].sum(axis=1, keepdims=True) - grid[..., 0]).argmax(axis=0)
    held_out = grid[best, np.arange(len(best))]
    yield "tssb", "its other series", shown(held_out), shown(min(grid, key=np.mean))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the zarr archives")
    header = ["Scored on", "Constants from", "Covering / F1", "Worst on the grid"]
    print_table(header, rows(parser.parse_args().data))


if __name__ == "__main__":
    main()
