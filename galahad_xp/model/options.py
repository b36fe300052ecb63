"""The keywords of a solve, checked in one place."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Callable, Collection
from dataclasses import dataclass, fields
from typing import Any

from .result import Progress

METHODS = ("auto", "interior_point")
GALAHAD_NAMES = {"cqp": "interior_point"}


@dataclass(frozen=True)
class Options:
    """See `solve` for what each one does."""

    method: str = "auto"
    tol_abs: float = 0.0
    tol_rel: float = 1e-8
    max_iter: int | None = None
    time_limit: float | None = None
    scale: bool = True
    device: str | None = None
    verbose: bool = False
    callback: Callable[[Progress], object] | None = None

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> Options:
        known = [field.name for field in fields(cls)]
        for name in keywords:
            if name not in known:
                raise TypeError(f"unknown option {name!r}; {suggestion(name, known)}")
        return cls(**keywords)

    def __post_init__(self) -> None:
        check_choice("method", self.method, [*METHODS, *GALAHAD_NAMES])
        object.__setattr__(self, "method", GALAHAD_NAMES.get(self.method, self.method))
        for name in ("tol_abs", "tol_rel"):
            object.__setattr__(self, name, check_number(name, getattr(self, name)))
        if self.tol_abs == self.tol_rel == 0:
            raise ValueError("tol_abs and tol_rel are both 0; one of them must be positive")
        if self.max_iter is not None:
            check_count("max_iter", self.max_iter)
        if self.time_limit not in (None, math.inf):
            check_number("time_limit", self.time_limit)
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be callable, not {self.callback!r}")


def suggestion(name: object, known: Collection[str]) -> str:
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.5)
    return f"did you mean {nearest[0]!r}?" if nearest else f"the choices are {', '.join(known)}"


def check_choice(name: str, value: object, known: Collection[str]) -> None:
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"unknown {name} {value!r}; {suggestion(value, known)}")


def check_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be finite and not negative, but is {value}")
    return float(value)


def check_count(name: str, value: Any, least: int = 0) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, but is {value}")
