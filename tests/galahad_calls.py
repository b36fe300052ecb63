"""Drive GALAHAD's calls, ours or the original's. As a script, it runs the original and pickles what it gives."""

import importlib
import pickle
import sys
import warnings

import numpy as np
import scipy.sparse as sp

from . import problems
from .galahad_family import FAMILY, call_family

A_SCHEMES = ["dense", "dense_by_columns", "coordinate", "sparse_by_rows", "sparse_by_columns"]
H_SCHEMES = ["dense", "coordinate", "sparse_by_rows", "diagonal", "scaled_identity", "identity", "zero", "none"]
GENERAL_CASES = 240  # later seeds go to the packages for special problems
ORIGINALS = ["qpa", "lsqp", "qpb", "cqp", "dqp"]


def stored(matrix, scheme, *, lower=False):
    """(type, ne, row, col, ptr) and the values."""
    full, kind = sp.csr_array(matrix).toarray(), scheme.lower()
    entries = sp.coo_array(np.tril(full) if lower else full)
    csr, csc = entries.tocsr(), entries.tocsc()
    row, col, ptr, values = {
        "dense": lambda: (None, None, None, full[np.tri(len(full), dtype=bool)] if lower else full.ravel()),
        "dense_by_columns": lambda: (None, None, None, full.T.ravel()),
        "coordinate": lambda: (entries.row, entries.col, None, entries.data),
        "sparse_by_rows": lambda: (None, csr.indices, csr.indptr, csr.data),
        "sparse_by_columns": lambda: (csc.indices, None, csc.indptr, csc.data),
        "diagonal": lambda: (None, None, None, full.diagonal().copy()),
        "scaled_identity": lambda: (None, None, None, full[0, :1].copy()),
    }.get(kind, lambda: (None, None, None, np.zeros(0)))()
    return (scheme, values.size, *(None if part is None else part.astype(np.int64) for part in (row, col, ptr))), values


def call(package, qp, options=None, *, schemes=("coordinate", "coordinate"), start=None, load=True, **keywords):
    """Solve, and return the answer and the information. For lsqp, H must be diagonal."""
    (m, n), (H, H_val), (A, A_val) = qp.A.shape, stored(qp.H, schemes[0], lower=True), stored(qp.A, schemes[1])
    separable = package.__name__.endswith("lsqp")
    if load:
        package.load(n, m, *(() if separable else H), *A, package.initialize() | (options or {}))
    objective = (np.sqrt(qp.H.diagonal()), np.zeros(n)) if separable else (H_val.size, H_val)
    rest = A_val.size, A_val, *(bound.copy() for bound in qp[3:7]), *(start or (np.zeros(n), np.zeros(m), np.zeros(n)))
    return package.solve_qp(n, m, float(qp.f), qp.g, *objective, *rest, **keywords), package.information()


def seeded_case(seed):
    """A package, a problem that suits it, and storage schemes: every pair of those comes up."""
    name, schemes = ORIGINALS[seed // 40 % 5], (H_SCHEMES[seed % 8], A_SCHEMES[seed % 5])
    kind = "diagonal" if name == "lsqp" else schemes[0]
    if name == "dqp" and kind in ("zero", "none"):
        name = "cqp"
    qp, x, y, z = problems.planted(seed, n=4 + seed % 9, m=1 + seed % 6, density=0.6, diagonal=kind == "diagonal")
    factor = {"scaled_identity": 2.5, "identity": 1, "zero": 0, "none": 0}.get(kind)
    H = qp.H if factor is None else factor * sp.eye_array(x.size, format="csr")
    return name, qp._replace(H=H, g=qp.A.T @ y + z - H @ x), schemes


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with open(sys.argv[1], "ab") as file:
        for seed in range(int(sys.argv[2]), int(sys.argv[3])):
            if seed >= GENERAL_CASES:
                package = importlib.import_module(f"galahad.{FAMILY[seed % len(FAMILY)]}")
                pickle.dump((seed, package.initialize(), *call_family(package, seed)[1:]), file)
                file.flush()
                package.terminate()
                continue
            name, qp, schemes = seeded_case(seed)
            schemes = (
                schemes[0],
                schemes[1].replace("dense_by_columns", "dense").replace("columns", "rows"),
            )  # it lacks these
            package = importlib.import_module(f"galahad.{name}")
            defaults = package.initialize()
            pickle.dump((seed, defaults, *call(package, qp, schemes=schemes)), file)
            file.flush()
            package.terminate()
