"""The benchmarks are fair to the peers, and write the pages."""

import shutil

import numpy as np
import pytest

from benchmarks import __main__ as command
from benchmarks import families, harness, report, solvers

from .support import ROOT, require_module


@pytest.mark.parametrize("peer", solvers.PEERS)
def test_each_backend_of_a_peer_answers_in_the_judges_terms(peer):
    require_module(peer.lower())
    qp = families.control(4, np.random.default_rng(0), steps=20)
    for backend in solvers.PEERS[peer]:
        claimed, *point = backend(qp, 1e-9)()
        assert claimed
        assert harness.is_accurate(qp, point, 1e-6)


def test_a_peer_is_asked_for_more_until_it_passes_and_a_failure_is_charged_the_limit(monkeypatch):
    def measure(passes_from, _qp, _tolerance, _limit, share):
        return passes_from and harness.Outcome(1 / passes_from, True, share <= passes_from)

    monkeypatch.setattr(harness, "measure", measure)
    assert harness.at_its_best([None, 0.01], None, 1e-6, 500) == (100, True, True)
    assert harness.at_its_best([0.01], None, 1e-6, 500, is_peer=False) == (500, True, False)
    assert harness.at_its_best([None], None, 1e-6, 500) is None


def test_results_take_their_places_in_the_pages(tmp_path, monkeypatch):
    (tmp_path / "docs").mkdir()
    for page in ("README.md", "docs/benchmarks.md"):
        shutil.copy(ROOT / page, tmp_path / page)
    monkeypatch.setattr(report, "RESULTS", tmp_path / "results")
    report.table("tiny", ["a", "b"], [[0.01234, 1234.5]])
    report.headline("control", "Sparse control loops", "PIQP", [8.0, 0.5], [1.0, 0.25])
    command.publish(report.RESULTS, tmp_path)
    assert "\n| Sparse control loops | PIQP | 2.0 | 0.50 | 1 of 2 | 8.0 |\n" in (tmp_path / "README.md").read_text(
        "utf-8"
    )
    page = (tmp_path / "docs/benchmarks.md").read_text("utf-8")
    assert "<!-- tiny -->\n\n| a | b |\n|---|---|\n| 0.012 | 1,234 |\n\n<!-- end -->" in page
    assert page.count("<!--") == (ROOT / "docs/benchmarks.md").read_text("utf-8").count("<!--")
