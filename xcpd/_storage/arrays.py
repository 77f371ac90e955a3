"""One array of a result: its metadata, its keys, and writing its chunks.

Every chunk is stored, even one that equals the fill value. So during a write the chunks that are
present are exactly those that are done, and a chunk that is absent from a finished result has been
lost.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr
import zarr
from numcodecs import Zstd
from zarr.abc.buffer import Buffer
from zarr.codecs import ZstdCodec
from zarr.storage import StorePath

from xcpd._parallel.types import Index
from xcpd._storage import stores
from xcpd._storage.node import DOCUMENTS, PARTIAL, Node, ZarrFormat

if TYPE_CHECKING:
    from zarr.types import AnyArray, AnyAsyncArray

COMPRESSION_LEVEL = 1
"""Zstandard's fastest regular level. `attach` also recognises the labels of xcpd 0.1 by it."""
CHECKSUMS = "xcpd_checksums.json"
"""A file in each array's folder that maps the key of each chunk to its CRC-32."""
LABELS = "segment"
ATTACHED = "xcpd_attached.json"
"""A file in the folder of attached labels that names the group which they were copied from."""
_CHUNK_KEY = re.compile(r"c(/\d+)*|\d+(\.\d+)*")  # in zarr's formats 3 and 2
# Fill values by dtype kind. Readers other than xcpd's replace a lost chunk with the fill value, so
# it must not look like a real result, as 0 would.
_FILL_VALUES = {"i": -1, "f": np.nan}


@dataclass(frozen=True)
class StoredArray:
    """The metadata of an array, independent of where it is stored.

    The same array is written to a draft and to the final group, so the methods take its node.
    """

    metadata: Any
    """zarr's metadata object, whose classes are not part of its public interface."""
    documents: dict[str, bytes]
    """The same metadata, encoded, by the keys that it is stored under."""

    @classmethod
    def like(cls, variable: xr.Variable, chunks: Index, zarr_format: ZarrFormat) -> "StoredArray":
        """The metadata for an encoded variable, which zarr builds in a throwaway store."""
        fill, attrs, dims = (
            _FILL_VALUES.get(variable.dtype.kind),
            dict(variable.attrs),
            variable.dims,
        )
        compressor: ZstdCodec | Zstd = ZstdCodec(level=COMPRESSION_LEVEL)
        if zarr_format == 2:
            # In format 2 xarray masks the fill value, which would turn integers into floats.
            fill = fill if variable.dtype.kind == "f" else None
            attrs["_ARRAY_DIMENSIONS"] = list(dims)
            compressor = Zstd(COMPRESSION_LEVEL)
        made: dict[str, Buffer] = {}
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
        """The number of chunks along each axis."""
        sizes = zip(self.metadata.shape, self.chunks, strict=True)
        return tuple(-(-size // chunk) for size, chunk in sizes)

    def chunk_keys(self) -> dict[Index, str]:
        return {index: self.metadata.encode_chunk_key(index) for index in np.ndindex(*self.grid)}

    def region(self, index: Index) -> tuple[slice, ...]:
        """The slices of the array that one chunk covers."""
        return tuple(slice(i * n, (i + 1) * n) for i, n in zip(index, self.chunks, strict=True))

    def at(self, node: Node) -> "AnyArray":
        """Open it as a zarr array at `node`. Its metadata need not be in the store yet."""
        return zarr.Array(self._async_array_at(node))

    def _async_array_at(self, node: Node) -> "AnyAsyncArray":
        path = StorePath(node.store, node.path)
        return zarr.AsyncArray(self.metadata, path, {"write_empty_chunks": True})

    async def write(self, node: Node, index: Index, values: np.ndarray) -> None:
        await self._async_array_at(node).setitem(self.region(index), np.asarray(values))


class Chunk(NamedTuple):
    """The values of one chunk, with the name of its array and its index in the chunk grid."""

    array: str
    place: Index
    values: np.ndarray


Arrays = dict[str, StoredArray]


def write_chunks(arrays: Arrays, group: Node, chunks: Iterable[Chunk]) -> None:
    stores.request_each(lambda c: arrays[c.array].write(group / c.array, c.place, c.values), chunks)


def chunk_keys(arrays: Arrays) -> list[str]:
    """The keys of all chunks of the arrays, relative to their group."""
    return [f"{name}/{key}" for name, each in arrays.items() for key in each.chunk_keys().values()]


def documents(arrays: Arrays) -> dict[str, bytes]:
    """The encoded metadata of the arrays, by keys that are relative to their group."""
    return {f"{n}/{key}": v for n, each in arrays.items() for key, v in each.documents.items()}


def is_array_key(key: str) -> bool:
    """Whether a write could have put this key in an array's folder.

    No other key is ever deleted from such a folder.
    """
    known = key in (*DOCUMENTS, CHECKSUMS)
    return known or bool(_CHUNK_KEY.fullmatch(key) or PARTIAL.fullmatch(key))


def is_document(key: str) -> bool:
    return key.rpartition("/")[2] in DOCUMENTS
