import gzip

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import galahad_xp as gx
from galahad_xp.io import qps_writer

from . import problems
from .support import ROOT, as_qp, require_module

QPS, QPLIB = ((ROOT / "tests/data" / name).read_text() for name in ("small.qps", "small.qplib"))
EXAMPLE = problems.example()
INF = np.inf


@pytest.fixture
def read(tmp_path):
    def read_content(content, name="model.qps", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return gx.read(tmp_path / name, **options)

    return read_content


def assert_same(found, wanted):
    for ours, theirs in zip(found, wanted, strict=True):
        np.testing.assert_array_equal(*(part.toarray() if sp.issparse(part) else part for part in (ours, theirs)))


@pytest.mark.parametrize(("name", "text"), [("a.qps", QPS), ("a.qplib", QPLIB)], ids=["qps", "qplib"])
@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: gzip.compress(text.encode()),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("small", "smäll").replace("variables", "variablés").encode("cp1252"),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\n\n"),
        lambda text: text.replace("    ", "\t"),
        lambda text: text.replace("2.0 ", "2D0 "),
        str.lower,
    ],
)
def test_the_way_a_file_was_saved_does_not_matter(read, name, text, save):
    assert_same(as_qp(read(save(text), name)), EXAMPLE)


@pytest.mark.parametrize(
    "edits",
    [
        {"x1 ": "x 1", "first": "a row"},
        {"    rhs ": "        ", "    range ": "          ", " bound ": "       "},
        {" G  first": " N  spare\n G  first", "    x3        second": "    x3 spare 9\n    x3 second"},
        {"ROWS\n": "OBJNAME\n    cost\nROWS\n N  spare\n"},
        {"QUADOBJ": "QMATRIX", "    x3        x3": "    x3        x2        1.0\n    x3        x3"},
        {"QUADOBJ": "QSECTION      cost"},
        {"RHS\n": "* a comment\nRHS\n", "second    2.0": "second    2.0   $ why"},
    ],
)
def test_mps_dialects(read, edits):
    text = QPS
    for old, new in edits.items():
        assert old in text
        text = text.replace(old, new)
    assert_same(as_qp(read(text)), EXAMPLE)


@pytest.mark.parametrize(
    ("kind", "width", "bounds"),
    [("G", 3, (1, 4)), ("G", -3, (1, 4)), ("L", 3, (-2, 1)), ("L", -3, (-2, 1)), ("E", 3, (1, 4)), ("E", -3, (-2, 1))],
)
def test_ranges(read, kind, width, bounds):
    problem = read(QPS.replace(" G ", f" {kind} ").replace("range     first     1.0", f"range first {width}"))
    assert (problem.c_l[0], problem.c_u[0]) == bounds


def test_a_negative_upper_bound_frees_the_default_lower_one(read):
    problem = read(QPS.replace(" MI bound     x3\n", "").replace("x3        2.0", "x3        -2.0"))
    assert (problem.x_l[2], problem.x_u[2]) == (-INF, -2)


@pytest.mark.parametrize("sense", ["OBJSENSE MAX\n", "OBJSENSE\n    MAXIMIZE\n"])
def test_a_maximisation_reports_its_own_objective(read, sense):
    text = QPS.replace("ROWS\n", f"{sense}ROWS\n").partition("QUADOBJ")[0] + "ENDATA\n"
    assert gx.solve(read(text)).obj == pytest.approx(9)


def test_integer_variables_are_refused_or_relaxed(read):
    text = QPS.replace(" UP bound     x1", " UI bound     x1")
    with pytest.raises(ValueError, match=r"x1.* is integer.*relax_integers"):
        read(text)
    assert_same(as_qp(read(text, relax_integers=True)), EXAMPLE)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ENDATA\n", "", "line 26: .*cut short"),
        ("x3        second", "x3        third ", "line 10: row 'third' is not declared"),
        ("x1        first     2.0", "x1        first     2,0", "line 7: '2,0' is not a number"),
        ("x1        first     2.0", "x1        first     nan", "line 7"),
        (" E  second", " Q  second", "line 5"),
        ("QUADOBJ", "QCMATRIX      first", "line 22: quadratic constraints"),
    ],
)
def test_a_malformed_file_is_refused_with_its_line(read, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(QPS.replace(old, new))


def test_a_qplib_convention_is_never_guessed(read):
    unmarked = QPLIB.replace("QPLIB_0000", "mine").replace("quadratic terms in objective", "")
    with pytest.raises(ValueError, match="offdiagonal"):
        read(unmarked, "a.qplib")
    assert read(unmarked, "a.qplib", offdiagonal="qplib").H[2, 1] == 1
    assert read(unmarked, "a.qplib", offdiagonal="galahad").H[2, 1] == 2


def test_limits_on_size(read):
    with pytest.raises(ValueError, match="expands more than"):
        read(gzip.compress(b" " * 70_000_000, 3))
    with pytest.raises(ValueError, match="line 4: the number of variables"):
        read(QPLIB.replace("3 # var", "99999999999 # var"), "a.qplib")


def test_mat(tmp_path):
    H, g, A, c_l, c_u, x_l, x_u, f = EXAMPLE
    bounds = {"l": np.r_[c_l, x_l].clip(-1e20)[:, None], "u": np.r_[c_u, x_u].clip(None, 1e20)[:, None]}
    rows = sp.csc_array(np.vstack([A, np.eye(3)]))
    scipy.io.savemat(tmp_path / "a.mat", {"P": sp.csc_array(H), "q": g[:, None], "r": f, "A": rows} | bounds)
    assert_same(as_qp(gx.read(tmp_path / "a.mat")), EXAMPLE)


@pytest.mark.parametrize("name", ["a.qps", "a.mps.gz", "a.qplib", "a.npz"])
@pytest.mark.parametrize("seed", range(4))
def test_a_round_trip_is_exact(tmp_path, name, seed):
    qp = problems.planted(seed, n=20, m=30, density=0.2 if seed % 2 else 1).qp
    names = {"variable_names": [f"v{j}" for j in range(20)], "row_names": [f"é{i}" for i in range(30)]}
    problem = gx.Problem(*qp, maximize=seed > 1, name="mine", **names)
    gx.write(problem, tmp_path / name)
    back = gx.read(tmp_path / name)
    assert_same(as_qp(back), as_qp(problem))
    for field in ("name", "maximize", *names):
        assert getattr(back, field) == getattr(problem, field)


def test_format_version_1_still_opens():
    assert_same(as_qp(gx.read(ROOT / "tests/data/version1.npz")), EXAMPLE)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_problem, file):
        file.write(b"NAME")
        raise OSError("no space left")

    (tmp_path / "a.qps").write_text(QPS)
    monkeypatch.setattr(qps_writer, "write_qps", full_disk)
    with pytest.raises(OSError, match="no space"):
        gx.write(gx.Problem(*EXAMPLE), tmp_path / "a.qps")
    assert [path.read_text() for path in tmp_path.iterdir()] == [QPS]


@pytest.mark.parametrize("seed", range(3))
def test_highs_reads_our_qps_to_the_same_problem(tmp_path, seed):
    require_module("highspy")
    import highspy

    qp, highs = problems.planted(seed, n=20, m=12, density=0.2).qp, highspy.Highs()
    qp = qp._replace(c_u=np.where(np.isinf(qp.c_l), qp.c_u.clip(None, 99), qp.c_u))  # HiGHS drops a free row
    gx.write(gx.Problem(*qp), tmp_path / "a.mps")
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "a.mps"))
    model = highs.getModel()
    lp, (A, lower) = (
        model.lp_,
        (
            sp.csc_array((part.value_, part.index_, part.start_), shape=shape)
            for part, shape in ((model.lp_.a_matrix_, qp.A.shape), (model.hessian_, qp.H.shape))
        ),
    )
    bounds = lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_
    for found, wanted in zip((lower + sp.tril(lower, -1).T, lp.col_cost_, A, *bounds, lp.offset_), qp, strict=True):
        np.testing.assert_allclose(*(part.toarray() if sp.issparse(part) else part for part in (found, wanted)), 1e-14)


@pytest.mark.parametrize("suffix", ["qplib", "qps", "lp", "npz.gz"])
@pytest.mark.parametrize("name", ["QPLIB_0018", "PK1", "#1"])
def test_no_name_misleads_the_reader(tmp_path, name, suffix):
    problem, path = gx.Problem([[2, 1], [1, 2]], [0, 0], name=name), tmp_path / f"problem.{suffix}"
    gx.write(problem, path)
    np.testing.assert_array_equal(sp.csr_array(gx.read(path).H).toarray(), problem.H)


def test_a_protected_file_is_not_replaced(tmp_path, monkeypatch):
    path = tmp_path / "problem.qps"
    path.write_text("kept")
    monkeypatch.setattr("os.access", lambda *_: False)  # no mode would stop the superuser
    with pytest.raises(PermissionError, match="write-protected"):
        gx.write(gx.Problem([[1]], [0]), path)
    assert path.read_text() == "kept"
