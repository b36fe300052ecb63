"""Draw the performance profile of the last `benchmarks.maros_meszaros` run, for the docs."""

import json
import math
import sys
from pathlib import Path

import numpy as np

from . import harness, report
from .solvers import ONE_THREAD

SAVED = "maros_meszaros.json"


def plot(outcomes: harness.Outcomes, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((9, 3.8), layout="constrained")
    profile, scatter = figure.subplots(1, 2)
    fastest, ours = harness.fastest_peer(outcomes), outcomes[ONE_THREAD]
    best = {name: min(outcome.seconds, fastest.get(name, math.inf)) for name, outcome in ours.items()}
    factors = np.geomspace(1, 200, 400)
    for solver in (ONE_THREAD, *harness.peers_in(outcomes)):
        own = np.array([outcome.seconds / best[name] for name, outcome in outcomes[solver].items() if outcome.solved])
        profile.plot(factors, (own[:, None] <= factors).sum(axis=0) / len(ours), label=solver)
    profile.set(xscale="log", xlim=(1, 200), ylim=(0, 1.02))
    profile.set(xlabel="Factor over the fastest solver's time", ylabel="Share of the set solved within it")
    profile.legend(loc="lower right")
    scatter.scatter(list(fastest.values()), list(harness.ratios(outcomes, ONE_THREAD).values()), s=12)
    scatter.axhline(1, color="black", linewidth=0.8)
    scatter.set(xscale="log", yscale="log", xlabel="The fastest peer's seconds", ylabel="Our time over it, one thread")
    for axes in (profile, scatter):
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=100)


def main() -> None:
    saved = report.result_file(SAVED)
    if not saved.exists():
        sys.exit("run python -m benchmarks.maros_meszaros first")
    outcomes = {
        solver: {name: harness.Outcome(*fields) for name, fields in found.items()}
        for solver, found in json.loads(saved.read_text()).items()
    }
    plot(outcomes, Path(__file__).parents[1] / "docs/profile.png")


if __name__ == "__main__":
    main()
