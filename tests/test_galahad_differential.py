"""Our GALAHAD calls against the original's, which runs in a subprocess because it can end its process."""

import contextlib
import os
import pickle
import subprocess
import sys

import pytest

import galahad_xp as gx
from benchmarks import judge

from .galahad_calls import GENERAL_CASES, call, seeded_case
from .galahad_family import FAMILY, call_family
from .support import ROOT, require_module

pytestmark = pytest.mark.slow

CASES = GENERAL_CASES + 5 * len(FAMILY)


def original_answers(path):
    environment = os.environ | {"OMP_CANCELLATION": "TRUE", "OMP_PROC_BIND": "TRUE", "OMP_NUM_THREADS": "1"}
    answers, first = {}, 0
    while first < CASES:  # it starts again after any case that ends it
        command = [sys.executable, "-m", "tests.galahad_calls", path, str(first), str(CASES)]
        with contextlib.suppress(subprocess.TimeoutExpired):
            subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, timeout=60)
        with path.open("rb") as file:
            while file.peek(1):
                seed, *answers[seed] = pickle.load(file)
        first = max(first, max(answers, default=-1) + 1) + 1
    return answers


def keys(table):
    return {key: keys(value) if isinstance(value, dict) else None for key, value in table.items()}


def compare_the_family(answers):
    agreed = set()
    for seed, (defaults, their_point, theirs, their_inform) in answers.items():
        package = getattr(gx, FAMILY[seed % len(FAMILY)])
        qp, point, ours, inform = call_family(package, seed)
        assert (package.initialize(), keys(inform)) == (defaults, keys(their_inform))
        assert [(part.dtype, part.shape) for part in ours] == [(part.dtype, part.shape) for part in theirs]
        if judge.residuals(qp, *their_point).obj == pytest.approx(judge.residuals(qp, *point).obj, rel=1e-3):
            agreed.add(package)
    assert len(agreed) == len(FAMILY)


def test_keys_defaults_and_answers(tmp_path):
    require_module("galahad")
    answers, agreed = original_answers(tmp_path / "answers"), 0
    compare_the_family({seed: answers.pop(seed) for seed in list(answers) if seed >= GENERAL_CASES})
    assert len(answers) >= 200
    for seed, (defaults, theirs, their_inform) in answers.items():
        name, qp, schemes = seeded_case(seed)
        ours, inform = call(getattr(gx, name), qp, schemes=schemes)
        assert getattr(gx, name).initialize() == defaults
        assert keys(inform) == keys(their_inform)
        assert [(part.dtype, part.shape) for part in ours] == [(part.dtype, part.shape) for part in theirs]
        our_residuals, their_residuals = (judge.residuals(qp, answer[0], *answer[2:4]) for answer in (ours, theirs))
        assert (inform["status"], inform["obj"]) == (0, pytest.approx(our_residuals.obj))
        assert our_residuals.relative <= 1e-8
        if their_residuals.relative <= 1e-5:  # otherwise the judge has shown the original to be the one that is wrong
            assert our_residuals.obj == pytest.approx(their_residuals.obj, rel=1e-3, abs=1e-3)
            agreed += 1
    print(f"{len(answers)} answers from the original, of which {agreed} are accurate and agree")
    assert agreed >= 100
