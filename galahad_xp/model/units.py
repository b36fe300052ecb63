"""The units in which a problem is measured."""

from __future__ import annotations

from typing import NamedTuple

from .types import Vector

# An entry below this share of the largest in its row is rounding dust. That leaves room for columns in unlike units.
DUST_SHARE = 1e-12
# A whole row of dust, or a bound, looks just like data in other units, so it must be this small in the user's own.
DUST_SIZE = 1e-14
# A variable that is held this far from 0 may get a unit of its own, along with those within this share of it.
FAR_VALUE = 1e6
FAR_GROUP = 1e-3


class Units(NamedTuple):
    """A unit for each term of the stacked (x, Ax), and one for the objective.

    In a problem's natural units its entries are about 1, and so is its likely solution. Units that only
    balance the entries, and say nothing of the solution, have a `solution_size` of 0.
    """

    terms: Vector
    objective: float
    solution_size: float = 1.0

    def of_terms(self, kept: Vector) -> Units:
        return Units(self.terms[kept], self.objective, self.solution_size)
