"""Adding tasks to Dask's graphs."""

from collections.abc import Sequence
from typing import Any

from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.typing import Graph


def as_delayed(key: str, tasks: Graph, dependencies: Sequence[Any]) -> Delayed:
    """Add `tasks` as a layer on top of some Dask collections, and return the task named `key`.

    The tasks may refer to each other, and to any key of the `dependencies`. Those are Dask arrays
    or delayed values, which a type checker does not accept as Dask's own ``DaskCollection``.
    """
    return Delayed(key, HighLevelGraph.from_collections(key, tasks, dependencies))
