"""A digest of a value, or of a function with all that it refers to.

It is the same in every process, and differs where the behaviour may. A pickle is neither: it names
an importable function without its code, and holds the file and the line of any other.
"""

import dis
import functools
import hashlib
import importlib.util
import pickle
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

UNKNOWN = "+unknown"
"""Ends the digest of a value with a part that cannot be read, such as an open file."""

_PLAIN = (type(None), bool, int, float, complex, str, type(Ellipsis))
_DIGITS = 16


def digest(value: Any, simplify: Callable[[Any], Any] = lambda part: part) -> str:
    """`simplify` is applied to each part of the value first."""
    walk = _Walk(simplify)
    return walk.digest(value).hex()[:_DIGITS] + (UNKNOWN if walk.incomplete else "")


class _Walk:
    def __init__(self, simplify: Callable[[Any], Any]) -> None:
        self.incomplete = False
        self._simplify = simplify
        # Each object is kept beside its digest, so that no other can take its id.
        self._seen: dict[int, tuple[Any, bytes]] = {}

    def digest(self, value: Any) -> bytes:
        value = self._simplify(value)
        if type(value) in _PLAIN:
            return hashlib.sha256(repr(value).encode()).digest()
        if id(value) not in self._seen:
            self._seen[id(value)] = value, b"a cycle"
            total = hashlib.sha256(type(value).__qualname__.encode())
            try:
                for part in self._parts(value):
                    total.update(part if isinstance(part, memoryview) else self.digest(part))
            except Exception:  # an object may raise anything when it is asked for its state
                self.incomplete = True
            self._seen[id(value)] = value, total.digest()
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> Iterator[Any]:
        """Other values, or memory that is digested as it is."""
        if type(value) in (bytes, bytearray):
            yield memoryview(value)
        elif type(value) in (tuple, list):
            yield from value
        elif type(value) is dict:
            yield from value.items()
        elif isinstance(value, set | frozenset):  # their order differs between processes
            yield from sorted(map(self.digest, value))
        elif type(value) is np.ndarray or isinstance(value, np.generic):
            yield from _array_parts(np.asarray(value))
        elif isinstance(value, FunctionType):
            yield from _function_parts(value)
        elif isinstance(value, CodeType):
            yield value.co_code, value.co_consts, value.co_names, value.co_varnames
        elif isinstance(value, MethodType):
            yield value.__func__, value.__self__
        elif isinstance(value, property):
            yield value.fget
        elif isinstance(value, functools.cached_property):
            yield value.func
        elif isinstance(value, type):
            yield from _class_parts(value)
        elif isinstance(value, ModuleType):
            yield value.__name__, _version(value.__name__)
        elif (callable(value) and hasattr(value, "__wrapped__")) or isinstance(value, classmethod):
            # Compiled by Numba, or cached. The rest of its state changes as it is used.
            yield value.__wrapped__, getattr(value, "targetoptions", None)
        else:
            yield from _object_parts(value)


def _array_parts(array: np.ndarray[Any, Any]) -> Iterator[Any]:
    yield str(array.dtype), array.shape
    if array.dtype.hasobject:
        yield array.tolist()
    else:
        yield np.ascontiguousarray(array).reshape(-1).view(np.uint8).data


def _object_parts(value: Any) -> Iterator[Any]:
    """What pickle would need to make it again."""
    if isinstance(value, np.ufunc):
        yield value.__name__, np.__version__
        return
    if type(value).__module__.startswith("xarray.") and hasattr(value, "__dask_tokenize__"):
        yield value.__dask_tokenize__()  # their own state gains caches as they are used
        return
    recipe = value.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
    if isinstance(recipe, str):
        yield getattr(value, "__module__", None), recipe
    else:
        yield from (list(part) if isinstance(part, Iterator) else part for part in recipe)


def _function_parts(function: FunctionType) -> Iterator[Any]:
    yield function.__code__, function.__defaults__, function.__kwdefaults__
    module = function.__globals__.get("__name__", "")
    referred = [cell.cell_contents for cell in function.__closure__ or ()]
    if _is_library(module):
        yield module, _version(module), referred
        return
    yield vars(function)
    names: dict[str, None] = {}
    for instruction in _instructions(function.__code__):
        name = instruction.argval
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME") and name in function.__globals__:
            referred.append(function.__globals__[name])
        elif instruction.opname == "IMPORT_NAME":
            yield _source_of(name)
        elif instruction.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            names[name] = None
    modules = set()
    for value in referred:  # it grows: of the user's own modules, take what the code may read
        if isinstance(value, ModuleType) and value not in modules:
            modules.add(value)
            if not _is_library(value.__name__):
                referred += [vars(value)[name] for name in names if name in vars(value)]
    yield referred


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _class_parts(kind: type) -> Iterator[Any]:
    yield kind.__qualname__
    if _is_library(kind.__module__):
        yield kind.__module__, _version(kind.__module__)
        return
    yield kind.__bases__
    for name, member in sorted(vars(kind).items()):
        # Python keeps its own books under such names, and adds to them as a class is used.
        bookkeeping = name.startswith(("__", "_abc_")) or name[0] == name[-1] == "_"
        if isinstance(member, FunctionType) or not (bookkeeping or _is_slot(member)):
            yield name, member


def _is_slot(member: Any) -> bool:
    return hasattr(member, "__set__") and not isinstance(member, property)


def _source_of(module: str) -> Any:
    """Of a module that is imported within a function, and so perhaps not yet."""
    specification = importlib.util.find_spec(module)
    if specification is None:
        raise ModuleNotFoundError(module)
    origin = str(specification.origin)
    if not specification.has_location or _is_installed(origin):
        return module
    return Path(origin).read_bytes()


def _is_library(module: str) -> bool:
    """A library's version stands for its globals, which hold caches too."""
    package = module.partition(".")[0]
    if package == "__main__":
        return False
    if package in ("xcpd", *sys.builtin_module_names):
        return True
    return _is_installed(getattr(sys.modules.get(package), "__file__", None) or "")


@functools.cache
def _is_installed(file: str) -> bool:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return any(Path(file).is_relative_to(folder) for folder in folders)


def _version(module: str) -> str:
    return str(getattr(sys.modules.get(module.partition(".")[0]), "__version__", ""))
