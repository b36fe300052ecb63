"""The working-set method beside GALAHAD's QPA, on the Maros-Meszaros problems with n + m <= 3000."""

import functools
import sys

from . import data, harness, judge, solvers

_LARGEST, _LIMIT = 3000, 20


def main() -> None:
    try:
        files = sorted(data.folder("maros_meszaros").glob("*.mat"))
    except data.MissingData as error:
        sys.exit(str(error))
    problems = ((path.stem, qp) for path in files if sum((qp := judge.load_mat(path)).A.shape) <= _LARGEST)
    ours = functools.partial(solvers.galahad_xp, method="active_set")
    outcomes = harness.compare(problems, {"galahad-xp": ours, "galahad-optrove": solvers.galahad_qpa}, None, _LIMIT)
    harness.summarize(outcomes)
    harness.save("active_set", outcomes)


if __name__ == "__main__":
    main()
