"""An attribute that is computed when it is first read."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from functools import cached_property as lazy
else:

    class lazy:
        """`functools.cached_property` without the lock that it has in Python 3.11, which all instances share."""

        def __init__(self, compute: Callable[[object], object]) -> None:
            self._compute = compute
            self._name = compute.__name__

        def __get__(self, instance: object, _owner: type | None = None) -> object:
            if instance is None:
                return self
            value = self._compute(instance)
            setattr(instance, self._name, value)
            return value


__all__ = ["lazy"]
