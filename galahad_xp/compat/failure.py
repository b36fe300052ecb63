"""GALAHAD's status codes."""

from __future__ import annotations

from enum import IntEnum


class Code(IntEnum):
    SUCCESS = 0
    ALLOCATION = -1
    RESTRICTION = -3
    CROSSED_BOUNDS = -4
    INFEASIBLE = -5
    UNBOUNDED = -7
    ANALYSIS = -9
    FACTORIZATION = -10
    SOLVE = -11
    NOT_DEFINITE = -15
    ILL_CONDITIONED = -16
    TINY_STEP = -17
    ITERATION_LIMIT = -18
    TIME_LIMIT = -19
    UPPER_ENTRY = -23
    NOT_YET_SOLVED = -25
    UNKNOWN_SOLVER = -26
    SCALING = -61
    PRESOLVE = -62


class Failure(Exception):
    """It becomes a warning and a status, and never reaches the caller."""

    def __init__(self, code: int, message: str) -> None:
        super().__init__(message)
        self.code = code
