"""The test run's options, and what the examples in docstrings may take for granted."""

import gc
import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xcpd

# Compiling keeps millions of objects alive, which the collector would walk again and again.
gc.set_threshold(50_000, 20, 100)
os.environ["MPLBACKEND"] = "agg"
# No test may look for real credentials, nor reach any S3 but its own server.
for name in [name for name in os.environ if name.startswith("AWS_")]:
    del os.environ[name]
os.environ.update(
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ACCESS_KEY_ID="dummy",
    AWS_SECRET_ACCESS_KEY="dummy",
    AWS_CONFIG_FILE=os.devnull,
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
    NO_PROXY="127.0.0.1",
)


@pytest.fixture(autouse=True)
def _docstring_context(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(np=np, xr=xr, xcpd=xcpd)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))


def pytest_addoption(parser):
    # The path is made absolute at once, since a test may change its working directory.
    parser.addoption(
        "--data",
        type=lambda text: Path(text).resolve(),
        help="a folder of the public labelled recordings",
    )
