"""The fingerprint of a write: what must be unchanged for it to be resumed.

A fingerprint maps each aspect of the job to a digest. The keys are the words that an error message
uses for the aspects. Some aspects are known at once (`known_now`), and others need lazy values to
be computed (`witnessed`).
"""

import json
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

_LATER_SETTINGS = ("season", "min_change")
"""A job that does not use these is the one that was described before they existed."""


def known_now(result: xr.Dataset, variables: dict[str, xr.Variable], arrays: Arrays) -> Fingerprint:
    """The part of the fingerprint that needs no computing.

    `variables` are the result's variables after encoding.
    """
    settings, names = result.attrs["xcpd_settings"], sorted(variables)
    lazy = {str(name): v.data for name, v in result.variables.items() if v.chunks is not None}
    edits = [(name, provenance.digest_of_edits(lazy[name])) for name in sorted(lazy)]
    aspects = {
        "settings": _without_unused(settings),
        "input's layout": result.attrs.get("xcpd_input"),
        "xcpd version": result.attrs.get("xcpd_version"),
        "result's shapes and chunks": sorted(documents(arrays).items()),
        "coordinates": [variables[name].data for name in names if variables[name].chunks is None],
        "edits to the result": edits,
    }
    # Digesting these two again would hide that a part of them could not be read, so the mark is
    # carried over.
    unknown = {"settings": UNKNOWN in settings, "edits to the result": UNKNOWN in str(edits)}
    return {
        key: digest(value) + UNKNOWN * unknown.get(key, False) for key, value in aspects.items()
    }


def _without_unused(settings: str) -> str:
    items = json.loads(settings).items()
    return json.dumps({k: v for k, v in items if v is not None or k not in _LATER_SETTINGS})


def witnessed(variables: dict[str, xr.Variable], *, may_compute: bool) -> Delayed:
    """The part of the fingerprint that digests lazy values, as a delayed `Fingerprint`.

    No chunk can be written until this is known, yet Dask may schedule it last. So with
    `may_compute`, the digests of the coordinates and the arguments are computed right away. Those
    of the signals' first chunks stay lazy, since the search reads these chunks anyway.
    """
    lazy = [v.data for _, v in sorted(variables.items()) if v.chunks is not None]
    signals = {key: Delayed(key, data.dask) for data in lazy for key in provenance.witnesses(data)}
    others = [data for data in lazy if not provenance.witnesses(data)]
    key, own = (f"xcpd-{name}-{uuid.uuid4().hex}" for name in ("fingerprint", "coordinates"))
    coordinates = as_delayed(own, {own: provenance.witness(own, others)}, others)
    arguments = [Delayed(k + provenance.ARGUMENTS, s.dask, layer=k) for k, s in signals.items()]
    early = [coordinates, *arguments]
    values = list(dask.compute(*early)) if may_compute else [TaskRef(each.key) for each in early]
    task = Task(key, _witnessed_aspects, List(*map(TaskRef, signals)), *values)
    return as_delayed(key, {key: task}, [*signals.values(), *([] if may_compute else early)])


def _witnessed_aspects(signals: list[str], coordinates: str, *arguments: str) -> Fingerprint:
    return {
        "input's values": digest(sorted(signals)),
        "lazy coordinates": coordinates,
        "weights or constraint": digest(sorted(arguments)),
    }


def differences(wanted: Fingerprint, stored: Fingerprint) -> list[str]:
    """The aspects that have changed, or that cannot be compared and so may have changed."""
    return [key for key, value in wanted.items() if stored.get(key) != value or UNKNOWN in value]


def require_same_job(wanted: Fingerprint, stored: Fingerprint, node: Node) -> None:
    """Raise an error that names the aspects in which the fingerprints differ, if there are any."""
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
