"""The lint command guards the boundaries between packages."""

import runpy
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
check_imports = runpy.run_path(str(ROOT / "tools" / "check_imports.py"))["main"]


@pytest.mark.parametrize(
    ("file", "code", "allowed"),
    [
        ("xcpd/_engine/a.py", "from xcpd.costs import L2", True),
        ("xcpd/_engine/a.py", "from xcpd._core.jit import kernel", True),
        ("xcpd/costs/_a.py", "from xcpd.costs._l2 import MeanShift", True),
        ("xcpd/_engine/a.py", "from xcpd.costs._l2 import MeanShift", False),
        ("xcpd/_engine/a.py", "from xcpd.costs import _l2", False),
        ("xcpd/_engine/a.py", "import xcpd.costs._l2", False),
        ("xcpd/_engine/a.py", "from ..costs._l2 import MeanShift", False),
        ("xcpd/_engine/a.py", "def f():\n    from xcpd._core.jit import _OPTIONS", False),
        ("xcpd/_engine/a.py", "given = locals()", False),
        ("examples/a.py", "from xcpd.extending import Traits", True),
        ("examples/a.py", "from xcpd._core.traits import Traits", False),
    ],
)
def test_private_imports_are_refused(tmp_path, capsys, file, code, allowed):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text(code)
    assert check_imports(tmp_path) == (0 if allowed else 1)
    assert allowed or Path(file).name in capsys.readouterr().out


def test_the_lint_command_checks_imports_and_members():
    commands = runpy.run_path(str(ROOT / "run.py"))["JOBS"]["lint"][1]
    assert {"python tools/check_imports.py", "ruff check"} <= set(commands)
    rules = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["ruff"]["lint"]
    assert "SLF" in rules["select"]
    exempt = [files for files, codes in rules["per-file-ignores"].items() if "SLF" in codes]
    assert sorted(exempt) == ["benchmarks/*", "tests/*"]
