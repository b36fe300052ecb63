"""The Maros-Meszaros set beside PIQP and Clarabel."""

import argparse
import sys

from . import data, harness, judge
from .solvers import SOLVERS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="problems to run (default all)")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--tolerance", type=float, default=1e-6, help="absolute; 0 means each solver's defaults")
    parser.add_argument("--limit", type=float, default=120, help="seconds for each solve")
    given = parser.parse_args()
    try:
        folder = data.folder("maros_meszaros")
    except data.MissingData as error:
        sys.exit(str(error))
    names = given.names or sorted(path.stem for path in folder.glob("*.mat"))
    problems = ((name, judge.load_mat(folder / f"{name}.mat")) for name in names)
    adapters = {solver: SOLVERS[solver] for solver in given.solvers}
    outcomes = harness.compare(problems, adapters, given.tolerance or None, given.limit)
    harness.summarize(outcomes)
    harness.save("maros_meszaros", outcomes)


if __name__ == "__main__":
    main()
