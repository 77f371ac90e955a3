"""Segment a folder of recordings: your own, or five that are made up if you name none."""

import sys
import tempfile

import pandas as pd

import xcpd

with tempfile.TemporaryDirectory() as scratch:
    for number in range(0 if sys.argv[1:] else 5):
        signal, _ = xcpd.datasets.gait(2400 + 200 * number, seed=number)
        pd.DataFrame(signal).add_prefix("imu").to_csv(f"{scratch}/walk{number}.csv", index=False)

    # The rate is for files that have no clock.
    recordings = xcpd.open_recordings(sys.argv[1:] or scratch, rate=None if sys.argv[1:] else 100)
    print(recordings.cpd.segment(features="motion").cpd.to_dataframe().to_string())
