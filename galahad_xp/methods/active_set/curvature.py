"""Leave a saddle point or a maximum of the working set's face.

Directions that leave the face are the judge's to find, and the driver restarts the method along them.
"""

from __future__ import annotations

from ...backends.fusion import Vec
from ...linalg.projected_cg import Direction, projected_cg
from .working_set import WorkingSet

# CG cannot shrink a random gradient by this factor without meeting any negative curvature that there is.
_CG_REDUCTION = 1e-10
# This is added to H, in natural units, so that flat directions do not end the search.
_HESSIAN_SHIFT = 1e-10
# A term this near its bound, relative to its size, blocks a direction that leads out.
_TOUCHING = 1e-6


def negative_curvature(working: WorkingSet, values: Vec, seed: int) -> Direction | None:
    """A direction that curves down, and keeps the working set on its bounds."""
    direction = _search(working, seed)
    return None if direction is None else _less_blocked(working, values, direction)


def _search(working: WorkingSet, seed: int) -> Direction | None:
    """Run CG on the working set's null space from a random gradient, until it meets negative curvature."""
    qp = working.qp
    dimension = qp.n - working.count
    if dimension <= 0:
        return None
    if working.projector.exact:
        working.begin_major(definite=True)
    # The sine makes other numbers of the same noise for each seed, with nothing sent to the device.
    gradient = (1 - qp.terms.row) * qp.backend.xp.sin((seed + 1) * 1e3 * working.noise + 1)
    projection = working.projector.project(gradient, 0.0)
    if projection is None:
        return None
    projected, accuracy = projection
    direction = projected_cg(
        qp,
        working.projector,
        projected,
        target=_CG_REDUCTION * accuracy.gradient,
        longest=1e300,
        most=5 * dimension + 20,  # rounding keeps CG from ending in `dimension` steps
        shift=_HESSIAN_SHIFT,
    )
    return None if direction.curved else direction


def _less_blocked(working: WorkingSet, values: Vec, direction: Direction) -> Direction:
    """The direction or its opposite, whichever fewer terms block at once."""
    xp = working.qp.backend.xp
    state = working.state
    rate = xp.where(working.qp.terms.row > 0, direction.image, direction.step)
    moving = (state.side == 0) & (xp.abs(rate) > _TOUCHING * xp.max(xp.abs(direction.step)))
    tolerance = _TOUCHING * (1 + xp.abs(values))
    at_lower = xp.abs(values - state.lower) <= tolerance
    at_upper = xp.abs(values - state.upper) <= tolerance
    rising = moving & (rate > 0)
    falling = moving & (rate < 0)
    blocks_forward = (rising & at_upper) | (falling & at_lower)
    blocks_backward = (rising & at_lower) | (falling & at_upper)
    if xp.count_nonzero(blocks_forward) <= xp.count_nonzero(blocks_backward):
        return direction
    return Direction(-direction.step, -direction.image, curved=False)
