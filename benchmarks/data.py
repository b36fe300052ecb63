"""Where the public test sets are. They are not part of this project."""

import csv
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

from .judge import QP, load_mat

PUBLISHED = {
    "maros_meszaros": "qpsolvers/maros_meszaros_qpbenchmark",
    "qps": "YimingYAN/QP-Test-Problems",
    "netlib": "ozy4dm/lp-data-netlib",
    "netlib_infeasible": "coin-or-tools/Data-Infeas",
    "boxqp": "sburer/BoxQP_instances",
    "randqp": "xiawei918/quadprogIP",
    "mpc": "qpsolvers/mpc_qpbenchmark",
    "mps_dialects": "ERGO-Code/HiGHS and other readers' test folders",
    "hard_cases": "ozy4dm/lp-data-netlib, for greenbea.mps.gz",
    "sequences": "asherikov/qp_collection and qpsolvers/ik_qpbenchmark",
    "qplib": "Esnilg/QPLIB and ralna/GALAHAD",
}


class MissingData(FileNotFoundError):
    pass


def folder(name: str) -> Path:
    path = Path(os.environ.get("GALAHAD_XP_DATA", Path(__file__).parents[2] / "shared" / "data")) / name
    if not path.is_dir():
        raise MissingData(f"no {name}/ under GALAHAD_XP_DATA; the set is published on GitHub at {PUBLISHED[name]}")
    return path


def expected(name: str) -> dict[str, dict[str, str]]:
    """The rows of a set's expected.csv, by problem name."""
    with (folder(name) / "expected.csv").open() as file:
        return {row["name"]: row for row in csv.DictReader(file)}


def maros_meszaros() -> Iterator[tuple[str, QP]]:
    return ((path.stem, load_mat(path)) for path in sorted(folder("maros_meszaros").glob("*.mat")))


def boxqp() -> Iterator[tuple[str, QP, float]]:
    """Each problem as a minimisation, with its global minimum."""
    for name, row in expected("boxqp").items():
        numbers = np.array((folder("boxqp") / f"{name}.in").read_text().split(), dtype=float)
        n, none = int(numbers[0]), np.zeros(0)
        H, g = -numbers[n + 1 :].reshape(n, n), -numbers[1 : n + 1]
        yield name, QP(H, g, np.zeros((0, n)), none, none, np.zeros(n), np.ones(n), 0.0), -float(row["objective"])


def randqp() -> Iterator[tuple[str, QP, float]]:
    for name, row in expected("randqp").items():
        found = scipy.io.loadmat(folder("randqp") / f"{name}.mat", spmatrix=False)
        H, A, equalities = (sp.csr_array(found[key].astype(float)) for key in ("H", "A", "Aeq"))
        g, b, values, x_l, x_u = (found[key].astype(float).ravel() for key in ("f", "b", "beq", "LB", "UB"))
        rows = sp.vstack([A, equalities], format="csr"), np.r_[b - np.inf, values], np.r_[b, values]
        yield name, QP(H, g, *rows, x_l, x_u, 0.0), float(row["objective"])


def mpc_sequence(name: str) -> list[QP]:
    """The 30 consecutive steps of LIPMWALK or WHLIPBAL."""
    steps = (np.load(folder("mpc") / f"{name}{k}.npz") for k in range(30))
    return [QP(s["P"], s["q"], s["G"], s["h"] - np.inf, s["h"], s["q"] - np.inf, s["q"] + np.inf, 0.0) for s in steps]
