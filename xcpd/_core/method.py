"""The base of costs, searches, penalties and features."""

import hashlib
from dataclasses import dataclass, fields
from types import CodeType
from typing import Any, ClassVar, Self

import numpy as np

from xcpd._core.sampling import Sampling


@dataclass(frozen=True)
class Method:
    """Immutable, picklable settings that hold no data."""

    name: ClassVar[str]

    def _set(self, **checked: Any) -> None:
        for field, value in checked.items():
            object.__setattr__(self, field, value)

    def _in_samples(self, sampling: Sampling) -> Self:
        """The same settings, with durations turned into samples."""
        return self

    def _describe(self) -> dict[str, Any]:
        """The name and the settings, as JSON can hold them."""
        settings = {field.name: describe(getattr(self, field.name)) for field in fields(self)}
        return {"name": self.name, **settings}


def describe(setting: Any) -> Any:
    if isinstance(setting, Method):
        return setting._describe()
    if callable(setting):
        function = getattr(setting, "py_func", setting)
        code = getattr(function, "__code__", None)
        name = getattr(function, "__qualname__", type(function).__qualname__)
        # The digest lets a resumed write notice that the function was edited.
        return name if code is None else f"{name}:{_digest(code)}"
    if isinstance(setting, tuple | list | np.ndarray):
        return [describe(item) for item in setting]
    return setting.item() if isinstance(setting, np.generic) else setting


def _digest(code: CodeType) -> str:
    constants = [_digest(c) if isinstance(c, CodeType) else c for c in code.co_consts]
    return hashlib.sha256(repr((code.co_code, code.co_names, constants)).encode()).hexdigest()[:8]
