"""Our own .npz files, and MATLAB files in the layouts of OSQP and of quadprog."""

from __future__ import annotations

import io
import warnings
import zipfile
from gzip import GzipFile
from typing import Any, BinaryIO

import numpy as np
import scipy.io
import scipy.sparse as sp

from ..model.arrays import HostMatrix, as_matrix, as_vector
from ..model.memory import require_memory
from ..model.problem import Problem
from .text import FormatError, check_expansion

_NPZ_VERSION = 1
_VECTORS = ("g", "c_l", "c_u", "x_l", "x_u")
_NAMES = ("variable_names", "row_names")
_CSR_PARTS = ("data", "indices", "indptr")
# The .mat files' infinity is 1e20 less some rounding.
_MAT_INFINITY = 9e19


def write_npz(problem: Problem, file: BinaryIO | GzipFile) -> None:
    arrays: dict[str, Any] = {key: getattr(problem, key) for key in (*_VECTORS, "f", "maximize", "name")}
    for key in _NAMES:
        names = getattr(problem, key)
        if names is not None:
            arrays[key] = np.array(names, dtype=str)
    for key, matrix in (("H", problem.H), ("A", problem.A)):
        if sp.issparse(matrix):
            arrays |= {f"{key}_{part}": getattr(matrix, part) for part in _CSR_PARTS}
        else:
            arrays[key] = matrix
    archive = io.BytesIO()  # a zip's writer seeks backwards, which gzip cannot
    np.savez(archive, format_version=_NPZ_VERSION, **arrays)
    file.write(archive.getbuffer())


def read_npz(data: bytes) -> Problem:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_expansion(sum(member.file_size for member in archive.infolist()), len(data))
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            arrays = dict(archive)
    except Exception as error:  # the libraries raise many kinds for damaged data
        raise FormatError(f"it cannot be read as .npz: {error}") from None
    if "format_version" not in arrays:
        raise FormatError("this .npz file has no format_version, so galahad_xp.write did not write it")
    version = arrays["format_version"].item()
    if version != _NPZ_VERSION:
        raise FormatError(f"its format version is {version}, and this release reads {_NPZ_VERSION}; upgrade galahad-xp")

    def matrix(key: str, rows: int) -> HostMatrix:
        if key in arrays:
            return arrays[key]
        sparse = sp.csr_array(tuple(arrays[f"{key}_{part}"] for part in _CSR_PARTS), shape=(rows, g.size))
        sparse.check_format(full_check=True)
        return sparse

    try:
        g, c_l, c_u, x_l, x_u = (arrays[key] for key in _VECTORS)
        return Problem(
            matrix("H", g.size), g, matrix("A", c_l.size), c_l, c_u, x_l, x_u, arrays["f"].item(),
            maximize=arrays["maximize"].item(), name=str(arrays["name"]),
            **{key: arrays[key].tolist() for key in _NAMES if key in arrays},
        )  # fmt: skip
    except KeyError as error:
        raise FormatError(f"the array {error} is missing") from None


def read_mat(data: bytes, name: str) -> Problem:
    """Minimise r + q'x + x'Px/2 with l <= Ax <= u. If A ends in an identity, those rows are bounds."""
    try:
        with warnings.catch_warnings(action="error", category=scipy.io.matlab.MatReadWarning):
            arrays = scipy.io.loadmat(io.BytesIO(data), spmatrix=False)
    except Exception as error:  # SciPy raises many kinds for damaged data
        raise FormatError(f"it cannot be read as a MATLAB file: {error}") from None
    if "H" in arrays and "f" in arrays:
        return _from_quadprog(arrays, name)
    missing = [key for key in "PqAlu" if key not in arrays]
    if missing:
        raise FormatError(f"a .mat problem needs H and f, or P, q, A, l and u, but {', '.join(missing)} is missing")
    require_memory(8 * (sum(arrays["A"].shape) + sum(arrays["P"].shape)), "A problem of this size")
    lower = np.asarray(arrays["l"], dtype=float).ravel()
    upper = np.asarray(arrays["u"], dtype=float).ravel()
    lower[lower < -_MAT_INFINITY] = -np.inf
    upper[upper > _MAT_INFINITY] = np.inf
    H = as_matrix("P", arrays["P"])
    entries = sp.coo_array(H)
    if H.shape[0] == H.shape[1] and not sp.tril(entries, -1).count_nonzero():  # OSQP keeps the upper triangle
        H = entries + sp.triu(entries, 1).T
    g = arrays["q"]
    A = sp.csr_array(arrays["A"], dtype=float)
    f = arrays.get("r", 0.0)
    m = A.shape[0] - A.shape[1]
    if m < 0 or (A[m:] != sp.eye_array(A.shape[1])).nnz:
        return Problem(H, g, A, lower, upper, f=f, name=name)
    return Problem(H, g, A[:m], lower[:m], upper[:m], lower[m:], upper[m:], f, name=name)


def _from_quadprog(arrays: dict[str, Any], name: str) -> Problem:
    """Minimise f'x + x'Hx/2 with Ax <= b, Aeq x = beq and lb <= x <= ub. An empty array is as good as none."""
    given = {key.removesuffix("ineq"): value for key, value in arrays.items() if all(getattr(value, "shape", (0,)))}
    require_memory(8 * sum(sum(value.shape) for value in given.values()), "A problem of this size")
    g = as_vector("f", arrays["f"], None)
    blocks, lower, upper = [sp.csr_array((0, g.size))], [np.zeros(0)], [np.zeros(0)]
    for matrix, side in (("A", "b"), ("Aeq", "beq")):
        if (matrix in given) != (side in given):
            raise FormatError(f"{matrix} and {side} must be given together")
        if matrix in given:
            blocks.append(sp.csr_array(as_matrix(matrix, given[matrix])))
            upper.append(as_vector(side, given[side], blocks[-1].shape[0]))
            lower.append(upper[-1] if matrix == "Aeq" else np.full(upper[-1].size, -np.inf))
    rows = sp.vstack(blocks), np.concatenate(lower), np.concatenate(upper)
    return Problem(given.get("H"), g, *rows, given.get("lb"), given.get("ub"), name=name)
