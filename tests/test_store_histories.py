"""Random histories of writes, kills and reads on each kind of store, against a plain model.

The raw bytes never change, and what opens is always a whole result that was once written.
"""

import contextlib
import dataclasses
import random

import icechunk
import numpy as np
import obstore.store
import pytest
import xarray as xr
from zarr.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, MemoryStore, ObjectStore

import xcpd
from tests.stores import Killed, dying, failing_at

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:the attached labels", "ignore:Object at"),
]

# Each series has a large step and then a small one, so the best cuts are plain to see.
EDGES = np.array([[3, 7], [5, 9], [2, 4], [6, 10]])
PASSED = np.arange(12) >= EDGES[..., None]
RAW = xr.Dataset({"y": (("series", "time"), 100.0 * PASSED[:, 0] + PASSED[:, 1])})


@dataclasses.dataclass(frozen=True)
class Job:
    count: int
    series_in_a_chunk: int

    def labels(self):
        return PASSED[:, : self.count].sum(axis=1)

    def result(self, fails=False):
        lazy = RAW.chunk(series=self.series_in_a_chunk)
        result = (failing_at(lazy, 1) if fails else lazy).cpd.segment(n_breakpoints=self.count)
        return result[["segment", "n_breakpoints"] if self.count else ["segment"]]

    def gave(self, opened):
        return (
            opened.segment.values.tolist() == self.labels().tolist()
            and f'"n_breakpoints": {self.count}' in opened.xcpd_settings
            and ("n_breakpoints" in opened) == bool(self.count)
            and (not self.count or (opened.n_breakpoints.values == self.count).all())
        )


JOBS = [Job(0, 3), Job(1, 2), Job(2, 2)]


@dataclasses.dataclass
class Group:
    """What the model knows of one group."""

    stored: Job | None = None
    resumable: Job | None = None
    """The job that is sure to be accepted with resume=True."""
    untouched: bool = True


class History:
    def __init__(self, store, seed, zarr_format, repository=None):
        self.store, self.random, self.repository = store, random.Random(seed), repository
        RAW.to_zarr(store, zarr_format=zarr_format, consolidated=repository is None)
        self.raw_bytes = self.bytes_of_raw()
        self.groups = {"cpd": Group(), "run[1]": Group()}
        self.held, self.attached, self.done = [], [None], set()

    def bytes_of_raw(self):
        async def read():
            keys = [key async for key in self.store.list_prefix("y/")]
            return {
                k: (await self.store.get(k, default_buffer_prototype())).to_bytes() for k in keys
            }

        return sync(read())

    def step(self):
        name = self.random.choices(list(self.groups), [3, 1])[0]
        group = self.groups[name]
        actions = [self.write, self.overwrite, self.interrupt, self.interrupt, self.rewrite]
        actions += [self.resume, self.resume, self.attach] if self.repository is None else []
        # Those that have not yet had an effect come up more often.
        weights = [1 if action.__name__ in self.done else 4 for action in actions]
        action = self.random.choices(actions, weights)[0]
        if action(name, group, self.random.choice(JOBS)) is not False:
            self.done.add(action.__name__)
        if self.repository and self.store.session.has_uncommitted_changes and self.coin():
            self.store.session.commit("A step")
            self.store = self.repository.writable_session("main").store
        self.check(name, group)

    def coin(self):
        return self.random.random() < 0.5

    def open(self, name):
        """None if there is no finished result."""
        try:
            return xcpd.open_segmentation(self.store, name)
        except (FileNotFoundError, ValueError) as error:
            if "no result" in str(error) or "unfinished" in str(error):
                return None
            raise

    def finish(self, name, group, job, **options):
        job.result().cpd.to_zarr(self.store, name, **options)
        group.stored, group.resumable, group.untouched = job, job, False
        assert job.gave(xr.open_zarr(self.store, group=name, consolidated=self.repository is None))

    def write(self, name, group, job):
        before = group.stored
        try:
            self.finish(name, group, job)
        except FileExistsError:
            assert not group.untouched
        else:
            assert before is None

    def overwrite(self, name, group, job):
        self.finish(name, group, job, overwrite=True)

    def resume(self, name, group, job):
        job = group.resumable if group.resumable and self.random.random() < 0.7 else job
        try:
            self.finish(name, group, job, resume=True)
        except ValueError as error:
            assert "cannot resume" in str(error)  # noqa: PT017
            assert not group.untouched
            assert job != group.resumable

    def attach(self, name, group, job):
        self.finish(name, group, job, overwrite=True, attach=True)
        self.attached = [job]

    def rewrite(self, name, group, job):
        """The stored result over itself."""
        if group.stored is None:
            return False
        self.open(name).assign_attrs(note="seen").cpd.to_zarr(self.store, name, overwrite=True)
        group.resumable = None

    def interrupt(self, name, group, job):
        """Either its input fails, or it is killed after some changes to the store."""
        changes = (
            None if self.repository or self.random.random() < 0.3 else self.random.randrange(60)
        )
        store = self.store if changes is None else dying(self.store, changes)
        attach = changes is not None and self.coin()
        with contextlib.suppress(Killed):
            job.result(changes is None).cpd.to_zarr(store, name, overwrite=True, attach=attach)
        self.attached += [job, None] * attach
        # The claim is made within the first few changes.
        group.resumable, group.untouched = job if changes is None or changes > 5 else None, False
        if (opened := self.open(name)) is not None and job.gave(opened):
            group.stored = job

    def check(self, name, group):
        assert self.bytes_of_raw() == self.raw_bytes
        opened = self.open(name)
        assert opened is None if group.stored is None else group.stored.gave(opened)
        for earlier, job in self.held:
            with contextlib.suppress(ValueError):  # it was replaced, which it may say
                assert job.gave(earlier)
        self.held = [] if opened is None else [(opened, group.stored)]
        labels = xr.open_zarr(self.store, consolidated=self.repository is None).get("segment")
        labels = None if labels is None else labels.values.tolist()
        assert labels in [job and job.labels().tolist() for job in self.attached]

    def run(self, steps):
        for _ in range(steps):
            self.step()
        for name, group in self.groups.items():
            self.check(name, group)


@pytest.mark.parametrize(
    ("kind", "zarr_format", "steps"),
    [
        ("folder", 2, 30),
        ("folder", 3, 30),
        ("memory", 3, 30),
        ("obstore", 2, 30),
        ("icechunk", 3, 25),
        ("s3", 3, 10),
    ],
)
def test_a_history(request, tmp_path, kind, zarr_format, steps):
    repository = None
    if kind == "icechunk":
        repository = icechunk.Repository.create(icechunk.in_memory_storage())
    store = {
        "folder": lambda: LocalStore(tmp_path),
        "memory": MemoryStore,
        "obstore": lambda: ObjectStore(obstore.store.MemoryStore()),
        "icechunk": lambda: repository.writable_session("main").store,
        "s3": lambda: FsspecStore.from_url("s3://lab/raw", request.getfixturevalue("s3").options),
    }[kind]()
    history = History(store, f"{kind}{zarr_format}", zarr_format, repository)
    history.run(steps)
    expected = {"write", "overwrite", "interrupt", "rewrite"}
    assert history.done == (expected if repository else expected | {"resume", "attach"})
