"""What `kernels/host/` exports, file by file. The comments on each function are in its source."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

_Results = TypeVar("_Results")

# module.cpp
INSTRUCTIONS: str
FORMULAS: dict[str, tuple[object, str]]

# evaluate.cpp
def evaluate(
    compiled: Mapping[Callable[..., object], object], formula: Callable[..., _Results], arguments: Sequence[object], /
) -> _Results: ...
