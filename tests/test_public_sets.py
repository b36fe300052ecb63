"""Published problems with published answers. They are skipped where the data is absent."""

import pytest

import galahad_xp as gx
from benchmarks import data, judge

from .support import as_qp, assert_infeasible, assert_solved, public_set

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
        if path.stem != "VALUES":  # its H is slightly indefinite
            assert_solved(judge.load_mat(path), gx.solve(gx.read(path)))


def test_infeasible_netlib():
    files = list(public_set("netlib_infeasible").glob("*.gz"))
    assert files
    for problem in map(gx.read, files):
        assert_infeasible(as_qp(problem), gx.solve(problem))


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
