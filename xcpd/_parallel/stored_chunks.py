"""Adding the location to an error in reading the input.

A codec that fails on a damaged chunk does not say which array or chunk it was decoding.
"""

import itertools
from typing import TYPE_CHECKING, Protocol, cast

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.utils import key_split

from xcpd._parallel.types import Data

if TYPE_CHECKING:
    from zarr.types import AnyArray

_ORIGINAL = "original-"  # how Dask names the layer that holds what `from_array` was given
_KEYS_NAMED = 3  # the most damaged chunks that one error names; a few, to keep the message short


class _Sliceable(Protocol):
    """What ``from_array`` reads from: a zarr array, say, or xarray's lazy wrapper of a variable."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, region: object) -> object: ...


def naming_chunks(array: Data) -> Data:
    """Return the same array, except that an error in reading it from a file says where it arose."""
    if not isinstance(array, da.Array):
        return array
    layers = dict(array.dask.layers)
    for name, layer in array.dask.layers.items():
        if str(name).startswith(_ORIGINAL) and len(layer) == 1 and name in layer:
            source = layer[name]
            # An array with `__array_function__`, such as a sparse one, is in memory and not a file.
            if hasattr(source, "shape") and not hasattr(source, "__array_function__"):
                layers[name] = {
                    name: _ErrorLocator(source, key_split(name.removeprefix(_ORIGINAL)))
                }
    graph = HighLevelGraph(layers, array.dask.dependencies)
    return da.Array(graph, array.name, array.chunks, meta=array)


class _ErrorLocator:
    """Wraps the source of a Dask array, and adds the variable and the region to read errors."""

    def __init__(self, source: _Sliceable, name: str) -> None:
        self._source, self._name = source, name.removeprefix("open_dataset-")

    def __getitem__(self, region: object) -> np.ndarray:
        try:
            return np.asanyarray(self._source[region])  # xarray reads only when asked for values
        except MemoryError:
            raise
        except Exception as error:
            raise OSError(
                f"cannot read {self._describe_region(region)}: {type(error).__name__}: {error}; "
                "restore it, or leave its series out"
            ) from error

    def _describe_region(self, region: object) -> str:
        """Name the region and, if the source is a zarr array, the unreadable chunks in it."""
        region = region if isinstance(region, tuple) else (region,)
        place = ", ".join(_format_index(part) for part in region)
        stored = _underlying_zarr_array(self._source)
        all_slices = len(region) == len(self._source.shape) and all(
            type(p) is slice for p in region
        )
        if stored is None or stored.shape != self._source.shape or not all_slices:
            return f"the input {getattr(stored, 'path', self._name)}[{place}]"
        ranges = [range(size)[part] for size, part in zip(stored.shape, region, strict=True)]
        sizes = stored.shards or stored.chunks
        along = (range(r[0] // n, r[-1] // n + 1) for r, n in zip(ranges, sizes, strict=True) if r)
        damaged = (
            index for index in itertools.product(*along) if _is_unreadable(stored, index, sizes)
        )
        keys = [
            str(stored.store_path / stored.metadata.encode_chunk_key(index))
            for index in itertools.islice(damaged, _KEYS_NAMED)
        ]
        chunks = f", in the chunk {' and '.join(keys)}" if keys else ""
        return f"the input {stored.path}[{place}]{chunks}"


def _format_index(part: object) -> str:
    if isinstance(part, slice):
        return f"{part.start or 0}:{'' if part.stop is None else part.stop}"
    return str(part)


def _underlying_zarr_array(source: object) -> "AnyArray | None":
    """The zarr array inside xarray's lazy wrappers, or None if they hold something else."""
    while source is not None and not hasattr(source, "store_path"):
        source = (
            source.get_array() if hasattr(source, "get_array") else getattr(source, "array", None)
        )
    return cast("AnyArray | None", source)


def _is_unreadable(stored: "AnyArray", index: tuple[int, ...], sizes: tuple[int, ...]) -> bool:
    """Try to read one stored chunk by itself, since the task that failed may have read many."""
    try:
        stored[tuple(slice(i * n, (i + 1) * n) for i, n in zip(index, sizes, strict=True))]
    except Exception:
        return True
    return False
