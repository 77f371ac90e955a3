"""The package, installed from a wheel and from a git URL, runs the main job elsewhere."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent
PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def run(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


def installed(folder, source):
    run(*PIP, "install", *OFFLINE, "--target", folder / "site", source)
    assert (folder / "site" / "xcpd" / "py.typed").exists()
    assert {path.name.split("-")[0] for path in (folder / "site").iterdir()} == {"xcpd", "bin"}
    return folder / "site"


def test_a_wheel_and_a_git_url(tmp_path):
    checkout = tmp_path / "checkout"
    shutil.copytree(ROOT / "xcpd", checkout / "xcpd", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, checkout)
    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, checkout)
    sources = [next(tmp_path.glob("*.whl"))]
    if shutil.which("git"):
        author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for command in (["init"], ["add", "."], [*author, "commit", "-m", "All"]):
            run("git", *command, cwd=checkout)
        sources.append(f"git+{checkout.as_uri()}")

    for number, source in enumerate(sources):
        site = installed(tmp_path / str(number), source)
        # A file in the cache folder's place makes the install read-only, even for a superuser.
        shutil.rmtree(site / "xcpd" / "__pycache__", ignore_errors=True)
        (site / "xcpd" / "__pycache__").touch()
        environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA")}
        environment |= {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(tmp_path / "cache")}
        assert run(site / "bin" / "xcpd", "demo", cwd=tmp_path, env=environment).count("true:") == 8
        assert list((tmp_path / "cache" / "xcpd").glob("*.nbc"))
