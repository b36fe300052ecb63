"""The units in which a problem is measured."""

from __future__ import annotations

from typing import NamedTuple

from .types import Vector


class Units(NamedTuple):
    """A unit for each term of the stacked (x, Ax), and one for the objective.

    In a problem's natural units its entries are about 1, and so is its likely solution. Units that only
    balance the entries, and say nothing of the solution, have a `solution_size` of 0.
    """

    terms: Vector
    objective: float
    solution_size: float = 1.0
