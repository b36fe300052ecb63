"""`doctor`'s child process, with checks that go wrong."""

import os
import signal
import sys

import numpy as np

from galahad_xp.cli import checks

CHECKS = {
    "a crash": lambda _device: os.kill(os.getpid(), signal.SIGKILL),
    "a wrong answer": lambda device: np.array([float(device == "cpu")]),
    "a right answer": lambda _device: np.ones(1),
}


def timed_checks():
    return list(CHECKS.items())[-1:]


if __name__ == "__main__":
    checks.checks, checks.timed_checks = CHECKS.items, timed_checks
    checks.main(sys.argv[1:])
