"""The base of costs, searches, penalties and features."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np

from xcpd._core.digest import digest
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
        if not type(self).__module__.startswith("xcpd."):
            # A user's subclass inherits the name, and may differ in anything else.
            settings["class"] = f"{type(self).__qualname__}:{digest(self)}"
        return {"name": self.name, **settings}


def describe(setting: Any) -> Any:
    """As JSON can hold it. Settings that may give different answers are described differently."""
    if isinstance(setting, Method):
        return setting._describe()
    if isinstance(setting, tuple | list | np.ndarray):
        return [describe(item) for item in setting]
    setting = setting.item() if isinstance(setting, np.generic) else setting
    if isinstance(setting, str | int | float | None):
        return setting
    return f"{getattr(setting, '__qualname__', type(setting).__qualname__)}:{digest(setting)}"
