"""A hash of a value, or of a function together with everything that it refers to.

The digest is the same in every process, and changes whenever the value's behaviour may have. A hash
of a pickle has neither property. A pickle refers to an importable function by name only, so it
misses an edit to the code. For any other function it includes the file name and the line number,
so it changes when the code has only been moved.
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
"""Appended to a digest if a part of the value could not be read, such as an open file."""

_PLAIN = (type(None), bool, int, float, complex, str, type(Ellipsis))  # fully described by `repr`
_DIGITS = 16  # hexadecimal, so 64 bits: too many for two values to collide by chance


def digest(value: object, simplify: Callable[[object], object] = lambda part: part) -> str:
    """Hash a value. `simplify` is applied to it, and to each of its parts, before it is hashed."""
    walk = _Walk(simplify)
    return walk.digest(value).hex()[:_DIGITS] + (UNKNOWN if walk.incomplete else "")


class _Walk:
    """One recursive traversal of a value, which hashes each object only once."""

    def __init__(self, simplify: Callable[[object], object]) -> None:
        self.incomplete = False
        self._simplify = simplify
        # Each object is kept alive here, so that Python cannot reuse its id for another.
        self._seen: dict[int, tuple[object, bytes]] = {}

    def digest(self, value: object) -> bytes:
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

    def _parts(self, value: Any) -> Iterator[object]:
        """Split a value into parts: values to hash in turn, or memoryviews to hash as raw bytes."""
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
            yield value.__name__, _package_version(value.__name__)
        elif (callable(value) and hasattr(value, "__wrapped__")) or isinstance(value, classmethod):
            # A wrapper, such as Numba's or that of `functools.cache`. Only the wrapped function and
            # Numba's options count, because the rest of its state changes as it is used.
            yield value.__wrapped__, getattr(value, "targetoptions", None)
        else:
            yield from _object_parts(value)


def _array_parts(array: np.ndarray) -> Iterator[object]:
    yield str(array.dtype), array.shape
    if array.dtype.hasobject:
        yield array.tolist()
    else:
        yield np.ascontiguousarray(array).reshape(-1).view(np.uint8).data


def _object_parts(value: object) -> Iterator[object]:
    """The parts of any other object: in general, what pickle would need to rebuild it."""
    if isinstance(value, np.ufunc):
        yield value.__name__, np.__version__
        return
    if type(value).__module__.startswith("xarray.") and hasattr(value, "__dask_tokenize__"):
        yield value.__dask_tokenize__()  # their pickled state includes caches that fill with use
        return
    recipe = value.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
    if isinstance(recipe, str):
        yield getattr(value, "__module__", None), recipe
    else:
        yield from (list(part) if isinstance(part, Iterator) else part for part in recipe)


def _function_parts(function: FunctionType) -> Iterator[object]:
    yield function.__code__, function.__defaults__, function.__kwdefaults__
    module = function.__globals__.get("__name__", "")
    referred = [cell.cell_contents for cell in function.__closure__ or ()]
    if _is_library(module):
        yield module, _package_version(module), referred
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
    # From each of the user's own modules, add the attributes whose names the code mentions. Those
    # may be modules again, so the loop also visits what it appends.
    for value in referred:
        if isinstance(value, ModuleType) and value not in modules:
            modules.add(value)
            if not _is_library(value.__name__):
                referred += [vars(value)[name] for name in names if name in vars(value)]
    yield referred


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """The bytecode of a function, and of all the functions that are nested in it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _class_parts(kind: type) -> Iterator[object]:
    yield kind.__qualname__
    if _is_library(kind.__module__):
        yield kind.__module__, _package_version(kind.__module__)
        return
    yield kind.__bases__
    for name, member in sorted(vars(kind).items()):
        # Python stores internal data under such names, and adds to it as a class is used.
        bookkeeping = name.startswith(("__", "_abc_")) or name[0] == name[-1] == "_"
        if isinstance(member, FunctionType) or not (bookkeeping or _is_slot(member)):
            yield name, member


def _is_slot(member: object) -> bool:
    """Whether a class member only gives access to a field of the instances, as a slot does."""
    return hasattr(member, "__set__") and not isinstance(member, property)


def _source_of(module: str) -> str | bytes:
    """The source of one of the user's own modules, or just the name of any other.

    This is for a module that is imported inside a function, and so may not be loaded yet.
    """
    specification = importlib.util.find_spec(module)
    if specification is None:
        raise ModuleNotFoundError(module)
    origin = str(specification.origin)
    if not specification.has_location or _is_installed(origin):
        return module
    return Path(origin).read_bytes()


def _is_library(module: str) -> bool:
    """Whether a module belongs to Python, to xcpd or to an installed package, and not to the user.

    A library's version is hashed instead of its globals, which include caches that change with use.
    """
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


def _package_version(module: str) -> str:
    return str(getattr(sys.modules.get(module.partition(".")[0]), "__version__", ""))
