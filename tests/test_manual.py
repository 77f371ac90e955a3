"""The code in the manual, the README and the examples runs, and the manual misses no name."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import xcpd
from xcpd._front.accessor import DatasetAccessor
from xcpd._front.cli import main

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent
PAGES = [
    p
    for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if re.search("```(python|console)", p.read_text())
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for kind, code in re.findall(r"```(python|console)\n(.*?)```", page.read_text(), re.DOTALL):
        if kind == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            assert [main(shlex.split(line)[2:]) for line in code.splitlines()] == [0] * code.count(
                "\n"
            )
    for picture in re.findall(r"\]\(images/(\w+\.png)\)", page.read_text()):
        assert (ROOT / "docs" / "images" / picture).exists()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("gait_archive", "trial 12  found"),
        ("csv_folder", "walk4"),
        ("climate_cube", "1995"),
        ("custom_cost", "compiled: [150]"),
        ("own_methods", "louder at [2000 2000 2000 2000 2000 2000]\nknocking from [4000 4000 4000"),
    ],
)
def test_an_example_runs(name, expected, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert expected in capsys.readouterr().out


def test_the_cluster_example_runs():
    run = subprocess.run(
        [sys.executable, ROOT / "examples" / "cluster.py"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "regroup (staged" in run.stdout
    assert "60 series: 60 ok" in run.stderr


def test_every_public_name_exists_and_is_in_the_manual():
    reference, methods = ((ROOT / "docs" / name).read_text() for name in ("api.md", "methods.md"))
    for name in set(xcpd.__all__) - {"__version__", "extending"}:
        assert getattr(xcpd, name).__doc__
        assert f"::: xcpd.{name}\n" in reference
    for name in xcpd.extending.__all__:
        assert f"::: xcpd.extending.{name}\n" in (ROOT / "docs" / "extending.md").read_text()
    for name in [name for name in vars(DatasetAccessor) if not name.startswith("_")]:
        assert f".cpd.{name}," in reference
    for module in (xcpd.costs, xcpd.searches, xcpd.penalties):
        assert [name for name in module._REGISTRY if f"`{name}`" not in methods] == []
