"""A new program that solves five small problems of different kinds, beside one that only imports SciPy."""

import argparse
import subprocess
import sys
from functools import partial

from . import harness, report

IMPORTS = "import scipy.sparse, scipy.linalg"
PROGRAM = """
import numpy as np
import scipy.sparse as sp
import galahad_xp as gx

H, g = np.array([[4.0, 1, 0], [1, 3, 1], [0, 1, 2]]), np.array([-1.0, 2, -3])
budget = {"A": [[1, 1, 1]], "c_l": 1, "c_u": 1, "x_l": 0}
chain = sp.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(600, 600))
pairs = sp.diags_array([1.0, 1.0], offsets=[0, 300], shape=(300, 600))
results = [
    gx.solve(H, g, **budget),
    gx.solve(None, g, **budget),
    gx.solve(chain, np.cos(np.arange(600)), pairs, c_u=0.1, x_l=-0.2),
    gx.solve(H - 5 * np.eye(3), g, **budget),
    gx.solve_batch(H, np.linspace(0, 1, 100)[:, None] * g, **budget),
]
assert all(np.all(result.success) for result in results)
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=9)
    works = [partial(subprocess.run, [sys.executable, "-c", code], check=True) for code in (PROGRAM, IMPORTS)]
    program, imports = harness.best_times(works, parser.parse_args().repeats)
    header = ["Five first solves, s", f"`{IMPORTS}`, s", "Ratio"]
    report.table("first_call", header, [[program, imports, program / imports]])


if __name__ == "__main__":
    main()
