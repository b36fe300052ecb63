"""`Solver` along recorded control loops, beside DAQP."""

import argparse
import time
from collections.abc import Callable

import numpy as np

import galahad_xp as gx

from . import data, harness
from .judge import QP

_DAQP_INFINITY, _DAQP_EQUALITY = 1e30, 5
_VECTORS = ("g", "c_l", "c_u", "x_l", "x_u")
_ROBOTS = ("wheeled_biped_upkie", "arm_ur5", "flying_dual_arm_ur3", "humanoid_draco3")
NAMES = ("LIPMWALK", "WHLIPBAL", *_ROBOTS, "crane", "chain80w")

Loop = Callable[[], list[np.ndarray]]


def recorded(name: str) -> list[QP]:
    if name.isupper():
        return data.mpc_sequence(name)
    found = dict(np.load(data.folder("sequences") / f"{name}.npz"))
    if name in _ROBOTS:
        steps = zip(*(found[key] for key in "PqGh"), strict=True)
        return [QP(P, q, G, np.full_like(h, -np.inf), h, q - np.inf, q + np.inf, 0.0) for P, q, G, h in steps]
    vectors = zip(*(found[key] for key in _VECTORS), strict=True)
    return [QP(found["H"], g, found["A"], *bounds, 0.0) for g, *bounds in vectors]


def changing(steps: list[QP]) -> list[str]:
    first = steps[0]._asdict()
    return [name for name in first if any(not np.array_equal(getattr(qp, name), first[name]) for qp in steps)]


def our_loop(steps: list[QP]) -> Loop:
    solver, names = gx.Solver(*steps[0]), changing(steps)
    changes = [{name: getattr(qp, name) for name in names} for qp in steps]

    def loop() -> list[np.ndarray]:
        points = []
        for change in changes:
            solver.update(**change)
            result = solver.solve()
            assert result.success
            points.append(result.x)
        return points

    return loop


def daqp_loop(steps: list[QP]) -> Loop:
    """It is set up once and updated if the matrices stay, and is otherwise called afresh."""
    import daqp

    first, names = steps[0], changing(steps)
    bounded = slice(None if np.isfinite([first.x_l, first.x_u]).any() else 0)
    uppers = [np.r_[qp.x_u[bounded], qp.c_u].clip(max=_DAQP_INFINITY) for qp in steps]
    lowers = [np.r_[qp.x_l[bounded], qp.c_l].clip(min=-_DAQP_INFINITY) for qp in steps]
    sense = np.where(uppers[0] == lowers[0], _DAQP_EQUALITY, 0).astype(np.int32)
    arguments = list(zip(steps, uppers, lowers, strict=True))
    if "H" in names or "A" in names:
        return lambda: [daqp.solve(qp.H, qp.g, qp.A, upper, lower, sense)[0] for qp, upper, lower in arguments]
    model = daqp.Model()
    model.setup(first.H, first.g, first.A, uppers[0], lowers[0], sense)

    def loop() -> list[np.ndarray]:
        points = []
        for qp, upper, lower in arguments:
            model.update(f=qp.g, bupper=upper, blower=lower)
            points.append(model.solve()[0])
        return points

    return loop


def compare(name: str, seconds: float) -> None:
    """The two take turns, and each one's fastest pass counts."""
    steps = recorded(name)
    loops = our_loop(steps), daqp_loop(steps)
    apart = np.abs(np.subtract(*(loop() for loop in loops))).max()
    best, deadline = [np.inf, np.inf], time.perf_counter() + seconds
    while time.perf_counter() < deadline:
        for k, loop in enumerate(loops):
            started = time.perf_counter()
            loop()
            best[k] = min(best[k], time.perf_counter() - started)
    ours, theirs = (1e6 * each / len(steps) for each in best)
    print(f"{name}: {ours:.1f} us a step, DAQP {theirs:.1f} us; x differs by at most {apart:.0e}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=NAMES)
    parser.add_argument("--seconds", type=float, default=2.0, help="for each sequence")
    arguments = parser.parse_args()
    harness.describe_machine(["galahad-xp", "daqp"])
    for name in arguments.names:
        compare(name, arguments.seconds)


if __name__ == "__main__":
    main()
