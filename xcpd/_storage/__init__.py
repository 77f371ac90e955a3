"""Writing, resuming and opening results in zarr. docs/storage.md describes the format."""
