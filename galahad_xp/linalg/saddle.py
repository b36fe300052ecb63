"""Saddle-point systems: choose a form from the structure, then regularise, factorise and refine."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from ..backends.device_qp import DeviceQP
from ..backends.fusion import Scalar, Vec, fused, peak
from ..backends.host import patterns
from ..backends.matrix import Matrix
from ..model.types import Namespace
from .errors import FactorizationError
from .forms import DenseAugmented, DenseColumnSchur, DenseRowSchur, Float32, Form, SparseAugmented, SparseSchur
from .iterative import IterativeSchur
from .refinement import Refinement

# Up to this order, pivoted LU, the most stable form, is as fast as a sparse one.
_SMALL_ORDER = 60
# With this share of its entries filled, a matrix is faster in BLAS than in a sparse code.
_DENSE_SHARE = 0.2
# Pivoted LU backs up a dense Schur form while it takes at most this many times the memory.
_BACKUP_GROWTH = 16

# The shift of the factorised diagonal, for data and solutions of size about 1.
_REGULARIZATION = 1e-10
# After a failure the shift grows by the first factor; each later factorisation takes back the second.
_GROWTH, _DECAY = 100.0, 10.0
_MOST_BOOST = 1e8
# Up to the first order, pivoted LU takes over when other forms cannot bear a smaller shift. Up to the second it costs
# more than a whole solve without it, so it waits until a method has failed.
_CHEAPLY_PIVOTED, _MOST_PIVOTED = 300, 1500
# Refinement aims at the system with this share of the shift, which keeps a singular one solvable.
_SHIFT_KEPT = 1e-6
# Factors count as unstable if they miss their own, shifted, system by this many times what is allowed.
_UNSTABLE = 100.0
# A solve this far within what is allowed suggests that one with the next factors will pass too.
_ACCURATE = 1e-2
# Factors in float32 are given up once refinement ends this many times short of what is asked.
_STALLED = 3.0
# Where stable factors leave refinement this many times short, the shift is in its way. On the rows, the variables or
# both, it then shrinks by this factor, down to this share.
_HELD_BACK = 10.0
_RELIEF, _LEAST_SHARE = 1e-3, 1e-15


def choose_forms(H: Matrix, qp: DeviceQP, A: Matrix | None = None, *, rough: bool = False) -> list[Callable[[], Form]]:
    """The form that suits the structure, followed by a more stable one to fall back on."""
    A = A or qp.A
    options, m, n = qp.options, qp.m, qp.n
    pivoted, augmented = partial(DenseAugmented, H, A), partial(SparseAugmented, H, A)
    wanted = options.linear_solver
    if wanted == "iterative":
        return [partial(IterativeSchur, H, A, qp.ledger)]
    dense = is_dense(H, A)
    if wanted == "augmented" or (wanted == "auto" and n + m <= _SMALL_ORDER):
        return [pivoted if dense or n + m <= _SMALL_ORDER else augmented]
    if H.is_diagonal and 0 < m < n and A.nnz >= _DENSE_SHARE * m * n:
        return [partial(DenseRowSchur, H, A), pivoted if (n + m) ** 2 <= _BACKUP_GROWTH * m * n else augmented]
    if dense:
        return [partial(DenseColumnSchur, H, A, rough=rough), pivoted if n + m <= _BACKUP_GROWTH * n else augmented]
    if wanted == "auto" and n < H.backend.sparse_schur_from:
        return [augmented]
    separable = patterns.separable_variables(H.host, A.host, options.tuning.max_column)
    if m and separable.exist and (wanted == "schur" or separable.worth_eliminating):
        return [partial(SparseSchur, H, A, separable.marks), augmented]
    return [augmented]


def is_dense(H: Matrix, A: Matrix) -> bool:
    m, n = A.shape
    return H.nnz + A.nnz >= _DENSE_SHARE * n * (n + m)


@fused
def _shift(
    xp: Namespace, diagonal: Vec, row: Vec, balance: Scalar, on_variables: float, on_rows: float
) -> tuple[Vec, Vec]:
    """The diagonal to factorise, and the one to refine against."""
    shift = xp.where(row > 0, -on_rows / balance, on_variables * balance)
    return diagonal + shift, diagonal + _SHIFT_KEPT * shift


@fused
def _left_by_the_shift(xp: Namespace, row: Vec, shift: Vec, solution: Vec, weights: Vec) -> tuple[Scalar, Scalar]:
    """The largest weighted residual that the shift causes on the variables, and on the rows."""
    residual = xp.abs(shift * solution * weights)
    return peak(xp, (1 - row) * residual), peak(xp, row * residual)


class SaddleSystem:
    """Solves ([H A'; A 0] + diag(d)) u = r for many d and r, where d >= 0 on variables and <= 0 on rows."""

    def __init__(self, qp: DeviceQP, H: Matrix | None = None, forms: list[Callable[[], Form]] | None = None) -> None:
        """`H` takes the place of the problem's own, and `forms` of those that the structure suggests."""
        self._row, self._backend = qp.terms.row, qp.backend
        self.serve(qp)
        self.products = qp.products if H is None else qp.backend.saddle_products(H, qp.A)
        self._boost = 1.0
        self._variable_share = self._row_share = 1.0
        self._may_relieve = True
        self._was_accurate = False
        self._insist = forms is None and qp.options.linear_solver != "iterative"
        self._forms = forms or choose_forms(H or qp.H, qp, rough=H is None and qp.convex)
        free_choice = self._insist and qp.options.linear_solver == "auto"
        self._last_resort = partial(IterativeSchur, H or qp.H, qp.A) if free_choice else None
        may_pivot = free_choice and _SMALL_ORDER < qp.size <= _MOST_PIVOTED
        self._pivoted = partial(DenseAugmented, H or qp.H, qp.A) if may_pivot else None
        self._may_pivot = may_pivot and qp.size <= _CHEAPLY_PIVOTED
        if self._insist and qp.options.precision == "float32":
            single = choose_forms((H or qp.H).in_float32(), qp, qp.A.in_float32())[0]
            self._forms.insert(0, lambda: Float32(single(), self._row, self._backend.xp))
        self._next_form()

    def serve(self, qp: DeviceQP) -> None:
        """Charge the work from now on to this problem, whose matrices must be the same."""
        self._ledger = qp.ledger
        self._factorizing, self._solving = qp.ledger.timing("factorize"), qp.ledger.timing("solve")

    @property
    def has_factors(self) -> bool:
        return not isinstance(self._form, IterativeSchur)

    def try_harder(self) -> None:
        """For a method that starts again after a failure."""
        if self._pivoted and not self._may_pivot:
            self._may_pivot = self._may_relieve = True

    @property
    def refined_solves_per_factorization(self) -> float:
        """With as much refinement as the last solve took."""
        return self._form.solves_per_factorization / self._refinement.solves

    def _next_form(self) -> None:
        try:
            with self._ledger.timing("analyse"):
                self._form = self._forms.pop(0)()
        except MemoryError as error:
            self._do_without_factors(error)

    def _do_without_factors(self, error: MemoryError) -> None:
        if self._last_resort is None:
            raise error
        self._form = self._last_resort(self._ledger)
        self._forms = []
        self._insist = False
        self._last_resort = None
        self._ledger.failed_phases.clear()

    def factorize(self, diagonal: Vec, balance: Scalar) -> None:
        """`balance` is the size of a multiplier over that of a variable; it splits the shift between them."""
        self._diagonal, self._balance = diagonal, balance
        if self._boost > 1:
            self._boost = max(1.0, self._boost / _DECAY)
        self._factorize()

    def _factorize(self) -> None:
        while True:
            size = self._boost * _REGULARIZATION
            self._shifted, self._target = _shift(
                self._backend,
                self._diagonal,
                self._row,
                self._balance,
                size * self._variable_share,
                size * self._row_share,
            )
            try:
                with self._factorizing:
                    solve = self._form.factorize(self._shifted)
            except MemoryError as error:
                self._do_without_factors(error)
                continue
            if solve is not None:
                self._refinement = Refinement(self._backend, self.products, self._target, solve)
                return
            self._strengthen()

    def _strengthen(self) -> None:
        relieved = min(self._variable_share, self._row_share) < 1
        if relieved and self._may_pivot and self._pivoted and not self._forms:
            self._forms.append(self._pivoted)
            self._pivoted = None
            self._boost = 1.0
        if self._forms:
            self._next_form()
        elif relieved:
            self._variable_share = self._row_share = 1.0
            self._may_relieve = False
        elif self._boost < _MOST_BOOST:
            self._boost *= _GROWTH
        else:
            raise FactorizationError

    def _relieve(self, solution: Vec, weights: Vec) -> bool:
        """Shrink the shift where it leaves a large residual. False if there is no such place, or no more to give."""
        backend = self._backend
        left = _left_by_the_shift(backend, self._row, self._shifted - self._target, solution, weights)
        on_variables, on_rows = backend.read(*left)
        relieve_rows = on_rows > _HELD_BACK and self._row_share > _LEAST_SHARE
        relieve_variables = on_variables > _HELD_BACK and self._variable_share > _LEAST_SHARE
        if relieve_rows:
            self._row_share *= _RELIEF
        if relieve_variables:
            self._variable_share *= _RELIEF
        return relieve_rows or relieve_variables

    def solve(self, rhs: Vec, weights: Vec, *, insist: bool = True) -> Vec:
        """A solution whose residual, times the weights, is at most 1, or as near to that as refinement gets.

        With `insist`, factors that prove unstable are replaced by stronger ones, and a shift that holds refinement
        back by a smaller one.
        """
        while True:
            with self._solving:
                solution, error = self._refinement.refined(rhs, weights)
            self._was_accurate = self._refinement.first_error <= _ACCURATE
            if error <= _STALLED:
                return solution
            if isinstance(self._form, Float32):
                self._strengthen()
            elif error <= _HELD_BACK or not insist or not self._insist or not self._adapt(rhs, weights, error):
                return solution
            self._factorize()

    def solve_roughly(self, rhs: Vec, weights: Vec) -> Vec:
        """`solve` without its check, if the last one needed no refinement, with room to spare."""
        if not self._was_accurate:
            return self.solve(rhs, weights)
        with self._solving:
            return self._refinement.solve(rhs)

    def _adapt(self, rhs: Vec, weights: Vec, error: float) -> bool:
        """Change the form or the shift, if either is why refinement ended with this error."""
        first = self._refinement.solve(rhs)
        own_error = self._refinement.error(rhs, weights, first, self._shifted)
        stable = isinstance(self._form, DenseAugmented) or _HELD_BACK * own_error < error
        if self._may_relieve and stable:
            return self._relieve(first, weights)
        if error <= _UNSTABLE or own_error <= _UNSTABLE:
            return False
        self._strengthen()
        return True

    def solve_once_refined(self, rhs: Vec) -> Vec:
        """A fixed amount of work, with no wait for the device, as a preconditioner needs."""
        solve = self._refinement.solve
        with self._solving:
            solution = solve(rhs)
            direct, adjoint = self.products(solution)
            return solution + solve(rhs - direct - adjoint - self._target * solution)
