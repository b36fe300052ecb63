"""The working-set method beside GALAHAD's QPA, on the Maros-Meszaros problems with n + m <= 3000."""

import functools
import sys

from . import data, harness, solvers

_LARGEST, _LIMIT = 3000, 10


def main() -> None:
    try:
        problems = ((name, qp) for name, qp in data.maros_meszaros() if sum(qp.A.shape) <= _LARGEST)
    except data.MissingData as error:
        sys.exit(str(error))
    ours = functools.partial(solvers.galahad_xp, method="active_set", threads=1)
    both = {solvers.ONE_THREAD: [ours], "GALAHAD's QPA": [solvers.galahad_qpa]}
    harness.report_totals("active_set", harness.compare(problems, both, None, _LIMIT))


if __name__ == "__main__":
    main()
