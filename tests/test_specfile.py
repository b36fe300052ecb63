import json

import pytest

from galahad_xp import qp
from galahad_xp.cli import main
from galahad_xp.compat.effects import changed

from .support import ROOT

TEXT = (ROOT / "tests/data/example.spec").read_text()
WANTED = {"print_level": 0, "scale": -7, "infinity": 1e15, "presolve": True, "space_critical": True, "prefix": '"qp:"'}


def read(tmp_path, content, options=None):
    (tmp_path / "a.spec").write_bytes(content if isinstance(content, bytes) else content.encode())
    return qp.read_specfile({} if options is None else options, tmp_path / "a.spec")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_encodings_and_line_ends(tmp_path, encoding, ending):
    options = qp.initialize()
    read(tmp_path, TEXT.replace("a comment", "né").replace("\n", ending).encode(encoding), options)
    assert options == qp.initialize() | WANTED


def test_every_spelling(tmp_path):
    for wanted, words in ((True, "ON true .TRUE. T yes Y"), (False, "OFF no N False .false. f")):
        for word in words.split():
            assert read(tmp_path, TEXT.replace(".TRUE.", word))["presolve"] is wanted
    for number in ("1d15", "1.E+15", "+1.0+15", ".1e16", "1000000000000000"):
        assert read(tmp_path, TEXT.replace("1.0D+15", number))["infinity"] == 1e15


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-7", "1.5", "line 5: .*integer"),
        ("1.0D+15", "big", "line 6"),
        (".TRUE.", "maybe", "line 7"),
        ("END QP", "!", "no END"),
    ],
)
def test_an_error_names_the_line_and_changes_nothing(tmp_path, old, new, message):
    options = {}
    with pytest.raises(ValueError, match=message):
        read(tmp_path, TEXT.replace(old, new), options)
    assert not options


def test_what_is_ignored_warns(tmp_path):
    with pytest.warns(RuntimeWarning, match="line 5.*did you mean 'scale-problem'"):
        read(tmp_path, TEXT.replace("Scale-Problem", "scale-problems"))
    with pytest.warns(RuntimeWarning, match="no BEGIN QP"), pytest.warns(RuntimeWarning, match="section TRU is"):
        assert not read(tmp_path, TEXT.replace("BEGIN QP", "BEGIN TRU"))


def test_each_solver_has_its_section(tmp_path):
    sections = {
        "QPC": "maximum-number-of-iterations 7",
        "QPB": "maximum-number-of-iterations 8\nprimal-accuracy-required 1.0D-3",
        "QPA": "temporarily-perturb-constraint-bounds no\nincrease-rho-g-factor 3",
        "CQP": "puiseux-series F",
        "DQP": "maximum-number-of-cg-iterations-per-iteration 9",
        "SBLS": "factorization-used 2",
        "SCALE": "print-level 1",
        "PRESOLVE": "print-level 2",
    }
    text = "".join(f"BEGIN {name} SPECIFICATIONS\n{lines}\nEND\n" for name, lines in sections.items())
    found = changed("qp", read(tmp_path, text, qp.initialize()))
    expected = {
        "qpc_options.maxit": 7,
        "qpb_options.maxit": 8,
        "qpc_options.stop_p": 1e-3,
        "cqp_options.puiseux": False,
    }
    expected |= {"qpc_options.qpa_options.randomize": False, "qpa_options.increase_rho_g_factor": 3}
    expected |= {"dqp_options.cg_maxit": 9, "cqp_options.sbls_options.factorization": 2}
    assert found.items() >= (expected | {"scale_options.print_level": 1, "presolve_options.print_level": 2}).items()


def test_a_missing_file_changes_nothing(tmp_path, capsys):
    with pytest.warns(RuntimeWarning, match="does not exist"):
        assert qp.read_specfile(qp.initialize(), tmp_path / "none") == qp.initialize()
    assert "does not exist" in capsys.readouterr().out
    assert main(["solve", str(ROOT / "tests/data/small.qps"), "--specfile", str(tmp_path / "none")]) == 2


def test_the_command_takes_one(tmp_path, capsys):
    read(tmp_path, TEXT.replace("space-critical", "quadratic-programming-solver QPA"))
    assert main(["solve", str(ROOT / "tests/data/small.qps"), "--specfile", str(tmp_path / "a.spec"), "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["method"], "presolve" in answer["timings"]) == ("active_set", True)
