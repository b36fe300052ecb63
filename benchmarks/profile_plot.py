"""Draw the performance profile of the last `benchmarks.maros_meszaros` run, for the docs."""

import json
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from .harness import RESULTS, Outcome


def main() -> None:
    outcomes = json.loads((RESULTS / "maros_meszaros.json").read_text())
    times = np.array(
        [
            [one.seconds if one.solved else np.inf for one in map(Outcome._make, found.values())]
            for found in outcomes.values()
        ]
    )
    factors, axes = np.geomspace(1, 200, 400), Figure((7, 3.8), layout="constrained").subplots()
    for solver, own in zip(outcomes, times, strict=True):
        axes.plot(
            factors,
            [np.mean(np.isfinite(own) & (own <= factor * times.min(axis=0))) for factor in factors],
            label=solver,
        )
    axes.set(
        xscale="log",
        xlim=(1, 200),
        ylim=(0, 1),
        xlabel="factor over the fastest solver's time",
        ylabel="share of problems solved",
    )
    axes.set_title("Maros-Meszaros at absolute 1e-6")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    axes.figure.savefig(Path(__file__).parents[1] / "docs/profile.png", dpi=100)


if __name__ == "__main__":
    main()
