"""Fail if a package of xcpd imports a private module or name of another, or if any uses `locals`.

Ruff's rule SLF001 finds private members that are reached through an object. It does not look at
imports within one project, which is what this adds. Examples may import only public names.

python tools/check_imports.py [ROOT]
"""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path


def imported_names(node: ast.AST, package: list[str]) -> Iterator[list[str]]:
    """The parts of each full name that a statement in this package imports."""
    if isinstance(node, ast.Import):
        yield from (alias.name.split(".") for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        base = package[: len(package) + 1 - node.level] if node.level else []
        module = node.module.split(".") if node.module else []
        yield from ([*base, *module, alias.name] for alias in node.names)


def is_private(name: str) -> bool:
    return name.startswith("_") and not name.endswith("__")


def faults(path: Path, package: list[str]) -> Iterator[str]:
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Name) and node.id == "locals":
            yield f"{path}:{node.lineno}: pass the values by name, not through locals()"
        for parts in imported_names(node, package):
            # A private name belongs to the package or module that holds it. So xcpd._core is open
            # to all of xcpd, and xcpd.costs._l2 only to xcpd.costs.
            owners = [parts[:depth] for depth, part in enumerate(parts) if is_private(part)]
            for owner in owners if parts[0] == "xcpd" else ():
                if package[: len(owner)] != owner:
                    yield f"{path}:{node.lineno}: {'.'.join(parts)} is private to {'.'.join(owner)}"


def main(root: Path) -> int:
    paths = [*sorted(root.glob("xcpd/**/*.py")), *sorted(root.glob("examples/*.py"))]
    lines = [
        line for path in paths for line in faults(path, [*path.relative_to(root).parent.parts])
    ]
    print("\n".join(lines) or f"No private imports in {len(paths)} files")
    return 1 if lines else 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent.parent))
