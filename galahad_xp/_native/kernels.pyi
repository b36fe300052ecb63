"""What `kernels/host/` exports, file by file. The comments on each function are in its source."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from ..backends.host.patterns import LowerTriangle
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

# ldl/analysis.cpp and ldl/factors.cpp
class Tree: ...
class Layout: ...

def eliminate_by_minimum_degree(lower: LowerTriangle, /) -> tuple[Tree, int, float]: ...
def graph_to_order(lower: LowerTriangle, /) -> tuple[Vector, Vector]: ...
def eliminate_in_order(lower: LowerTriangle, order: Vector, /) -> tuple[Tree, int, float]: ...
def lay_out_factor(lower: LowerTriangle, tree: Tree, /) -> tuple[Layout, int]: ...
def allocate_factor(layout: Layout, in_float32: bool, /) -> tuple[Vector, Vector]: ...
def factorize_ldl(layout: Layout, storage: Vector, pivots: Vector, values: Vector, added: Vector | None, /) -> int: ...
def solve_ldl(layout: Layout, storage: Vector, pivots: Vector, rhs: Vector, /) -> Vector: ...
def elimination_order(layout: Layout, /) -> Vector: ...

# patterns.cpp
_Compressed = tuple[Vector, Vector, Vector]

def lower_triangle(H: HostMatrix, A: HostMatrix, most_entries: int, /) -> _Compressed: ...
def uncoupled_variables(H: HostMatrix, /) -> Vector: ...
def separable_variables(H: HostMatrix, A: HostMatrix, longest: float, /) -> tuple[Vector, int, float]: ...
def schur_pattern(
    H: HostMatrix, A: HostMatrix, separable: Vector, most_entries: int, /
) -> tuple[Vector, Vector, _Compressed, _Compressed, _Compressed]: ...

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
