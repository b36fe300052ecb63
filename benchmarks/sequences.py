"""`Solver` along recorded control loops, beside DAQP."""

import argparse
from collections.abc import Callable

import numpy as np

import galahad_xp as gx

from . import data, harness, report
from .judge import QP
from .solvers import daqp_bounds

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


def our_loop(steps: list[QP], threads: int | None) -> Loop:
    solver, names = gx.Solver(*steps[0], threads=threads), changing(steps)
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
    arguments = [(qp, *daqp_bounds(qp)[:2]) for qp in steps]
    sense = daqp_bounds(first)[2]
    if "H" in names or "A" in names:
        return lambda: [daqp.solve(qp.H, qp.g, qp.A, upper, lower, sense)[0] for qp, upper, lower in arguments]
    model = daqp.Model()
    model.setup(first.H, first.g, first.A, *daqp_bounds(first))

    def loop() -> list[np.ndarray]:
        points = []
        for qp, upper, lower in arguments:
            model.update(f=qp.g, bupper=upper, blower=lower)
            points.append(model.solve()[0])
        return points

    return loop


def compare(name: str, seconds: float) -> list[float]:
    """Microseconds a step: ours on one thread and on all, and DAQP's. Then how far apart the answers are."""
    steps = recorded(name)
    loops = our_loop(steps, 1), our_loop(steps, None), daqp_loop(steps)
    apart = np.abs(np.subtract(loops[0](), loops[2]())).max()
    best = harness.best_times(loops, max(1, round(seconds / sum(harness.best_times(loops, 1)))))
    return [*(1e6 * each / len(steps) for each in best), apart]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=NAMES)
    parser.add_argument("--seconds", type=float, default=2.0, help="for each sequence")
    given = parser.parse_args()
    one, every, theirs, apart = np.transpose([compare(name, given.seconds) for name in given.names])
    header = ["µs a step", "Ours, one thread", "DAQP", "Ratio", "x differs by"]
    report.table("sequences", header, zip(given.names, one, theirs, one / theirs, apart, strict=True))
    report.headline("sequences", "Recorded control loops, small and dense", "DAQP", one / theirs, every / theirs)


if __name__ == "__main__":
    main()
