"""What must not change between a write and its resumption.

A fingerprint has a digest for each aspect of the job, under the words that an error uses for it.
"""

import uuid

import dask
import xarray as xr
from dask.delayed import Delayed
from dask.task_spec import List, Task, TaskRef

from xcpd._core.digest import UNKNOWN, digest
from xcpd._parallel import provenance
from xcpd._parallel.layers import as_delayed
from xcpd._storage.arrays import Arrays, documents
from xcpd._storage.node import Node

Fingerprint = dict[str, str]


def known_now(result: xr.Dataset, variables: dict[str, xr.Variable], arrays: Arrays) -> Fingerprint:
    """`variables` are the result's, encoded."""
    settings, names = result.attrs["xcpd_settings"], sorted(variables)
    lazy = {str(name): v.data for name, v in result.variables.items() if v.chunks is not None}
    edits = [(name, provenance.digest_of_edits(lazy[name])) for name in sorted(lazy)]
    aspects = {
        "settings": settings,
        "input's layout": result.attrs.get("xcpd_input"),
        "xcpd version": result.attrs.get("xcpd_version"),
        "result's shapes and chunks": sorted(documents(arrays).items()),
        "coordinates": [variables[name].data for name in names if variables[name].chunks is None],
        "edits to the result": edits,
    }
    unknown = {"settings": UNKNOWN in settings, "edits to the result": UNKNOWN in str(edits)}
    return {
        key: digest(value) + UNKNOWN * unknown.get(key, False) for key, value in aspects.items()
    }


def witnessed(variables: dict[str, xr.Variable], *, may_compute: bool) -> Delayed:
    """The rest of the fingerprint, which takes some computing.

    No chunk is written until it is known, and Dask may leave it for last. So if it `may_compute`,
    it does that now, for all but the signals' first chunks, which the search reads anyway.
    """
    lazy = [v.data for _, v in sorted(variables.items()) if v.chunks is not None]
    signals = {key: Delayed(key, data.dask) for data in lazy for key in provenance.witnesses(data)}
    others = [data for data in lazy if not provenance.witnesses(data)]
    key, own = (f"xcpd-{name}-{uuid.uuid4().hex}" for name in ("fingerprint", "coordinates"))
    coordinates = as_delayed(own, {own: provenance.witness(own, others)}, others)
    arguments = [Delayed(k + provenance.ARGUMENTS, s.dask, layer=k) for k, s in signals.items()]
    early = [coordinates, *arguments]
    values = list(dask.compute(*early)) if may_compute else [TaskRef(each.key) for each in early]
    task = Task(key, _by_aspect, List(*map(TaskRef, signals)), *values)
    return as_delayed(key, {key: task}, [*signals.values(), *([] if may_compute else early)])


def _by_aspect(signals: list[str], coordinates: str, *arguments: str) -> Fingerprint:
    return {
        "input's values": digest(sorted(signals)),
        "lazy coordinates": coordinates,
        "weights or constraint": digest(sorted(arguments)),
    }


def differences(wanted: Fingerprint, stored: Fingerprint) -> list[str]:
    """The aspects that have changed, or may have."""
    return [key for key, value in wanted.items() if stored.get(key) != value or UNKNOWN in value]


def require_same_job(wanted: Fingerprint, stored: Fingerprint, node: Node) -> None:
    if not (changed := differences(wanted, stored)):
        return
    again = "start again with overwrite=True and without resume"
    if all(stored.get(key) == wanted[key] for key in changed):
        raise ValueError(
            f"cannot resume the write to {node}: a function in the {' and the '.join(changed)} "
            "refers to something that cannot be compared, such as an open file or a lock, so it "
            f"may not be the same job; {again}"
        )
    raise ValueError(
        f"cannot resume the write to {node}: the {' and the '.join(changed)} changed; "
        f"restore them, or {again}"
    )
