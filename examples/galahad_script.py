"""A script for GALAHAD's QPA, in which only the import is ours: fit a rising curve to five readings."""

import numpy as np

from galahad_xp import qpa  # in place of: from galahad import qpa

readings = np.array([1.0, 3.0, 2.0, 2.5, 5.0])
n, m = 5, 4
rows, columns = np.repeat(np.arange(m), 2), np.array([0, 1, 1, 2, 2, 3, 3, 4])

options = qpa.initialize()
options["print_level"] = 1
qpa.load(n, m, "identity", 0, None, None, None, "coordinate", 2 * m, rows, columns, None, options)
bounds = np.zeros(m), np.full(m, np.inf), np.full(n, -np.inf), np.full(n, np.inf)
start = np.zeros(n), np.zeros(m), np.zeros(n)
x, c, y, z, x_stat, c_stat = qpa.solve_qp(n, m, 0.0, -readings, 0, None, 2 * m, np.tile([-1.0, 1], m), *bounds, *start)
assert qpa.information()["status"] == 0
print("fit:", x)
qpa.terminate()
