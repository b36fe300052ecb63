"""Put a problem through the transforms that the options ask for."""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from ..model.arrays import is_scipy_sparse
from ..model.ledger import Ledger
from ..model.options import Options
from ..model.problem import QP
from ..model.types import Vector
from ..model.units import Units
from .auxiliary import stacked_farkas
from .chain import Chain
from .dependencies import DependentEqualities, contradiction_among_few_equalities
from .outliers import with_outliers_fixed
from .presolve import DominatedColumns, ParallelTerms, Reduction, RowActivity
from .scaling import Scaling
from .standard import StandardForm
from .strategies import Shift, strategy_units
from .substitution import Substitution, removable_share

# A fixed number of rounds keeps presolve linear in the size of the data.
_PRESOLVE_ROUNDS = 8
_REDUCTIONS: tuple[type[Reduction | Substitution], ...] = (Substitution, ParallelTerms, RowActivity, DominatedColumns)
# Unasked, presolve makes only the first two, which pay for a round on this many terms, if this share of them goes.
_UNASKED = _REDUCTIONS[:2]
_FEWEST_TERMS, _LEAST_SHARE = 10_000, 0.3

_Reduction = TypeVar("_Reduction", bound=Reduction | Substitution)


def _presolve_pays(qp: QP) -> bool:
    is_large_and_sparse = qp.lower.size >= _FEWEST_TERMS and is_scipy_sparse(qp.H) and is_scipy_sparse(qp.A)
    has_enough_rows = 2 * qp.m >= _LEAST_SHARE * qp.lower.size  # a row takes at most one variable with it
    return is_large_and_sparse and has_enough_rows and removable_share(qp) >= _LEAST_SHARE


class Pipeline:
    """`chain` leads to the transformed problem, whose terms are the user's `kept` ones, in `units`.

    `natural` are the user's problem's natural units for those terms. `standard` is the problem before presolve and
    scaling, on the terms `standard_kept`. `farkas` and `ray` are any evidence met on the way that there is no
    solution, in the user's terms.

    `earlier` is the pipeline of a problem with the same matrices and units, and both have the usual set-up. If the
    same terms are kept, its matrices are `reused`. `unasked` lets it presolve wherever that pays.
    """

    def __init__(
        self,
        qp: QP,
        natural: Units,
        options: Options,
        ledger: Ledger,
        earlier: Pipeline | None = None,
        *,
        unasked: bool = False,
    ) -> None:
        if options.presolve or options.remove_dependencies or options.scale is not bool(options.scale):
            qp = qp.on_host()  # these read every entry
        all_hard = qp.penalty is None
        self.chain = Chain(with_outliers_fixed(qp, natural) if all_hard else qp)
        self.kept = np.arange(qp.lower.size)
        self.farkas: Vector | None = None
        self.ray: Vector | None = None
        self.natural = natural
        self._options = options
        self._scaled_to: Units | None = None

        earlier_form = earlier.first_form if earlier else None
        self.first_form: StandardForm | None = self._standardize(earlier_form) if all_hard else None
        self.reused = self.first_form is not None and self.first_form.reused
        self.standard, self.standard_kept = self.chain.qp, self.kept
        if options.scale < 0:
            with ledger.timing("scale"):
                self._scale(-options.scale)
        is_left_open = unasked and options.presolve is None and options.method == "auto"
        self.is_presolved = all_hard and (options.presolve or (is_left_open and _presolve_pays(self.chain.qp)))
        if self.is_presolved:
            with ledger.timing("presolve"):
                self._presolve()
        if options.remove_dependencies and all_hard and self.chain.qp.n and self.chain.qp.m > 1:
            with ledger.timing("find_dependent"):
                ledger.least_pivot = self._reduce(DependentEqualities).least_pivot
        elif all_hard:
            self._note(contradiction_among_few_equalities(self.chain.qp, options), None)
        if options.scale > 0:
            with ledger.timing("scale"):
                self._scale(options.scale, earlier.chain.qp if earlier and self.reused else None)
        ledger.transformed = self.kept, self.units

    @property
    def units(self) -> Units:
        return self._scaled_to or Units(np.ones(self.kept.size), 1.0)

    def _allowed_now(self) -> Vector:
        return (self._options.tol_abs + self._options.tol_rel * self.natural.terms) / self.units.terms

    def _standardize(self, earlier: StandardForm | None = None) -> StandardForm:
        step = StandardForm(self.chain.qp, earlier)
        if step.qp.lower.size < self.kept.size:
            self._note_empty_rows(step.shortfall)
            self.kept = self.kept[step.kept]
            self.natural = self.natural.of_terms(step.kept)
            self._scaled_to = self._scaled_to and self._scaled_to.of_terms(step.kept)
        self.chain.append(step)
        return step

    def _note_empty_rows(self, shortfall: Vector) -> None:
        if not np.count_nonzero(shortfall):
            return
        excess = np.abs(shortfall) / self._allowed_now()[self.chain.qp.n :]
        if excess.max() > 1:
            worst = np.arange(excess.size) == excess.argmax()
            self._note(worst * np.sign(shortfall), None)

    def _presolve(self) -> None:
        is_asked = self._options.presolve
        for _ in range(_PRESOLVE_ROUNDS):
            before = self.chain.qp
            for reduction in _REDUCTIONS if is_asked else _UNASKED:
                if not self.chain.qp.n:
                    return
                self._reduce(reduction)
            if self.chain.qp is before or not (is_asked or _presolve_pays(self.chain.qp)):
                return

    def _reduce(self, reduction: type[_Reduction]) -> _Reduction:
        step = reduction(self.chain.qp, self._allowed_now())
        self._note(step.farkas, step.ray)
        if step.changed:
            self.chain.append(step)
            self._standardize()
        return step

    def _note(self, y: Vector | None, ray: Vector | None) -> None:
        if y is not None and self.farkas is None:
            self.farkas = self.chain.restore_farkas(stacked_farkas(self.chain.qp, y))
        if ray is not None and self.ray is None:
            self.ray = self.chain.restore_ray(ray)

    def _scale(self, strategy: bool | int, earlier: QP | None = None) -> None:
        if strategy is True:
            self._scaled_to = self.natural
        elif self.chain.qp.n:
            if strategy == 1:
                self.chain.append(Shift(self.chain.qp))
            self._scaled_to = strategy_units(self.chain.qp, strategy, self.natural.terms)
        self.chain.append(Scaling(self.chain.qp, self.units, earlier))
