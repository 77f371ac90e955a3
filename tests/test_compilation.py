"""Numba's traps. Each test runs a copy of the package in fresh processes."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import xcpd

pytestmark = pytest.mark.slow

# Small kernels stand in for the engine's, which take a hundred times as long to compile.
PROBE = "from xcpd._core.jit import kernel\n@kernel\ndef answer(x): return x + {}\n"
ASK = "from xcpd.probe import answer; print(answer(0), len(answer.stats.cache_hits))"
CALLEE = "from xcpd._core.jit import subroutine\n@subroutine\ndef added(): return {}\n"
CALLER = "from xcpd.callee import added\n" + PROBE.format("added()")


@pytest.fixture
def python(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(xcpd.__file__).parent, tmp_path / "xcpd", ignore=ignore)
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA")}

    def start(code, **environment):
        return subprocess.Popen(
            [sys.executable, "-c", code], cwd=tmp_path, env=inherited | environment,
            stdout=subprocess.PIPE, text=True,
        )  # fmt: skip

    return start


def output(process):
    text = process.communicate(timeout=300)[0]
    assert process.returncode == 0
    return text.split()


def test_the_cache_is_filled_by_several_processes_and_follows_every_source(python, tmp_path):
    (tmp_path / "xcpd" / "probe.py").write_text(CALLER)
    (tmp_path / "xcpd" / "callee.py").write_text(CALLEE.format(3))
    with_a_float = ASK.replace("answer(0)", "answer(0.5)")
    together = [python(code) for code in (ASK, with_a_float, ASK)]
    assert [output(process)[0] for process in together] == ["3", "3.5", "3"]
    assert output(python(f"{ASK}; {with_a_float}")) == ["3", "1", "3.5", "2"]
    (tmp_path / "xcpd" / "callee.py").write_text(CALLEE.format(40))
    assert output(python(ASK)) == ["40", "0"]


@pytest.mark.parametrize("upgraded", ["before the first call", "before the kernel's import"])
def test_an_upgrade_under_a_running_process_does_not_spoil_the_cache(python, tmp_path, upgraded):
    probe, other = tmp_path / "xcpd" / "probe.py", tmp_path / "xcpd" / "other.py"
    probe.write_text(PROBE.format(1))
    other.write_text(PROBE.format(0))
    upgrade = f"open({str(probe)!r}, 'w').write({PROBE.format(200)!r})"
    if upgraded == "before the first call":
        assert output(python(f"import xcpd.probe; {upgrade}; {ASK}")) == ["1", "0"]
        assert output(python(ASK)) == ["200", "0"]
    else:
        code = f"import xcpd.other; xcpd.other.answer(0); {upgrade}; {ASK}"
        assert output(python(code)) == ["200", "0"]
        probe.write_text(PROBE.format(1))  # another installation of the old release
        assert output(python(ASK)) == ["1", "0"]


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX permissions")
def test_a_file_that_another_user_could_have_written_is_not_loaded(python, tmp_path):
    (tmp_path / "xcpd" / "probe.py").write_text(PROBE.format(1))
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "XDG_CACHE_HOME": str(tmp_path / "home")}
    assert output(python(f"import os; os.umask(0); {ASK}", **cache)) == ["1", "0"]
    assert output(python(ASK, **cache)) == ["1", "1"]
    (entry,) = tmp_path.rglob("*.nbc")
    changes = [lambda: entry.chmod(0o664)]
    if os.geteuid() == 0:
        changes.append(lambda: os.chown(entry, 12345, -1))
    for change in [*changes, lambda: entry.parent.chmod(0o1777)]:
        change()
        assert output(python(ASK, **cache)) == ["1", "0"]


def test_no_folder_is_writable(python, tmp_path):
    # A file in a folder's place stops even a superuser.
    for package in (tmp_path / "xcpd").rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    home = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home"))
    (tmp_path / "xcpd" / "probe.py").write_text(PROBE.format(1))
    assert output(python(ASK, **home)) == ["1", "0"]
    assert not list(tmp_path.rglob("*.nbc"))


def test_building_a_lazy_result_compiles_nothing(python, tmp_path):
    code = "import xcpd; repr(xcpd.datasets.gait_archive().cpd.segment(features='motion'))"
    assert output(python(code)) == []
    assert not list(tmp_path.rglob("*.nbc"))


def test_the_kernels_are_plain_python_with_the_jit_off(python):
    code = """
import numpy as np, xcpd
signal = np.random.default_rng(0).normal(size=(90, 2)) + np.repeat([0, 1e8, 1e8 + 9], 30)[:, None]
for cost in ("l2", "meanvar", "normal"):
    print(*xcpd.detect(signal, cost=cost, min_size=5).breakpoints)
"""
    assert output(python(code, NUMBA_DISABLE_JIT="1", NUMBA_BOUNDSCHECK="1")) == ["30", "60"] * 3


def test_features_are_plain_python_with_the_jit_off(python):
    code = """
import numpy as np, xcpd
signal = np.sin(np.arange(240)[:, None] * [0.7, 1.3]) * np.repeat([0.1, 1], 120)[:, None]
signal += np.random.default_rng(0).normal(size=signal.shape) / 50
signal[60, 0] = np.nan
for features in (xcpd.features.Motion(20), xcpd.features.Spectrogram(16, n_bands=3)):
    found = xcpd.detect(signal, features=features)
    print(*found.breakpoints, round(found.cost, 9))
"""
    plain = output(python(code, NUMBA_DISABLE_JIT="1"))
    compiled = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert plain == compiled.stdout.split()
    assert [int(word) for word in plain[::2]] == pytest.approx([120, 120], abs=16)


def test_only_kernels_are_optimised(python, tmp_path):
    (tmp_path / "xcpd" / "probe.py").write_text(CALLER)
    (tmp_path / "xcpd" / "callee.py").write_text(CALLEE.format(3))
    code = """
from xcpd.probe import answer
from numba.core.codegen import JITCodeLibrary as Library
names, optimise = [], Library._optimize_final_module
Library._optimize_final_module = lambda self: names.append(self.name) or optimise(self)
answer(0)
print("answer" in names, "added" in names)
"""
    assert output(python(code)) == ["True", "False"]


NESTED = """
from xcpd._core.jit import inline, kernel, subroutine
@inline
def innermost(x): return min(x, 5) + 1
@inline
def left(x): return innermost(x)
@subroutine
def right(x): return left(x) + innermost(x)
@kernel
def answer(x): return innermost(x) + right(x)
"""


def test_a_callee_is_compiled_once_for_all_its_callers(python, tmp_path):
    (tmp_path / "xcpd" / "probe.py").write_text(NESTED)
    code = """
from xcpd.probe import answer
from numba.core.event import install_recorder
with install_recorder("numba:compile") as recorder:
    print(answer(1))
started = [event.data["dispatcher"] for _, event in recorder.buffer if event.is_start]
print([each.py_func.__name__ for each in started].count("innermost"))
"""
    assert output(python(code)) == ["6", "1"]


def test_compiling_leaves_the_garbage_collector_as_it_was(python, tmp_path):
    (tmp_path / "xcpd" / "probe.py").write_text(NESTED)
    code = """
import contextlib, gc
from numba.core.errors import TypingError
from xcpd.probe import answer
with contextlib.suppress(TypingError):
    answer(None)
print(gc.isenabled())
gc.disable()
answer(1)
print(gc.isenabled())
"""
    assert output(python(code)) == ["True", "False"]


def test_ctrl_c_is_heard_within_one_series():
    code = """
import dataclasses, signal, numpy as np, xcpd
signal.signal(signal.SIGINT, signal.default_int_handler)

@dataclasses.dataclass(frozen=True)
class Quadratic(xcpd.costs.L2):
    def traits(self, channels):
        return dataclasses.replace(super().traits(channels), prunable=False)

xcpd.detect([0, 1, 2], cost=Quadratic(), penalty=1)
try:
    print("searching", flush=True)
    xcpd.detect(np.zeros(2_000_000), cost=Quadratic(), penalty=1, time_limit=None)  # hours
except KeyboardInterrupt:
    print("heard")
"""
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            assert process.stdout.readline() == "searching\n"
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            assert output(process) == ["heard"]
        finally:
            process.kill()


def test_no_kernel_uses_threads_or_fast_math():
    from xcpd._core.jit import _OPTIONS

    assert not {"parallel", "fastmath"} & set(_OPTIONS)
    sources = {p.name for p in Path(xcpd.__file__).parent.rglob("*.py") if "njit(" in p.read_text()}
    assert sources == {"jit.py"}


def test_importing_loads_nothing_heavy(python):
    code = (
        "import sys, xcpd; print({'numba', 'zarr', 'dask.array', 'matplotlib'} & set(sys.modules))"
    )
    assert output(python(code)) == ["set()"]


def test_after_a_warm_up_nothing_more_is_compiled(python, tmp_path):
    output(python("import xcpd; xcpd.warm_up(6, features='motion')"))
    compiled = {path: path.stat().st_ino for path in tmp_path.rglob("*.nbc")}
    output(
        python(
            "import xcpd; xcpd.datasets.gait_archive(2).cpd.segment(features='motion').compute()"
        )
    )
    assert {path: path.stat().st_ino for path in tmp_path.rglob("*.nbc")} == compiled != {}
