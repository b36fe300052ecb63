"""Write QPLIB, with off-diagonal entries as GALAHAD gives them and the wording by which the reader knows that."""

from __future__ import annotations

from collections.abc import Iterator
from gzip import GzipFile
from typing import BinaryIO

import numpy as np
import scipy.sparse as sp

from ..model.arrays import HostMatrix
from ..model.problem import Problem
from ..model.types import Vector
from .qplib import HESSIAN_COMMENT

_INFINITY = 1e300


def write_qplib(problem: Problem, file: BinaryIO | GzipFile) -> None:
    file.writelines(f"{line}\n".encode() for line in _lines(problem))


def _lines(problem: Problem) -> Iterator[str]:
    name = "_".join(problem.name.split()) or "problem"
    yield f"_{name}" if name[0] in "!%#" else name  # those begin a comment
    yield "QCL"
    yield "maximize" if problem.maximize else "minimize"
    yield f"{problem.n} # variables"
    yield f"{problem.m} # rows"
    yield from _matrix(sp.tril(sp.coo_array(problem.H)), HESSIAN_COMMENT)
    yield from _vector(problem.g, "g")
    yield f"{problem.f!r} # f"
    yield from _matrix(problem.A, "nonzeros in A")
    yield f"{_INFINITY} # infinity"
    for name in ("c_l", "c_u", "x_l", "x_u"):
        yield from _vector(getattr(problem, name).clip(-_INFINITY, _INFINITY), name)
    for name in "xyz":
        yield from _vector(np.zeros(0), f"starting {name}")
    for names in (problem.variable_names or (), problem.row_names or ()):
        yield f"{len(names)} # names"
        yield from (f"{k} {'_'.join(name.split()) or '_'}" for k, name in enumerate(names, 1))


def _matrix(matrix: HostMatrix, what: str) -> Iterator[str]:
    entries = sp.coo_array(matrix)
    yield f"{entries.nnz} # {what}"
    yield from (
        f"{i + 1} {j + 1} {v!r}" for i, j, v in zip(entries.row, entries.col, entries.data.tolist(), strict=True)
    )


def _vector(vector: Vector, what: str) -> Iterator[str]:
    yield f"0.0 # default for {what}"
    yield str(np.count_nonzero(vector))
    yield from (f"{k + 1} {float(vector[k])!r}" for k in np.flatnonzero(vector))
