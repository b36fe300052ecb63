"""Take a dense batch to the host's kernels or to their twin, and its singular members to the least-norm solve."""

from __future__ import annotations

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .._native import kernels
from ..backends.host.threads import available_cores, blas_threads
from ..model.types import Array, Data, Mask, Namespace, Vector
from .arguments import Place, Point
from .systems import (
    MOST_CONDITION,
    Systems,
    by_factorization,
    by_least_norm,
    hessian_gradient,
    jacobian_gradient,
)

# The kernel takes the norm of an inverse from how far it lengthens this many fixed random vectors. A singular matrix
# then passes only if each of them is orthogonal to its null space to seven digits.
_PROBES = 2
# A thread pays for its start once it has this many entries of H and A to read or write.
_ENTRIES_PER_THREAD = 200_000
# Array-API code takes as many members at a time as have this many entries, on the host and on a GPU.
_HOST_ENTRIES, _GPU_ENTRIES = 2**20, 2**25


def differentiate_densely(
    H: Data, A: Data, point: Point, dx: Array, place: Place, threads: int | None
) -> tuple[Array, Array, Array, Array]:
    """The adjoints, the forces on the bounds, and in the caller's kind the gradients of H and A."""
    n, m = point.x.shape[-1], point.y.shape[-1]
    systems = Systems(place.matrices("H", H, n, n), place.matrices("A", A, m, n), point.free, point.held, dx)
    adjoints = solve_adjoints(place.xp, systems, threads)
    dH, dA = _matrix_gradients(point.x, point.y, adjoints, threads)
    return adjoints, forces_on_bounds(place.xp, systems, adjoints), place.returned(dH), place.returned(dA)


def solve_adjoints(xp: Namespace, systems: Systems, threads: int | None) -> Array:
    """Each member's (p, q)."""
    if not isinstance(systems.dx, np.ndarray):
        chunks = (_members(systems, part) for part in _parts(systems, _GPU_ENTRIES))
        return xp.concat([_mended(xp, chunk, *by_factorization(xp, chunk)) for chunk in chunks])

    adjoints, suspect = _by_the_kernel(systems, threads)
    if suspect.any():
        with blas_threads(threads, adjoints.shape[-1]), np.errstate(all="ignore"):
            for part in _parts(systems, _HOST_ENTRIES):
                adjoints[part] = _mended(xp, _members(systems, part), adjoints[part], suspect[part])
    return adjoints


def forces_on_bounds(xp: Namespace, systems: Systems, adjoints: Array) -> Array:
    """dx - Hp - A'q for each fixed variable, which is the gradient of its bound."""
    H, A, free, _, dx = systems
    n = dx.shape[-1]
    if xp.all(free):
        return xp.zeros_like(dx)

    def times(vectors: Array, matrices: Array) -> Array:
        return vectors @ matrices[0, ...] if matrices.shape[0] == 1 else (vectors[:, None, :] @ matrices)[:, 0, :]

    return xp.where(free, 0.0, dx - times(adjoints[:, :n], H) - times(adjoints[:, n:], A))


def _matrix_gradients(x: Array, y: Array, adjoints: Array, threads: int | None) -> tuple[Array, Array]:
    """Each member's gradients of H and A."""
    (members, n), m = x.shape, y.shape[-1]
    if not isinstance(x, np.ndarray):
        p, q = adjoints[:, :n], adjoints[:, n:]
        return hessian_gradient(x, p), jacobian_gradient(x, y, p, q)
    dH, dA = np.empty((members, n, n)), np.empty((members, m, n))

    def write(part: slice) -> None:
        kernels.matrix_gradients(x[part], y[part], adjoints[part], dH[part], dA[part])

    _over_the_cores(write, members, n * (n + m), threads)
    return dH, dA


def _by_the_kernel(systems: Systems, threads: int | None) -> tuple[Vector, Vector]:
    (members, n), m = systems.dx.shape, systems.held.shape[-1]
    adjoints, suspect = np.empty((members, n + m)), np.empty(members, dtype=bool)

    def solve(part: slice) -> None:
        kernels.solve_adjoints(*_members(systems, part), _probes(n + m), MOST_CONDITION, adjoints[part], suspect[part])

    _over_the_cores(solve, members, n * (n + m), threads)
    return adjoints, suspect


@functools.lru_cache(maxsize=8)
def _probes(order: int) -> Vector:
    return np.random.default_rng(0).standard_normal((_PROBES, order))


def _mended(xp: Namespace, systems: Systems, adjoints: Array, suspect: Mask) -> Array:
    """The adjoints, with those of least norm for the suspects."""
    (places,) = xp.nonzero(suspect)
    if not places.shape[0]:
        return adjoints
    suspects = systems.picked(lambda part: xp.take(part, places, axis=0))
    suspects_so_far = xp.cumulative_sum(xp.astype(suspect, places.dtype))
    least = xp.concat([adjoints[:1, :], by_least_norm(xp, suspects)])  # the first row is for those before any suspect
    return xp.where(suspect[:, None], xp.take(least, suspects_so_far, axis=0), adjoints)


def _parts(systems: Systems, entries: int) -> list[slice]:
    (members, n), m = systems.dx.shape, systems.held.shape[-1]
    step = max(1, entries // (n * (n + m)))
    return [slice(start, min(start + step, members)) for start in range(0, members, step)]


def _members(systems: Systems, part: slice) -> Systems:
    return systems.picked(lambda array: array[part, ...])


def _over_the_cores(work: Callable[[slice], None], members: int, entries: int, threads: int | None) -> None:
    count = min(threads or available_cores(), members, members * entries // _ENTRIES_PER_THREAD)
    if count <= 1:
        work(slice(None))
        return
    first, *others = (slice(k * members // count, (k + 1) * members // count) for k in range(count))
    with ThreadPoolExecutor(count - 1) as pool:
        elsewhere = pool.map(work, others)
        work(first)
        list(elsewhere)
