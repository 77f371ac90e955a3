"""One array of a result: its metadata, its keys, and writing its chunks.

Every chunk is stored, even one that equals the fill value. So the chunks that are present are
exactly those that are done, and one that is absent from a finished result has been lost.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
import zarr
from numcodecs import Zstd
from zarr.codecs import ZstdCodec
from zarr.storage import StorePath

from xcpd._storage import stores
from xcpd._storage.node import DOCUMENTS, PARTIAL, Node

COMPRESSION_LEVEL = 1
CHECKSUMS = "xcpd_checksums.json"
"""Beside an array's chunks: the CRC-32 of each, by its key."""
LABELS = "segment"
ATTACHED = "xcpd_attached.json"
"""Beside the chunks of labels that were copied among the raw variables: the result's `group`."""
_CHUNK_KEY = re.compile(r"c(/\d+)*|\d+(\.\d+)*")  # in zarr's formats 3 and 2
# Outside xcpd's own reader a lost chunk should at least not look like a result.
_FILL = {"i": -1, "f": np.nan}

Index = tuple[int, ...]


@dataclass(frozen=True)
class StoredArray:
    """The same array may be in several groups, so its methods take its node."""

    metadata: Any
    documents: dict[str, bytes]

    @classmethod
    def like(cls, variable: xr.Variable, chunks: Index, zarr_format: Any) -> "StoredArray":
        fill, attrs, dims = _FILL.get(variable.dtype.kind), dict(variable.attrs), variable.dims
        compressor: Any = ZstdCodec(level=COMPRESSION_LEVEL)
        if zarr_format == 2:
            # Here xarray masks the fill value, which would turn integers into floats.
            fill = fill if variable.dtype.kind == "f" else None
            attrs["_ARRAY_DIMENSIONS"] = list(dims)
            compressor = Zstd(COMPRESSION_LEVEL)
        made: dict[str, Any] = {}
        template = zarr.create_array(
            made,
            shape=variable.shape,
            dtype=str if variable.dtype.kind == "T" else variable.dtype.newbyteorder("="),
            chunks=chunks,
            fill_value=fill,
            compressors=compressor,
            attributes=attrs,
            zarr_format=zarr_format,
            dimension_names=tuple(map(str, dims)) if zarr_format == 3 else None,
        )
        return cls(template.metadata, {key: value.to_bytes() for key, value in made.items()})

    @property
    def chunks(self) -> Index:
        return tuple(self.metadata.chunks)

    @property
    def grid(self) -> Index:
        sizes = zip(self.metadata.shape, self.chunks, strict=True)
        return tuple(-(-size // chunk) for size, chunk in sizes)

    def chunk_keys(self) -> dict[Index, str]:
        return {index: self.metadata.encode_chunk_key(index) for index in np.ndindex(*self.grid)}

    def region(self, index: Index) -> tuple[slice, ...]:
        return tuple(slice(i * n, (i + 1) * n) for i, n in zip(index, self.chunks, strict=True))

    def at(self, node: Node) -> Any:
        """As a zarr array. Its metadata need not be in the store yet."""
        return zarr.Array(self._asynchronous(node))

    def _asynchronous(self, node: Node) -> Any:
        path = StorePath(node.store, node.path)
        return zarr.AsyncArray(self.metadata, path, {"write_empty_chunks": True})

    async def write(self, node: Node, index: Index, values: Any) -> None:
        await self._asynchronous(node).setitem(self.region(index), np.asarray(values))


class Chunk(NamedTuple):
    array: str
    place: Index
    values: Any


Arrays = dict[str, StoredArray]


def write_chunks(arrays: Arrays, group: Node, chunks: Iterable[Chunk]) -> None:
    stores.each(lambda c: arrays[c.array].write(group / c.array, c.place, c.values), chunks)


def chunk_keys(arrays: Arrays) -> list[str]:
    """Relative to their group."""
    return [f"{name}/{key}" for name, each in arrays.items() for key in each.chunk_keys().values()]


def documents(arrays: Arrays) -> dict[str, bytes]:
    """Relative to their group."""
    return {f"{n}/{key}": v for n, each in arrays.items() for key, v in each.documents.items()}


def is_array_key(key: str) -> bool:
    """Whether a write puts such a key in an array's folder. No other is ever deleted from there."""
    known = key in (*DOCUMENTS, CHECKSUMS)
    return known or bool(_CHUNK_KEY.fullmatch(key) or PARTIAL.fullmatch(key))


def is_document(key: str) -> bool:
    return key.rpartition("/")[2] in DOCUMENTS
