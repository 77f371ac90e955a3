"""The test run's options, and what the examples in docstrings may take for granted."""

import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xcpd

os.environ["MPLBACKEND"] = "agg"
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"  # no test may look for real credentials


@pytest.fixture(autouse=True)
def _docstring_context(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(np=np, xr=xr, xcpd=xcpd)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))


def pytest_addoption(parser):
    parser.addoption("--data", type=Path, help="a folder of the public labelled recordings")
