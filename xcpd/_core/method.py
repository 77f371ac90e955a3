"""What costs, searches, penalties and features have in common."""

import inspect
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Self, TypeVar, cast

import numpy as np

from xcpd._core import arguments
from xcpd._core.digest import digest
from xcpd._core.sampling import Sampling


class _NameOfClass:
    """Stands for the name of the class through which it is read."""

    def __get__(self, instance: object, owner: type) -> str:
        return owner.__name__


class Method:
    """Picklable settings that hold no data, so that one object serves every series and thread."""

    name: str = cast(str, _NameOfClass())
    """For messages and for a result's settings. By default it is the name of the class."""

    def in_samples(self, sampling: Sampling) -> Self:
        """Return the same settings, with any duration turned into a number of samples."""
        return self

    def __dask_tokenize__(self) -> object:
        # Dask would look only at a dataclass's fields, and a subclass may have other attributes.
        from dask.base import normalize_token

        return normalize_token((type(self), vars(self)))


M = TypeVar("M", bound=Method)

_registries: dict[type, Mapping[str, type]] = {}


def register(base: type, by_name: dict[str, type[M]]) -> dict[str, type[M]]:
    """Record the names by which users may ask for the built-in subclasses of `base`."""
    _registries[base] = by_name
    return by_name


def class_named(argument: str, name: str, base: type[M]) -> type[M]:
    """The built-in subclass of `base` that has this name."""
    return _registries[base][arguments.choice(argument, name, _registries[base])]


def as_method(argument: str, given: object, base: type[M]) -> M:
    """The object itself, or the one with default settings that a name stands for."""
    if isinstance(given, str):
        return class_named(argument, given, base)()
    if isinstance(given, base):
        return given
    if isinstance(given, type) and issubclass(given, base):
        raise TypeError(f"{argument} is the class {given.__name__}; call it: {given.__name__}()")
    raise TypeError(f"{argument} must be a name or a {base.__name__} object, not {given!r}")


def set_fields(method: Method, **values: object) -> None:
    """Store checked values in a frozen dataclass, while it is being made."""
    for field, value in values.items():
        object.__setattr__(method, field, value)


def refuse_unreachable(subclass: type, base: type, simple: str, *preferred: str) -> None:
    """Refuse a subclass whose `simple` method would never be called.

    The engine calls a `preferred` method instead where there is one. If that is inherited, from a
    built-in class for instance, the subclass would silently give its parent's answers.
    """
    own = vars(subclass)
    if not inspect.isfunction(own.get(simple)) or any(name in own for name in preferred):
        return
    for name in preferred:
        if getattr(subclass, name) is not getattr(base, name):
            raise TypeError(
                f"{subclass.__name__}.{simple} would never be called, because the class inherits "
                f"{name}; subclass {base.__name__} itself, or override {name} too"
            )


def describe(setting: object) -> object:
    """A setting as JSON can hold it. Any two that may give different answers differ here too."""
    if isinstance(setting, Method):
        return _describe_method(setting)
    if isinstance(setting, tuple | list | np.ndarray):
        return [describe(item) for item in setting]
    setting = setting.item() if isinstance(setting, np.generic) else setting
    if isinstance(setting, str | int | float | None):
        return setting
    return f"{getattr(setting, '__qualname__', type(setting).__qualname__)}:{digest(setting)}"


def _describe_method(method: Method) -> dict[str, object]:
    names: list[str] = [field.name for field in fields(method)] if is_dataclass(method) else []
    settings = {name: describe(getattr(method, name)) for name in names}
    if not type(method).__module__.startswith("xcpd."):
        # A user's class is not known by its name and its fields, so its code and state count too.
        settings["class"] = f"{type(method).__qualname__}:{digest(method)}"
    return {"name": method.name, **settings}
