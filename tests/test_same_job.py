"""A write is resumed by the same job, and by no other."""

import dataclasses
import functools
import json
import os
import subprocess
import sys
import threading
import types

import dask
import numba
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from dask.utils import key_split
from zarr.storage import LocalStore

import xcpd
from tests.catalogue import ALL
from tests.helpers import assert_same, snapshot
from tests.stores import Killed, dying, failing_at, one_step_each, reading


def described(cost, **options):
    return one_step_each(1).chunk().cpd.segment(cost=cost, **options).xcpd_settings


def loss(segment, scale):
    return scale * ((segment - segment.mean()) ** 2).sum()


def from_source(source, **names):
    exec(source, names)
    return names["cost"]


@dataclasses.dataclass
class Loss:
    scale: float

    def __call__(self, segment):
        return loss(segment, self.scale)


def subclass(scale):
    class Scaled(xcpd.costs.L2):
        factor = scale

    return Scaled()


def in_a_module(scale):
    module = types.ModuleType("settings")
    module.SCALE = scale
    return from_source("def cost(x): return settings.SCALE * x.var()", settings=module)


FUNCTIONS = {
    "a closure": lambda scale: lambda segment: loss(segment, scale),
    "an array in a closure": lambda s: (lambda w: lambda x: w[5000] * x.var())(np.full(10**4, s)),
    "a labelled array": lambda s: (lambda w: lambda x: float(w) * x.var())(xr.DataArray(s)),
    "a partial": lambda scale: functools.partial(loss, scale=scale),
    "a default": lambda scale: lambda segment, by=scale: loss(segment, by),
    "a keyword's default": lambda scale: lambda segment, *, by=scale: loss(segment, by),
    "a constant": lambda scale: from_source(f"def cost(x): return {scale} * x.var()"),
    "a global": lambda scale: from_source("def cost(x): return SCALE * x.var()", SCALE=scale),
    "a helper": lambda s: from_source(f"def by(): return {s}\ndef cost(x): return by() * x.var()"),
    "a module's setting": in_a_module,
    "an object": Loss,
    "a method": lambda scale: Loss(scale).__call__,
    "a compiled closure": lambda scale: numba.njit(lambda segment: scale * segment.var()),
    "a subclass": subclass,
}


@pytest.mark.parametrize("make", FUNCTIONS.values(), ids=FUNCTIONS)
def test_the_settings_tell_functions_apart_by_all_that_they_refer_to(make):
    used = make(1.0)
    if isinstance(used, types.FunctionType):
        used(np.ones((3, 1)))
    assert described(used) == described(make(1.0)) != described(make(2.0))
    assert "unknown" not in described(make(1.0))


def test_the_settings_tell_all_methods_apart():
    signal = xr.DataArray(np.ones((20, 2)), dims=("time", "channel")).chunk()
    choices = [{"cost": entry.cost} for entry in ALL.values()]
    choices += [
        {"search": name} for name in xcpd.searches._REGISTRY.keys() - {"auto", "fpop", "pelt"}
    ]
    choices += [{"penalty": name} for name in xcpd.penalties._REGISTRY if name != "auto"]
    choices += [{"weights": np.arange(20) + shift} for shift in (1, 2)]
    settings = [signal.cpd.segment(**choice).xcpd_settings for choice in choices]
    settings += [xcpd.from_breakpoints([at], signal).xcpd_settings for at in (3, 4)]
    assert len(set(settings)) == len(settings)
    assert not any("unknown" in text for text in settings)


def test_the_settings_are_the_same_in_another_process_and_at_another_line():
    code = """
import dataclasses, numpy as np, xarray as xr, xcpd
@dataclasses.dataclass(frozen=True)
class Options:
    names: frozenset = frozenset("abcdef")
known = xr.Dataset({"w": ("k", [1.0, 2.0])}, {"k": ["a", "b"]})
def cost(segment, options=Options(), known=known):
    import scipy.stats
    return np.var(segment) * ("a" in {"a", "b", "c"}) * len(options.names)
print(xr.DataArray(np.ones(9), dims="time").chunk().cpd.segment(cost=cost).xcpd_settings)
"""
    runs = [
        subprocess.Popen(
            [sys.executable, "-c", "\n" * seed + code],
            env=os.environ | {"PYTHONHASHSEED": str(seed)},
            stdout=subprocess.PIPE,
        )
        for seed in (1, 2)
    ]
    first, second = (json.loads(run.communicate()[0]) for run in runs)
    assert first == second
    assert "unknown" not in first["cost"]["function"]


@pytest.fixture
def archive(tmp_path):
    """As it is opened from the store that the result goes into."""
    raw = one_step_each().assign(weight=(("series", "time"), np.ones((8, 120))))
    raw = raw.assign_coords(limit=("series", np.full(8, 30.0)), age=("series", np.arange(8)))
    raw.assign(y=raw.y.expand_dims(channel=["a", "b"], axis=2)).chunk(series=3).to_zarr(tmp_path)
    return lambda: xr.open_zarr(tmp_path)


def job(raw, **options):
    options = {"penalty": raw.limit, "weights": raw.weight} | options
    return raw[["y"]].drop_vars("limit").cpd.segment(**options)


def interrupt(make, raw, store):
    broken = raw.assign(y=failing_at(raw[["y"]], 1).y)
    with pytest.raises(Killed), dask.config.set(scheduler="sync"):
        make(broken).cpd.to_zarr(store)


def edited_job(raw):
    result = job(raw).isel(series=[7, 0, 4])
    return result.assign(share=result.gain / result.gain.sum("breakpoint"))


@pytest.mark.filterwarnings("ignore:.*open_datatree")
@pytest.mark.parametrize("make", [job, edited_job])
def test_the_same_job_is_resumed_though_the_write_changed_the_store(tmp_path, archive, make):
    interrupt(make, archive(), tmp_path)
    os.utime(tmp_path, (0, 0))
    for _ in range(2):
        make(archive()).cpd.to_zarr(tmp_path, resume=True)
    assert_same(xcpd.open_segmentation(tmp_path), make(archive()))


def last_differs(values):
    return values.where(values.series < 7, 2)


OTHERS = {
    "lazy coordinates": lambda raw: job(raw.assign_coords(age=last_differs(raw.age).variable)),
    "input's values": lambda raw: job(raw.assign(y=raw.y * 2)),
    "weights or constraint (a penalty)": lambda raw: job(raw, penalty=last_differs(raw.limit)),
    "weights or constraint (a weight)": lambda raw: job(raw, weights=last_differs(raw.weight)),
    "input's layout": lambda raw: job(raw.isel(channel=[1, 0])),
    "edits to the result": lambda raw: (result := job(raw)).assign(gain=result.gain / 2),
}


@pytest.mark.parametrize("finished", [False, True])
@pytest.mark.parametrize("aspect", OTHERS)
def test_another_job_is_refused(tmp_path, archive, aspect, finished):
    job(archive()).cpd.to_zarr(tmp_path) if finished else interrupt(job, archive(), tmp_path)
    before = snapshot(tmp_path)
    with pytest.raises(ValueError, match=f"{aspect.partition(' (')[0]} changed"):
        OTHERS[aspect](archive()).cpd.to_zarr(tmp_path, resume=True)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("name", ["weight", "z"])
def test_a_variable_in_memory_among_lazy_ones_is_compared(tmp_path, name):
    def write(archive):
        archive.cpd.segment(weights="weight", penalty=30).cpd.to_zarr(tmp_path, resume=True)

    ones = xr.ones_like(one_step_each().y)
    archive = one_step_each().chunk(series=4).assign(weight=ones, z=ones)
    write(archive)
    with pytest.raises(ValueError, match="changed"):
        write(archive.assign({name: last_differs(ones)}))


def test_chunks_of_unknown_origin_are_not_kept(tmp_path):
    archive = one_step_each().chunk(series=4)
    with pytest.raises(Killed), dask.config.set(scheduler="sync"):
        archive.cpd.segment(penalty=30).cpd.to_zarr(dying(LocalStore(tmp_path), 26))
    assert list(tmp_path.glob("cpd/_next/*/segment/c/*/0"))
    next(tmp_path.rglob(".witness")).unlink()
    other = one_step_each(seed=1).chunk(series=4).cpd.segment(penalty=30)
    other.cpd.to_zarr(tmp_path, resume=True)
    assert_same(xcpd.open_segmentation(tmp_path), other)


def test_an_edit_is_compared_with_its_constants(tmp_path):
    result = one_step_each().chunk(series=4).cpd.segment(penalty=30)
    result.assign(cost=result.cost / 2).cpd.to_zarr(tmp_path)
    with pytest.raises(ValueError, match="edits to the result changed"):
        result.assign(cost=result.cost / 3).cpd.to_zarr(tmp_path, resume=True)


def test_another_function_is_refused_and_so_is_one_that_cannot_be_compared(tmp_path):
    def write(name, cost):
        result = one_step_each().chunk().cpd.segment(cost=cost, penalty=30)
        result.cpd.to_zarr(tmp_path / name, resume=True, compute=False)

    write("closure", FUNCTIONS["a closure"](1e-6))
    with pytest.raises(ValueError, match="settings changed"):
        write("closure", FUNCTIONS["a closure"](1.0))
    lock = threading.Lock()
    write("lock", opaque := lambda segment: segment.var() * lock.locked())
    with pytest.raises(ValueError, match="cannot be compared"):
        write("lock", opaque)


def test_resuming_repeats_only_unfinished_batches(tmp_path):
    archive, read = one_step_each(16).chunk(series=1), []

    def die_late(chunk):
        read.append(chunk)
        if len(read) == 15:
            raise Killed

    result = reading(archive, die_late).cpd.segment(penalty=30)
    with pytest.raises(Killed):
        result.cpd.to_zarr(tmp_path, compute=False).compute(scheduler="sync")
    result.cpd.to_zarr(tmp_path, resume=True)
    assert len(read[15:]) <= 4 + 1  # one batch, and the first chunk, which is compared
    assert_same(xcpd.open_segmentation(tmp_path), archive.cpd.segment(penalty=30))


@pytest.mark.parametrize("chunks", [{"series": 50}, {"time": 20}], ids=["direct", "staged"])
def test_progress_is_stored_from_the_start(tmp_path, chunks):
    """Even if the fingerprint needs a penalty that is made from the whole input.

    There are some 40 blocks, because Dask takes a dozen that are ready at once in any order.
    """
    one_step_each(2000, 400).chunk(chunks).to_zarr(tmp_path)
    raw, tasks = xr.open_zarr(tmp_path), []
    result = raw.cpd.segment(penalty=9 * raw.y.std("time"), memory="1MB")
    watching = Callback(pretask=lambda key, *_: tasks.append(key_split(key)))
    with watching, dask.config.set(scheduler="sync"):
        result.cpd.to_zarr(tmp_path)
    before_any_batch = tasks[: tasks.index("xcpd-gather")]
    assert before_any_batch.count("xcpd-search") <= tasks.count("xcpd-search") / 2
