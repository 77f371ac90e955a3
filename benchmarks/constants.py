"""How accuracy depends on each constant of the features, on the development half of each data set.

One constant at a time is lowered and raised. The halves that are set aside are never scored here.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

from benchmarks.common import print_table
from benchmarks.labelled import halves, load, scores, shown, with_xcpd
from xcpd.features import _activity, _grid, _motion, _spectrogram
from xcpd.penalties import _frames, _whitening

DATA = {
    "motion": ["gait_uturn", "walking_bouts", "mocap", "actrectut"],
    "spectrogram": ["tssb", "gait_uturn", "walking_bouts", "mocap", "actrectut"],
}
ALTERNATIVES = {
    "motion": {
        (_activity, "POSTURE_WEIGHT"): (2.0, 2.8),
        (_motion, "FLOOR"): (0.2, 0.35),
        (_motion, "SHARE"): (0.7, 2.0),
        (_grid, "WINDOWS_PER_BATCH"): (3, 6),
    },
    "spectrogram": {
        (_spectrogram, "CYCLES"): (2, 4),
        (_spectrogram, "SHARE"): (1.0, 1.5),
        (_spectrogram, "CHANNEL_POWER"): (0.5, 0.8),
        (_spectrogram, "BATCH_SHARE"): (0.5, 1.0),
        (_whitening, "RIDGE"): (0.1, 1.0),
        (_whitening, "LIMIT"): (2, 8),
        (_frames, "MEMORY_FACTOR"): (10, 40),
        (_frames, "CLEAR_CONTRAST"): (1, 4),
        (_frames, "MAJOR_SHARE"): (0.3, 0.7),
        (_grid, "WINDOWS_PER_BATCH"): (3, 6),
    },
}


def rows(folder: Path, features: str) -> Iterator[Any]:
    development = [halves(load(folder, name))[0] for name in DATA[features]]

    def scored() -> list[str]:
        return [shown(scores(data, with_xcpd(features=features))) for data in development]

    yield "as they are", *scored()
    for (module, name), values in ALTERNATIVES[features].items():
        usual = getattr(module, name)
        for value in values:
            with mock.patch.object(module, name, value):
                row = scored()
            yield f"`{name}` {value}, not {usual:.3g}", *row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the zarr archives")
    folder = parser.parse_args().data
    for features, names in DATA.items():
        print_table([f"Constants of `{features}`", *names], rows(folder, features))


if __name__ == "__main__":
    main()
