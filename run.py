"""Set up a virtual environment in .venv, and run something in it. It needs only Python.

python run.py demo     segment a small generated archive, and print its breakpoints
python run.py test     run the tests; further arguments go to pytest
python run.py lint     run ruff and mypy
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

# For each job: the extra that it needs, and its commands.
JOBS = {
    "demo": ("", [["examples/gait_archive.py"]]),
    "test": ("[test]", [["-m", "pytest", "-n", "2"]]),
    "lint": (
        "[lint]",
        [["-m", "ruff", "check"], ["-m", "ruff", "format", "--check"], ["-m", "mypy"]],
    ),
}


def run(*arguments: str) -> None:
    if status := subprocess.run([PYTHON, *arguments], cwd=ROOT).returncode:
        sys.exit(status)


def install(extra: str) -> None:
    wanted = hashlib.sha256(extra.encode() + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    stamp = ENVIRONMENT / f"installed-{wanted[:16]}"
    if stamp.exists():
        return
    print(f"Installing xcpd{extra} into {ENVIRONMENT}", flush=True)
    venv.create(ENVIRONMENT, with_pip=True)
    run("-m", "pip", "install", "--quiet", "--editable", f".{extra}")
    stamp.touch()


def main(job: str = "", *arguments: str) -> None:
    if job not in JOBS:
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036 (this runs before pip can check it)
        sys.exit("xcpd needs Python 3.11 or later")
    extra, commands = JOBS[job]
    install(extra)
    for command in commands:
        run(*command, *arguments)


if __name__ == "__main__":
    main(*sys.argv[1:])
