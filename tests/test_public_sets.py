"""Published problems with published answers. They are skipped where the data is absent."""

import numpy as np
import pytest
import scipy.sparse as sp

import galahad_xp as gx
from benchmarks import data, judge

from .support import as_qp, assert_infeasible, assert_local_minimum, assert_solved, public_set

pytestmark = pytest.mark.slow

# The rest take seconds each, and belong to the benchmark.
_LARGEST_FILE = 60_000


@pytest.mark.parametrize("name", ["qps", "netlib"])
def test_files_solve_to_their_published_objectives(name):
    files = sorted(public_set(name).glob("*.gz"))
    assert files
    for path in files:
        row = data.expected(name)[path.name.partition(".")[0]]
        result = gx.solve(gx.read(path))
        assert result.success, path.name
        assert result.obj == pytest.approx(float(row.get("highs_objective") or row["objective"]), rel=1e-6, abs=1e-8)


def test_maros_meszaros():
    files = [path for path in public_set("maros_meszaros").glob("*.mat") if path.stat().st_size < _LARGEST_FILE]
    assert len(files) > 70
    for path in files:
        status = "locally_optimal" if path.stem == "VALUES" else "optimal"  # its H is slightly indefinite
        assert_solved(judge.load_mat(path), gx.solve(gx.read(path)), status=status)


def test_infeasible_netlib():
    files = list(public_set("netlib_infeasible").glob("*.gz"))
    shares = []
    for problem in map(gx.read, files):
        result = gx.solve(problem)
        assert_infeasible(as_qp(problem), result)
        shares.append(np.count_nonzero(result.certificate.y) / problem.m)
    assert np.median(shares) < 0.2


def test_mps_dialects():
    folder = public_set("mps_dialects")
    # Where HiGHS, which gave the listed values, misreads the file.
    corrected = {"highs_comment.mps": -4, "moi_stacked_data.mps": 11.5}
    for name, row in data.expected("mps_dialects").items():
        result = gx.solve(gx.read(folder / name, relax_integers=True))
        if name == "qpsreader_milp.mps":
            assert result.status == "unbounded"
        else:
            assert result.obj == pytest.approx(corrected.get(name) or float(row["relaxation_objective"]), 1e-6, 1e-6)


@pytest.mark.parametrize("name", ["boxqp", "randqp"])
def test_nonconvex_sets_end_at_local_minima(name):
    public_set(name)
    for _, qp, least in getattr(data, name)():
        result = gx.solve(*qp, method="active_set")
        (assert_solved if result.status == "optimal" else assert_local_minimum)(qp, result)
        assert (result.status == "optimal") == (np.linalg.eigvalsh(sp.csr_array(qp.H).toarray())[0] > -1e-9)
        assert result.obj >= least - 1e-3 * (1 + abs(least))


@pytest.mark.parametrize("name", ["LIPMWALK", "WHLIPBAL"])
def test_warm_starts_save_iterations(name):
    public_set("mpc")
    cold = warm = 0
    result = None
    for qp in data.mpc_sequence(name):
        result = gx.solve(*qp, method="active_set", start=result)
        assert_solved(qp, result)
        assert gx.solve(*qp, method="active_set", start=result).iterations <= 1
        assert_solved(qp, gx.solve(*qp, presolve=True))
        cold, warm = cold + gx.solve(*qp, method="active_set").iterations, warm + result.iterations
    assert warm < cold


def test_a_control_loop_whose_rows_are_mostly_dust():
    loop = dict(np.load(public_set("sequences") / "chain80w.npz"))
    changing = ("g", "c_l", "c_u", "x_l", "x_u")
    for step, published in enumerate(loop["obj"]):
        qp = judge.QP(H=loop["H"], A=loop["A"], f=0.0, **{name: loop[name][step] for name in changing})
        result = gx.solve(*qp, method="interior_point")
        assert_solved(qp, result)
        assert result.obj == pytest.approx(published, rel=1e-6, abs=1e-8)
        assert result.iterations <= 60
