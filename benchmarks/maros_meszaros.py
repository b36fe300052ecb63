"""The Maros-Meszaros set beside PIQP, Clarabel and DAQP."""

import argparse
import itertools
import json
import math
import sys

from . import data, harness, profile_plot, report
from .solvers import ALL_THREADS, ONE_THREAD, OURS, PEERS

_BANDS = {"Under 1 ms": 0.001, "1 to 10 ms": 0.01, "10 to 100 ms": 0.1, "Over 0.1 s": math.inf}
_WORST_SHOWN = 3


def report_bands(outcomes: harness.Outcomes) -> None:
    fastest = harness.fastest_peer(outcomes)
    one, every = harness.ratios(outcomes, ONE_THREAD), harness.ratios(outcomes, ALL_THREADS)
    bands = {"Any": (0, math.inf)} | dict(zip(_BANDS, itertools.pairwise([0, *_BANDS.values()]), strict=True))
    rows = []
    for label, (least, most) in bands.items():
        names = sorted((name for name in fastest if least <= fastest[name] < most), key=one.get, reverse=True)
        if names:
            means = (report.mean(ratios[name] for name in names) for ratios in (one, every))
            worst = ", ".join(f"{name} {report.figure(one[name])}" for name in names[:_WORST_SHOWN])
            rows.append([label, *means, f"{sum(one[name] > 1 for name in names)} of {len(names)}", worst])
    header = ["The fastest peer's time", "Ratio, one thread", "Ratio, all", "A peer wins", "Our worst ratios"]
    report.table("maros_meszaros_bands", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="problems to run (default all)")
    known = ["galahad-xp", *map(str.lower, PEERS)]
    parser.add_argument("--solvers", nargs="+", choices=known, default=known, help="ours always runs")
    parser.add_argument("--tolerance", type=float, default=1e-6, help="absolute; 0 means each solver's defaults")
    parser.add_argument("--limit", type=float, default=10, help="seconds for each solve")
    given = parser.parse_args()
    try:
        problems = (named for named in data.maros_meszaros() if named[0] in given.names or not given.names)
    except data.MissingData as error:
        sys.exit(str(error))
    peers = {peer: backends for peer, backends in PEERS.items() if peer.lower() in given.solvers}
    outcomes = harness.compare(problems, OURS | peers, given.tolerance or None, given.limit)
    harness.report_totals("maros_meszaros", outcomes)
    if harness.fastest_peer(outcomes):
        harness.report_headline("maros_meszaros", "Maros-Meszaros", outcomes)
        report_bands(outcomes)
        profile_plot.plot(outcomes, report.result_file("profile.png"))
        report.result_file(profile_plot.SAVED).write_text(json.dumps(outcomes))


if __name__ == "__main__":
    main()
