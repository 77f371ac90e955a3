"""Adding tasks to Dask's graphs."""

from collections.abc import Sequence
from typing import Any

from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph


def as_delayed(key: str, tasks: dict[Any, Any], dependencies: Sequence[Any]) -> Delayed:
    """The task of this `key`, among `tasks` that may refer to any of the collections."""
    return Delayed(key, HighLevelGraph.from_collections(key, tasks, dependencies))
