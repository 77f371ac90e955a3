"""Set up a virtual environment in .venv, and run something in it. It needs only Python 3.11+.

python run.py demo     segment a small generated archive, and print its breakpoints
python run.py test     run the tests; further arguments go to pytest
python run.py quick    run those that are not marked slow, for everyday work
python run.py lint     run ruff and mypy, check the imports, and build the manual into site/
python run.py lowest   run the tests with the oldest dependencies that are declared, in .venv-lowest
"""

import hashlib
import os
import shlex
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")

# For each job: the extra that it needs, and its commands.
JOBS = {
    "demo": ("", ["xcpd demo"]),
    "test": ("[test]", ["pytest -n 2 --dist worksteal"]),
    "quick": ("[test]", ["pytest -n 2 --dist worksteal -m 'not slow'"]),
    "lint": (
        "[lint]",
        [
            "ruff check",
            "ruff format --check",
            "mypy",
            "lint-imports",
            "python tools/check_imports.py",
            "mkdocs build --strict",
        ],
    ),
}


def run(program: str | Path, *arguments: str) -> None:
    if status := subprocess.run([PROGRAMS / program, *arguments], cwd=ROOT).returncode:
        sys.exit(status)


def install(extra: str) -> None:
    wanted = hashlib.sha256(extra.encode() + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    stamp = ENVIRONMENT / f"installed-{wanted[:16]}"
    if stamp.exists():
        return
    print(f"Installing xcpd{extra} into {ENVIRONMENT}", flush=True)
    venv.create(ENVIRONMENT, with_pip=True)
    run("python", "-m", "pip", "install", "--quiet", "--no-compile", "--editable", f".{extra}")
    # pip would compile on one core, and the libraries' own tests too. Failures do no harm.
    compile_all = [
        "-m",
        "compileall",
        "-qq",
        "-j0",
        "-x",
        r"packages.*[/\\]tests[/\\]",
        ENVIRONMENT,
    ]
    subprocess.run([PROGRAMS / "python", *compile_all], stderr=subprocess.DEVNULL)
    stamp.touch()


def lowest(*arguments: str) -> None:
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    programs = ROOT / ".venv-lowest" / PROGRAMS.name
    venv.create(programs.parent, with_pip=True)
    pins = [requirement.replace(">=", "==") for requirement in declared]
    run(programs / "python", "-m", "pip", "install", "--quiet", "--editable", ".[test]", *pins)
    run(programs / "pytest", "-n", "2", *arguments)


def main(job: str = "", *arguments: str) -> None:
    if job == "lowest":
        return lowest(*arguments)
    if job not in JOBS:
        sys.exit(__doc__)
    extra, commands = JOBS[job]
    install(extra)
    for command in commands:
        run(*shlex.split(command), *arguments)


if __name__ == "__main__":
    main(*sys.argv[1:])
