"""The base of costs, searches, penalties and features."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np


@dataclass(frozen=True)
class Method:
    """Immutable, picklable settings that hold no data."""

    name: ClassVar[str]

    def _set(self, **checked: Any) -> None:
        for field, value in checked.items():
            object.__setattr__(self, field, value)

    def _describe(self) -> dict[str, Any]:
        """The name and the settings, as JSON can hold them."""
        settings = {field.name: describe(getattr(self, field.name)) for field in fields(self)}
        return {"name": self.name, **settings}


def describe(setting: Any) -> Any:
    if isinstance(setting, Method):
        return setting._describe()
    if isinstance(setting, tuple | list | np.ndarray):
        return [describe(item) for item in setting]
    return setting.item() if isinstance(setting, np.generic) else setting
