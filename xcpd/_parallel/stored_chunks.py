"""Errors in reading a file's chunks, which codecs raise without saying what they were decoding."""

import itertools
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.utils import key_split

_ORIGINAL = "original-"  # how Dask names the layer that holds what `from_array` was given
_KEYS_NAMED = 3


def naming_chunks(array: Any) -> Any:
    """The same array, but an error in reading it from a file says where."""
    if not isinstance(array, da.Array):
        return array
    layers = dict(array.dask.layers)
    for name, layer in array.dask.layers.items():
        if str(name).startswith(_ORIGINAL) and len(layer) == 1 and name in layer:
            source = layer[name]
            # What NumPy's functions accept, such as a sparse array, is in memory.
            if hasattr(source, "shape") and not hasattr(source, "__array_function__"):
                layers[name] = {name: _Named(source, key_split(name.removeprefix(_ORIGINAL)))}
    graph = HighLevelGraph(layers, array.dask.dependencies)
    return da.Array(graph, array.name, array.chunks, meta=array)


class _Named:
    def __init__(self, source: Any, name: str) -> None:
        self._source, self._name = source, name.removeprefix("open_dataset-")

    def __getitem__(self, region: Any) -> Any:
        try:
            return np.asanyarray(self._source[region])  # xarray reads only when asked for values
        except MemoryError:
            raise
        except Exception as error:
            raise OSError(
                f"cannot read {self._describe(region)}: {type(error).__name__}: {error}; "
                "restore it, or leave its series out"
            ) from error

    def _describe(self, region: Any) -> str:
        region = region if isinstance(region, tuple) else (region,)
        place = ", ".join(_text(part) for part in region)
        stored = _zarr_array(self._source)
        boxed = len(region) == len(self._source.shape) and all(type(p) is slice for p in region)
        if stored is None or stored.shape != self._source.shape or not boxed:
            return f"the input {getattr(stored, 'path', self._name)}[{place}]"
        ranges = [range(size)[part] for size, part in zip(stored.shape, region, strict=True)]
        sizes = stored.shards or stored.chunks
        along = (range(r[0] // n, r[-1] // n + 1) for r, n in zip(ranges, sizes, strict=True) if r)
        damaged = (index for index in itertools.product(*along) if _fails(stored, index, sizes))
        keys = [
            str(stored.store_path / stored.metadata.encode_chunk_key(index))
            for index in itertools.islice(damaged, _KEYS_NAMED)
        ]
        chunks = f", in the chunk {' and '.join(keys)}" if keys else ""
        return f"the input {stored.path}[{place}]{chunks}"


def _text(part: Any) -> str:
    if isinstance(part, slice):
        return f"{part.start or 0}:{'' if part.stop is None else part.stop}"
    return str(part)


def _zarr_array(source: Any) -> Any:
    """What xarray's lazy wrappers hold, if that is a zarr array."""
    while source is not None and not hasattr(source, "store_path"):
        source = (
            source.get_array() if hasattr(source, "get_array") else getattr(source, "array", None)
        )
    return source


def _fails(stored: Any, index: tuple[int, ...], sizes: tuple[int, ...]) -> bool:
    """A task may read many of the store's chunks, so each is tried alone."""
    try:
        stored[tuple(slice(i * n, (i + 1) * n) for i, n in zip(index, sizes, strict=True))]
    except Exception:
        return True
    return False
