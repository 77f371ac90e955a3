"""Writing one array: its chunks first, and the metadata that makes it visible last.

Until then no reader can take an unwritten chunk for data. And since every chunk is stored, even one
that equals the fill value, the chunks that are present are exactly those that are done.
"""

import hashlib
import sys
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr
from numcodecs import Zstd
from zarr.codecs import ZstdCodec
from zarr.storage import MemoryStore, StorePath

from xcpd._storage.node import DOCUMENTS, Node

_LEVEL = 1
_CHUNK_VALUES = 1 << 21  # of an array that is in memory
# Outside xcpd's own reader a lost chunk should at least not look like a result.
_FILL = {"i": -1, "f": np.nan}


@dataclass(frozen=True)
class StoredArray:
    node: Node
    metadata: Any

    @classmethod
    def like(cls, variable: xr.Variable, node: Node, zarr_format: Any) -> "StoredArray":
        chunks = variable.chunks or da.core.normalize_chunks(
            "auto", variable.shape, _CHUNK_VALUES, np.dtype("u1")
        )
        fill, attrs, dims = _FILL.get(variable.dtype.kind), dict(variable.attrs), variable.dims
        if zarr_format == 2:
            # Here xarray masks the fill value, which would turn integers into floats.
            fill = fill if variable.dtype.kind == "f" else None
            attrs["_ARRAY_DIMENSIONS"] = list(dims)
        template = zarr.create_array(
            MemoryStore(),
            shape=variable.shape,
            dtype=str if variable.dtype.kind == "T" else variable.dtype.newbyteorder("="),
            chunks=tuple(max(1, *sizes) for sizes in chunks),
            fill_value=fill,
            compressors=ZstdCodec(level=_LEVEL) if zarr_format == 3 else Zstd(_LEVEL),
            attributes=attrs,
            zarr_format=zarr_format,
            dimension_names=tuple(map(str, dims)) if zarr_format == 3 else None,
        )
        return cls(node, template.metadata)

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(self.metadata.chunks)

    def missing(self, present: set[str] | None = None) -> list[tuple[int, ...]]:
        present = self.node.list_keys() if present is None else present
        grid = [
            -(-size // chunk) for size, chunk in zip(self.metadata.shape, self.chunks, strict=True)
        ]
        return [i for i in np.ndindex(*grid) if self.metadata.encode_chunk_key(i) not in present]

    def region(self, index: tuple[int, ...]) -> tuple[slice, ...]:
        return tuple(slice(i * n, (i + 1) * n) for i, n in zip(index, self.chunks, strict=True))

    def write(self, index: tuple[int, ...], values: Any) -> None:
        values = np.asarray(values)
        if values.dtype.kind in "biuf" and sys.byteorder == "little":
            # zarr's pipeline takes longer than compressing a block's labels does.
            dtype = self.metadata.dtype.to_native_dtype()
            if values.shape == self.chunks:
                chunk = np.ascontiguousarray(values, dtype)
            else:  # a chunk at the array's end is stored whole
                chunk = np.full(self.chunks, self.metadata.fill_value or 0, dtype)
                chunk[tuple(map(slice, values.shape))] = values
            self.node.put(self.metadata.encode_chunk_key(index), Zstd(_LEVEL).encode(chunk))
        else:
            path = StorePath(self.node.store, self.node.path)
            array = zarr.AsyncArray(self.metadata, path, {"write_empty_chunks": True})
            zarr.Array(array)[self.region(index)] = values

    def publish(self) -> None:
        present = self.node.list_keys()
        if missing := self.missing(present):
            raise RuntimeError(
                f"{len(missing)} chunk(s) of {self.node.path!r} are not in {self.node.store}; "
                "every worker must write to the same store, so use a shared folder or a URL"
            )
        self.node.delete(key for key in present if key.endswith(".partial"))
        documents = self.documents()
        for key in filter(documents.__contains__, DOCUMENTS):
            self.node.put(key, documents[key])

    def documents(self) -> dict[str, bytes]:
        buffers = self.metadata.to_buffer_dict(zarr.core.buffer.default_buffer_prototype())
        return {key: buffer.to_bytes() for key, buffer in buffers.items()}


def digest(*arrays: Any) -> str:
    """The same in every process and version."""
    total = hashlib.sha256()
    for array in arrays:
        text = array.dtype.kind == "T"
        total.update(
            repr(array.tolist()).encode() if text else np.ascontiguousarray(array).ravel().data
        )
    return total.hexdigest()[:32]
