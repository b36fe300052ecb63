"""Leave a saddle point or a maximum."""

from __future__ import annotations

from ...backends.fusion import Vec
from ...linalg.projected_cg import Direction, projected_cg
from .working_set import WorkingSet

# CG cannot shrink a random gradient by this factor without meeting any negative curvature that there is.
_CONVERGED = 1e-10
# This is added to H, in natural units, so that flat directions do not end the search.
_SLIGHT = 1e-10
# A term this near its bound, beside its size, blocks a direction that leads out.
_TOUCHING = 1e-6
_MOST_ROUNDS = 10


def negative_curvature(
    working: WorkingSet, values: Vec, multipliers: Vec, negligible: float, seed: int
) -> Direction | None:
    """A direction that curves down, within the working set or off those of its terms that hold nothing."""
    qp, xp, state = working.qp, working.qp.backend.xp, working.state
    if found := _search(working, seed):
        return _better_way(working, values, found)[0]
    idle = (state.side != 0) & (xp.abs(multipliers) <= negligible) & (qp.terms.lower < qp.terms.upper)
    if not xp.any(idle):
        return None
    for _ in range(_MOST_ROUNDS):
        working.update(side=xp.where(idle, 0.0, state.side))
        working.begin_major(definite=True)
        if not (found := _search(working, seed)):
            break
        found, blocked = _better_way(working, values, found)
        if not xp.any(blocked):
            return found
        if not xp.any(blocked & idle):
            break
        idle = idle & ~blocked
    working.state = state
    working.begin_major()
    return None


def _search(working: WorkingSet, seed: int) -> Direction | None:
    qp, backend, dimension = working.qp, working.qp.backend, working.qp.n - working.count
    if dimension <= 0:
        return None
    if working.projector.exact:
        working.begin_major(definite=True)
    pull = (1 - qp.terms.row) * backend.xp.sin((seed + 1) * 1e3 * working.noise + 1)
    found = working.projector.project(pull, 0.0)
    if found is None:
        return None
    target = _CONVERGED * found[1].gradient
    direction = projected_cg(
        qp, working.projector, found[0], target=target, longest=1e300, most=5 * dimension + 20, shift=_SLIGHT
    )
    return None if direction.curved else direction


def _better_way(working: WorkingSet, values: Vec, direction: Direction) -> tuple[Direction, Vec]:
    """The direction or its opposite, whichever fewer terms block at once, and those terms."""
    qp, xp, state = working.qp, working.qp.backend.xp, working.state
    rate = xp.where(qp.terms.row > 0, direction.image, direction.step)
    moving = (state.side == 0) & (xp.abs(rate) > _TOUCHING * xp.max(xp.abs(direction.step)))
    at_lower, at_upper = (
        xp.abs(values - bound) <= _TOUCHING * (1 + xp.abs(values)) for bound in (state.lower, state.upper)
    )
    forward, backward = (moving & xp.where(sign * rate > 0, at_upper, at_lower) for sign in (1, -1))
    if xp.count_nonzero(forward) <= xp.count_nonzero(backward):
        return direction, forward
    return Direction(-direction.step, -direction.image, False), backward
