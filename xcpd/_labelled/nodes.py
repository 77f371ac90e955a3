"""The nodes of a DataTree, and messages that say which one they are about."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import PurePosixPath

import numpy as np
import xarray as xr

from xcpd._core.errors import SeriesWarning
from xcpd._core.workspace import Workspace
from xcpd._engine.caller import warn_caller
from xcpd._engine.detections import Detections
from xcpd._parallel.archive import Region
from xcpd._parallel.block import Job
from xcpd._parallel.reading import Block


def nodes_of(tree: xr.DataTree) -> Iterator[tuple[PurePosixPath, xr.DataTree]]:
    """Each node, after those above it, with its path from the top of `tree`."""
    return ((PurePosixPath("/", path), node) for path, node in tree.subtree_with_keys)


@contextlib.contextmanager
def naming_node(path: PurePosixPath) -> Iterator[None]:
    """Put the node's path in front of an error, and of this package's warnings."""
    caught: list[warnings.WarningMessage] = []
    try:
        with _naming_errors(path), warnings.catch_warnings(record=True, action="always") as caught:
            yield
    finally:
        for each in caught:
            if each.category in (UserWarning, SeriesWarning):
                warn_caller(f"{_prefix(path)}{each.message}", each.category)
            else:
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


@dataclass(frozen=True)
class NodeJob(Job):
    """Its errors name the node also when a lazy result is computed, long after the call."""

    path: PurePosixPath

    def __call__(
        self, block: Block, region: Region, values: np.ndarray | None, workspace: Workspace
    ) -> Detections:
        with _naming_errors(self.path):
            return super().__call__(block, region, values, workspace)


@contextlib.contextmanager
def _naming_errors(path: PurePosixPath) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        if not str(error).startswith(_prefix(path)):
            error.args = (f"{_prefix(path)}{error}",)
        raise


def _prefix(path: PurePosixPath) -> str:
    return f"node {str(path)!r}: "
