"""The forms that input comes in, and how a solve behaves as a part of someone's program."""

import copy
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp

import galahad_xp as gx
from benchmarks import workloads
from galahad_xp.driver.monitor import Monitor
from galahad_xp.model.options import METHODS

from . import problems
from .support import require_module

WHOLE = problems.example()._replace(x_l=np.array([-1.0, -9, -9]), x_u=np.array([1.0, 9, 2]))
X = np.array([2, 9, 17]) / 13


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def untidy(matrix):
    """Unsorted, repeated and explicitly zero entries, with 64-bit indices."""
    rows, columns = matrix.shape
    indices, halves = np.tile(np.arange(columns)[::-1], 2 * rows), np.hstack([matrix[:, ::-1] / 2] * 2).ravel()
    untidied = sp.csr_array((halves, indices, np.arange(rows + 1) * 2 * columns), shape=matrix.shape)
    untidied.indices, untidied.indptr = untidied.indices.astype(np.int64), untidied.indptr.astype(np.int64)
    return untidied


def as_pandas(array):
    require_module("pandas")
    import pandas

    return (pandas.DataFrame if array.ndim > 1 else pandas.Series)(array)


def as_matrix(array):
    with warnings.catch_warnings(action="ignore"):
        return np.matrix(array)


FORMS = {
    "list": np.ndarray.tolist,
    "integer": lambda array: array.astype(np.int8),
    "float32": np.float32,
    "big-endian": lambda array: array.astype(">f8"),
    "fortran": np.asfortranarray,
    "strided": lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
    "read-only": read_only,
    "column": lambda array: array[:, None] if array.ndim == 1 else array,
    "matrix": as_matrix,
    "pandas": as_pandas,
    "untidy": lambda array: untidy(array) if array.ndim > 1 else array,
} | {
    name: lambda array, name=name: getattr(sp, name)(array) if array.ndim > 1 else array
    for name in (
        f"{layout}_{kind}"
        for layout in ("bsr", "coo", "csc", "csr", "dia", "dok", "lil")
        for kind in ("array", "matrix")
    )
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", ["auto", "crossover"])
def test_any_form_of_input_gives_the_same_answer_and_is_left_alone(form, method):
    given = [FORMS[form](part) for part in WHOLE[:7]]
    before = copy.deepcopy(given)
    np.testing.assert_allclose(gx.solve(*given, method=method, presolve=method != "auto").x, X, atol=1e-9)
    for old, new in zip(before, given, strict=True):
        if sp.issparse(old) and old.format == "csr":
            old, new = (np.r_[matrix.data, matrix.indices] for matrix in (old, new))
        np.testing.assert_array_equal(*(part.toarray() if sp.issparse(part) else part for part in (old, new)))


@pytest.mark.parametrize("A", [None, [], np.zeros((0, 2)), sp.csr_array((0, 2))])
@pytest.mark.parametrize("method", METHODS)
def test_no_rows(A, method):
    result = gx.solve(np.eye(2), [1, -1], A, None if A is None else [], x_l=0, method=method)
    np.testing.assert_allclose(result.x, [0, 1], atol=1e-8)
    assert result.y.shape == (0,)


@pytest.mark.parametrize("method", [method for method in METHODS if method != "dual_active_set"])
def test_limits_and_ctrl_c_give_the_best_point_so_far(method, monkeypatch):
    qp, count = problems.planted(1, n=270, m=50, density=0.01).qp, Monitor.count
    slow = gx.solve(*qp, method=method, time_limit=0.05, callback=lambda _: time.sleep(0.06))
    assert (slow.status, slow.iterations <= 1) == ("time_limit", True)

    def interrupting(monitor, steps):
        if monitor.ledger.iterations:
            raise KeyboardInterrupt
        count(monitor, steps)

    monkeypatch.setattr(Monitor, "count", interrupting)
    with pytest.warns(RuntimeWarning, match="Ctrl-C"):
        result = gx.solve(*qp, method=method, max_iter=999)
    assert (result.status, np.isfinite(result.residuals.relative), result.x.any()) == ("interrupted", True, True)


def test_ctrl_c_keeps_the_members_that_were_solved(monkeypatch):
    chunks = []

    def advance(_bar, count):
        chunks.append(count)
        if len(chunks) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr("galahad_xp.batch.progress.ProgressBar.advance", advance)
    with pytest.warns(RuntimeWarning, match="Ctrl-C"):
        results = gx.solve_batch(*workloads.mpc_batch(5000), memory_limit=2**21, threads=1)
    assert set(results.status) == {"optimal", "interrupted"}
    assert 0 < results.success.sum() < 1000


def test_the_same_bits_come_out_alone_or_among_threads():
    qp = problems.planted(1, n=90, m=50, density=0.03).qp
    jobs = [(qp, method) for method in METHODS] + [
        (workloads.ncvxqp(60), "active_set"),
        (workloads.obstacle(30), "auto"),
    ]

    def bits(job):
        result = gx.solve(*job[0], method=job[1])
        return np.r_[result.x, result.y, result.z].tobytes()

    alone = list(map(bits, jobs))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(bits, jobs * 3)) == alone * 3


def test_the_cap_on_threads_holds_during_a_solve_and_is_lifted_after():
    from threadpoolctl import threadpool_info, threadpool_limits

    def most():
        return max(
            pool["num_threads"]
            for pool in threadpool_info()
            if "scipy_openblas" in pool["prefix"] or "blas" in pool["user_api"]
        )

    seen = []
    gx.solve(*WHOLE, threads=1)
    with threadpool_limits(2):
        gx.solve(*WHOLE, threads=1, callback=lambda _: seen.append(most()))
        assert (min(seen), most()) == (1, 2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [1e-150, 1e150, 1e300])
def test_extreme_data_raises_no_warning_and_gets_no_false_status(method, size):
    result = gx.solve(size * np.eye(2), [-size, size], [[size, size]], x_l=0, c_u=np.inf, method=method)
    assert result.status in ("optimal", "inaccurate")
    assert not result.success or np.allclose(result.x, [1, 0], atol=1e-6)


def test_an_infeasible_model_is_explained_by_name():
    A = [[1, 1, 0], [0, 1, 1], [1, 0, 1]]
    names = {"variable_names": ["oats", "rye", "corn"], "row_names": ["protein", "fibre", "cost"]}
    message = gx.solve(gx.Problem(np.eye(3), None, A, [5, 1, -9], 9, 0, [2, 2, 7], **names)).message
    assert all(part in message for part in ("row protein >= 5", "variable oats <= 2", "variable rye <= 2", "solve_l1"))
    assert not any(name in message for name in ("fibre", "cost", "corn"))
