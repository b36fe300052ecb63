"""Dense matrices that the caller has on a GPU are used there, by every entry point."""

import pickle
import types

import numpy as np
import pytest

import galahad_xp as gx
from benchmarks import judge, workloads
from galahad_xp.transforms.units import natural_units

from . import problems
from .support import assert_infeasible, assert_local_minimum, assert_solved, assert_unbounded

METHODS = ["auto", "interior_point", "active_set", "trust_region", "crossover", "dual_projection"]


@pytest.fixture(params=[pytest.param("standin", marks=pytest.mark.slow), pytest.param("gpu", marks=pytest.mark.gpu)])
def gpu(request):
    """`put` moves data to the last GPU. `kept_there` checks that no matrix has crossed since, where that is counted."""
    counts = request.getfixturevalue("counts" if request.param == "standin" else "real_gpu")
    import cupy

    def put(*arrays):
        with cupy.cuda.Device(cupy.cuda.runtime.getDeviceCount() - 1):
            moved = [cupy.asarray(array) for array in arrays]
        if counts is not None:
            counts.clear()
        return moved

    def kept_there(qp, more=0):
        assert counts is None or 0 < counts["largest"] <= max(2 * sum(qp.A.shape[-2:]), more)

    return types.SimpleNamespace(put=put, kept_there=kept_there)


def on_host(result):
    fields = {name: getattr(result, name).get() for name in "xcyz"}
    proof = result.certificate and {
        name: value.get() if hasattr(value, "get") else value for name, value in vars(result.certificate).items()
    }
    certificate = proof and types.SimpleNamespace(**proof)
    return types.SimpleNamespace(**vars(result) | fields | {"certificate": certificate})


@pytest.mark.parametrize("method", METHODS)
def test_a_method_leaves_the_matrices_there(gpu, method):
    qp = problems.planted(1, n=50, m=30).qp
    assert (qp.x_l == qp.x_u).any()
    data = gpu.put(*qp[:7])
    result = gx.solve(*data, qp.f, method=method, max_sc=6)
    gpu.kept_there(qp)
    assert result.x.device == data[0].device
    assert_solved(qp, on_host(result))
    for given, original in zip(data, qp, strict=False):
        np.testing.assert_array_equal(given.get(), original)


@pytest.mark.parametrize(
    "options", [{}, {"linear_solver": "iterative"}, {"precision": "float32"}, {"scale": False}], ids=str
)
@pytest.mark.parametrize("shape", ["small", "dense_columns", "dense_rows"])
def test_each_dense_form(gpu, shape, options):
    qp = problems.planted(2, **problems.SHAPES[shape]).qp
    result = gx.solve(*gpu.put(*qp[:7]), qp.f, **options)
    gpu.kept_there(qp)
    assert_solved(qp, on_host(result))


def test_matrices_too_large_to_join(gpu, monkeypatch):
    monkeypatch.setattr("galahad_xp.backends.cuda.backend._SMALL_DENSE", 10)
    qp = problems.planted(2, **problems.SHAPES["dense_rows"]).qp
    result = gx.solve(*gpu.put(*qp[:7]), qp.f, method="interior_point")
    gpu.kept_there(qp)
    assert_solved(qp, on_host(result))


@pytest.mark.parametrize("preconditioner", ["auto", "band"])
@pytest.mark.parametrize("method", ["active_set", "trust_region"])
def test_a_non_convex_problem_is_verified_there(gpu, method, preconditioner):
    rng, n = np.random.default_rng(0), 40
    H, A, one = rng.normal(size=(n, n)), rng.normal(size=(20, n)), np.ones(n)
    H = H + H.T
    np.fill_diagonal(H, 0)
    qp = judge.QP(H, rng.normal(size=n), A, -one[:20], one[:20], -one, one, 0.0)
    result = gx.solve(*gpu.put(*qp[:7]), method=method, preconditioner=preconditioner, bandwidth=1, max_sc=6)
    gpu.kept_there(qp, more=200)  # a Lanczos run sends a weight for each of its vectors
    assert_local_minimum(qp, on_host(result))


@pytest.mark.parametrize(("curvature", "holds"), [(-0.5, True), (-2.0, False)])
def test_the_second_order_check_there_can_fail(gpu, curvature, holds):
    from galahad_xp.model.problem import Point
    from galahad_xp.verify import second_order

    qp = gx.Problem(*gpu.put(np.diag([1.0, curvature]), np.zeros(2), np.ones((1, 2))), 0, 0)._minimization()
    assert second_order.examine(qp, Point(np.zeros(2), np.zeros(3)), natural_units(qp)).holds == holds


@pytest.mark.parametrize(
    "options", [{"presolve": True}, {"scale": 4}, {"remove_dependencies": True}, {"device": "cpu"}]
)
def test_work_that_needs_the_entries_takes_a_copy(gpu, options):
    qp = problems.planted(3, n=30, m=20).qp
    assert_solved(qp, on_host(gx.solve(*gpu.put(*qp[:7]), qp.f, **options)))


def test_data_on_one_gpu_can_be_solved_on_another(counts):
    import cupy

    qp = problems.planted(3, n=30, m=20).qp
    for method in ("auto", "interior_point"):
        result = gx.solve(*map(cupy.asarray, qp[:7]), qp.f, device="cuda:1", method=method)
        assert result.x.device.id == 0
        assert_solved(qp, on_host(result))


def test_certificates(gpu):
    qp = problems.infeasible(1)
    qp = qp._replace(A=qp.A.toarray())
    assert_infeasible(qp, on_host(gx.solve(*gpu.put(*qp[:7]))))
    qp = problems.unbounded(1)
    assert_unbounded(qp, on_host(gx.solve(*gpu.put(*qp[:7]))))


@pytest.mark.parametrize("method", ["auto", "interior_point"])
def test_a_solver_has_its_own_copy_there(gpu, method):
    first, second = (problems.planted(seed, n=40, m=20).qp for seed in (1, 2))
    data, changes = gpu.put(*first[:7]), gpu.put(*second[:7])
    solver = gx.Solver(*data, first.f, method=method)
    with data[0].device:
        data[0][...] = 0.0
    results = [solver.solve()]
    solver.update(**dict(zip(second._fields, changes, strict=False)))
    results.append(solver.solve())
    gpu.kept_there(first)
    for qp, result in zip((first, second), results, strict=True):
        assert_solved(qp, on_host(result))
    assert_solved(second, pickle.loads(pickle.dumps(solver)).solve())


def test_a_path_soft_constraints_and_a_centre(gpu):
    qp = workloads.member(workloads.frontier_batch(1, assets=60), 0)
    data = gpu.put(*qp[:7])
    path = gx.solve_path(gx.Problem(*data), dg=30 * qp.g, max_sc=6)
    point = path(0.5)
    assert path.x.size < qp.H.size
    soft, centre = gx.solve_l1(*data, rho_g=1e3, rho_b=None, max_sc=6), gx.analytic_center(*data[2:])
    gpu.kept_there(qp, more=path.x.size)  # the knots go back in one array
    assert_solved(qp._replace(g=16 * qp.g), on_host(point))
    assert_solved(qp, on_host(soft))
    np.testing.assert_allclose(centre.x.get(), gx.analytic_center(*qp[2:7]).x, rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"method": "interior_point"}, {"polish": False}], ids=str)
@pytest.mark.parametrize("layout", ["shared", "stacked", "listed"])
def test_a_batch(gpu, layout, options):
    qp = problems.planted(1, n=40, m=20).qp
    qp = qp._replace(x_u=qp.x_u + 0.1)
    factors = [1.0, 1.0] if layout == "shared" else [1.0, 2.0]
    stack, *listed, g, A = gpu.put(np.multiply.outer(factors, qp.H), qp.H, 2 * qp.H, np.outer([1, 3], qp.g), qp.A)
    H = {"shared": listed[0], "stacked": stack, "listed": listed}[layout]
    results = gx.solve_batch(H, g, A, *qp[3:7], **options)
    gpu.kept_there(qp)
    for k, member in enumerate((qp, qp._replace(H=factors[1] * qp.H, g=3 * qp.g))):
        assert judge.residuals(member, *(getattr(results, name).get()[k] for name in "xyz")).relative <= 1e-8


@pytest.mark.parametrize("seed", range(4))
def test_the_units_found_there_are_the_hosts(gpu, seed):
    qp, rng = problems.planted(seed, n=30, m=20, density=0.5).qp, np.random.default_rng(seed)
    A = qp.A.toarray() * 10 ** rng.uniform(-4, 4, (20, 1)) * 10 ** rng.uniform(-4, 4, 30)
    A[3], A[:, 5] = 0, 0
    data = [qp.H.toarray(), qp.g, A, *qp[3:7]]
    here, there = (natural_units(gx.Problem(*arrays)._minimization()) for arrays in (data, gpu.put(*data)))
    np.testing.assert_array_equal(here.terms, there.terms)
    assert here.objective == there.objective


def test_dependent_rows_are_found_there(gpu):
    from galahad_xp.backends.host import rank

    first, second, third = np.random.default_rng(0).normal(size=(3, 4))
    A = gx.Problem(None, None, *gpu.put(np.array([first, 3 * first, second, first - second, 0 * first, third])))._A
    np.testing.assert_array_equal(rank.pivots(A) > 1e-10, [True, False, True, False, False, True])


def test_rounding_and_other_types_are_mended_there(gpu):
    qp = problems.planted(1, n=40, m=20).qp
    qp = qp._replace(A=np.rint(3 * qp.A), c_l=np.full(20, -50.0), c_u=np.full(20, 50.0))
    H, A = gpu.put(np.asfortranarray(qp.H + 1e-14 * np.tri(40)), qp.A.astype(np.int32))
    problem = gx.Problem(-qp.H, -qp.g, A, *qp[3:7], -qp.f, maximize=True)
    results = gx.solve(H, qp.g, A, *qp[3:]), gx.Solver(problem, method="interior_point")
    gpu.kept_there(qp)
    assert_solved(qp, on_host(results[0]))
    assert results[1].solve().obj == pytest.approx(-results[0].obj)
    np.testing.assert_array_equal(problem.A, qp.A)


@pytest.mark.parametrize(
    ("H", "message"),
    [
        ([[1, np.nan], [0, 1]], r"H\[0, 1\] is nan"),
        ([[1, 1], [0, 1]], "one triangle"),
        ([[1, 1], [2, 1]], "not symmetric"),
        ([[1j, 0], [0, 1]], "complex"),
        ([[1, 0, 0], [0, 1, 0]], "shape"),
    ],
)
def test_faults_are_named(gpu, H, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gx.solve(*gpu.put(np.array(H), np.ones(2)))


def test_another_librarys_arrays_are_read_in_place_and_come_back_in_kind(counts):
    import cupy

    class Tensor:
        """All that DLPack and the array API promise, and a copy for NumPy, as JAX gives."""

        def __init__(self, array):
            self.array, self.shape, self.device = array, array.shape, "its own"

        def __array_namespace__(self, api_version=None):
            return library

        def __dlpack_device__(self):
            return self.array.__dlpack_device__()

        def __array__(self, dtype=None, copy=None):
            return self.array.get()

        def exported(self):
            return self.array

    library = types.ModuleType("library")
    library.asarray = lambda array, device: Tensor(cupy.asarray(array))
    qp, x, _, _ = problems.planted(1, n=40, m=20)
    data = [Tensor(cupy.asarray(part)) for part in qp[:7]]
    counts.clear()
    problem = gx.Problem(*data)
    result = gx.solve(problem, method="interior_point")
    assert problem._H.array is data[0].array
    assert 0 < counts["largest"] <= 120
    assert isinstance(result.x, Tensor)
    np.testing.assert_allclose(result.x, x, atol=1e-6)
