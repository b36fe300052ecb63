"""What `kernels/host/` exports, file by file. The comments on each function are in its source."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from ..model.arrays import HostMatrix
from ..model.types import Array, Vector

_Results = TypeVar("_Results")

# module.cpp
INSTRUCTIONS: str
FORMULAS: dict[str, tuple[object, str]]

# evaluate.cpp
def evaluate(
    compiled: Mapping[Callable[..., object], object], formula: Callable[..., _Results], arguments: Sequence[object], /
) -> _Results: ...

# ldl/ and patterns.cpp

# products.cpp

# dense kernels

# problem.cpp

# set-up

# search.cpp
def search(
    value: Array,
    rate: Array,
    lower: Array,
    upper: Array,
    region: Array,
    weight: Array,
    slope: Array,
    curvature: Array,
    /,
) -> Array: ...
