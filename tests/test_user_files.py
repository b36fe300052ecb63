"""Files as other tools write them."""

import bz2
import io
import lzma
import random
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import galahad_xp as gx
from galahad_xp.cli import main

from . import problems
from .support import ROOT, as_qp, require_module
from .test_files import EXAMPLE, QPS, assert_same, read  # noqa: F401

USER_FILES = ROOT / "tests/data/user_files"
PLAN = (USER_FILES / "plan.lp").read_text()
OBJECTIVES = {"pulp_maximize.mps": 18, "integer_marker_no_bounds.mps": -5, "column_only_in_bounds.mps": -8 / 7}
DIALECTS = {
    "gurobi": "\\ Model\nMinimize\n"
    "  - 3 x[0] - 2 x[1,a] + 0 Constant + [ 2 x[0] ^2 + x[0] * x[1,a] + x[1,a] ^2 ] / 2 \n"
    "Subject To\n R0: x[0] + 2 x[1,a] <= 8\nLazy Constraints\n R1: x[0] >= 1\nBounds\n x[0] <= 5\n Constant = 1\nEnd",
    "pyomo": "\\* Source Pyomo model *\\\n\nmin \no:\n-3 x(1)\n-2 x(2)\n"
    "+ [\n+2 x(1) ^ 2\n+1 x(1) * x(2)\n+1 x(2) ^ 2\n] / 2\n\n"
    "s.t.\n\nc_u_cap_:\n+1 x(1)\n+2 x(2)\n<= 8\n\nbounds\n   1 <= x(1) <= 5\n   0 <= x(2) <= +inf\nend\n",
    "terse": "MIN -3a-2b+[a^2+.5a*b+.5b^2]\nST\n-inf<=a+2b+1=<9\n1<a\nBOUNDS\nb FREE\nb>=0\nEND",
}


@pytest.mark.parametrize("path", sorted(USER_FILES.iterdir()), ids=lambda path: path.name)
def test_a_users_file(path):
    assert gx.solve(gx.read(path, relax_integers=True)).obj == pytest.approx(OBJECTIVES.get(path.name, -22 / 7))


@pytest.mark.parametrize("dialect", DIALECTS)
def test_lp_dialects_encodings_and_letter_case(read, dialect):  # noqa: F811
    text = DIALECTS[dialect]
    for content in (text, text.upper(), text.replace("\n", "\r\n").encode("utf-16"), lzma.compress(text.encode())):
        assert gx.solve(read(content, "model")).obj == pytest.approx(-22 / 7)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("End\n", "", "cut short"),
        ("<= 8", "<= 8,5", "line 5.*comma"),
        ("<= 8", "<= 8 b", "line 5.*end of the line"),
        ("a + 2 b <=", "a + [ b^2 ] <=", "line 5: quadratic constraints"),
        ("a^2", "a^3", "line 3.*power"),
        ("- 2 b", "2 b", "line 3.*a sign"),
        ("End", "General\n a\nEnd", "line 10: variable a is integer"),
        ("End", "SOS\n s: S1:: a:1\nEnd", "special ordered sets"),
        ("Minimize", "min:", "lp_solve"),
    ],
)
def test_a_malformed_lp_file_is_refused_with_its_line(read, old, new, message):  # noqa: F811
    with pytest.raises(ValueError, match=message):
        read(PLAN.replace(old, new), "a.lp")


def test_a_damaged_lp_file_gives_a_problem_or_a_value_error(read):  # noqa: F811
    rng, outcomes = random.Random(0), set()
    pieces = [*"+-*/^[]:<>=\\\n .e09", "inf", "1e999", "free", "\nbounds\n", "\nbin\n", "->"]
    for _ in range(600):
        text = rng.choice([PLAN, *DIALECTS.values()])
        start = rng.randrange(len(text))
        try:
            outcomes.add(type(read(text[:start] + rng.choice(pieces) + text[start + rng.randrange(4) :], "a.lp")))
        except ValueError:
            outcomes.add(ValueError)
    assert outcomes == {gx.Problem, ValueError}


@pytest.mark.parametrize("seed", range(4))
def test_lp_files_pass_to_highs_and_back(tmp_path, seed):
    require_module("highspy")
    import highspy

    qp = problems.planted(seed, n=7, m=5).qp
    problem = gx.Problem(*qp, variable_names=["end", "1st", "a b", "e1", "inflow", "x[1]", "y"])
    gx.write(problem, tmp_path / "ours.lp")
    expected, highs = gx.solve(problem).obj, highspy.Highs()
    assert_same(as_qp(gx.read(tmp_path / "ours.lp")), as_qp(problem))
    highs.silent()
    assert highs.readModel(str(tmp_path / "ours.lp")) == highspy.HighsStatus.kOk
    highs.run()
    highs.writeModel(str(tmp_path / "theirs.lp"))
    found = [gx.solve(gx.read(tmp_path / name)).obj for name in ("ours.lp", "theirs.lp")]
    np.testing.assert_allclose([*found, highs.getObjectiveValue()], expected, rtol=1e-5)


def zipped(*members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for k, content in enumerate(members):
            archive.writestr(f"{k}.mps", content)
    return buffer.getvalue()


def test_every_compression_has_the_same_limits(read, monkeypatch):  # noqa: F811
    monkeypatch.setattr("galahad_xp.io.text._FREE_SIZE", 1 << 20)
    for compress in (bz2.compress, lzma.compress, zipped):
        assert_same(as_qp(read(compress(QPS.encode()))), as_qp(read(QPS)))
        with pytest.raises(ValueError, match="expands more than"):
            read(compress(b" " * 3_000_000))
        with pytest.raises(ValueError, match="damaged"):
            read(compress(QPS.encode())[:-30])
    with pytest.raises(ValueError, match="2 files"):
        read(zipped(QPS, QPS))


def test_quadprogs_layout(tmp_path):
    data = {"H": sp.csc_array(EXAMPLE.H), "f": EXAMPLE.g, "A": [[2, 1, 0], [-2, -1, 0]], "b": [2, -1]}
    data |= {"Aeq": [[0, 1, 1]], "beq": 2, "lb": EXAMPLE.x_l, "ub": []}
    scipy.io.savemat(tmp_path / "a.mat", data)
    np.testing.assert_allclose(gx.solve(gx.read(tmp_path / "a.mat")).x, gx.solve(*EXAMPLE).x)


def test_a_format_that_is_not_read_is_named(read):  # noqa: F811
    with pytest.raises(ValueError, match=r"AMPL's \.nl format is not read"):
        read("g3 1 1 0\n 2 1 1 0 0\n", "a.nl")


def test_the_command_reads_standard_input_and_names_its_flags(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(bz2.compress(PLAN.encode()))))
    assert main(["solve", "-", "--max-iter", "0", "--method", "cqp"]) == 1
    assert main(["solve", str(USER_FILES / "integer_marker_no_bounds.mps")]) == 2
    assert main(["solve", str(USER_FILES / "plan.lp"), "--tol-rel", "-1"]) == 2
    printed = "".join(capsys.readouterr())
    assert all(flag in printed for flag in ("Raise --max-iter", "; --relax-integers reads", "--tol-rel must"))
