"""Where the public test sets are. They are not part of this project."""

import csv
import os
from pathlib import Path

PUBLISHED = {
    "maros_meszaros": "qpsolvers/maros_meszaros_qpbenchmark",
    "qps": "YimingYAN/QP-Test-Problems",
    "netlib": "ozy4dm/lp-data-netlib",
    "netlib_infeasible": "coin-or-tools/Data-Infeas",
    "boxqp": "sburer/BoxQP_instances",
    "randqp": "xiawei918/quadprogIP",
    "mpc": "qpsolvers/mpc_qpbenchmark",
    "mps_dialects": "ERGO-Code/HiGHS and other readers' test folders",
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
