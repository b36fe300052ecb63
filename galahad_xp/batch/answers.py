"""The answers of a batch, filled in as they come."""

from __future__ import annotations

import dataclasses
import time

import numpy as np

from ..backends.base import Backend
from ..backends.fusion import Vec
from ..driver.small import Checked
from ..model.arrays import Origin
from ..model.result import SOLVED, Certificate, Residuals, Result, Status
from ..model.types import Array, Vector
from .result import BatchResult

_NOTES = ("status", "message", "method", "certificate", "iterations", "numbers")


class Answers:
    """The vectors stay on the `home` backend: the GPU if the caller's data is there, and otherwise the host."""

    def __init__(self, count: int, n: int, m: int, home: Backend) -> None:
        self._n, self._home, self._started = n, home, time.perf_counter()
        self.values, self.multipliers = home.full((count, n + m), 0.0), home.full((count, n + m), 0.0)
        self.sides = home.xp.zeros((count, n + m), dtype=home.xp.int32, device=home.device)
        self.status, self.message, self.method, self.certificate = (np.full(count, None) for _ in range(4))
        self.iterations = np.zeros(count, np.int64)
        self.numbers = np.full((count, 1 + len(Residuals._fields)), np.inf)  # the objective, then the residuals

    def keep_checked(
        self, places: Vector, backend: Backend, checked: Checked, multipliers: Vec, f: Array, steps: Array, method: str
    ) -> Vector:
        """Keep the members that passed, and return which those are."""
        xp = backend.xp
        extras = f[:, None], xp.astype(steps, xp.float64)[:, None]
        passes, objective, *residuals, constant, count = backend.download(xp.concat([*checked[2:], *extras], axis=1)).T
        passed = (passes > 0) & (count >= 0)
        kept, chosen = places[passed], None if passed.all() else backend.upload(np.flatnonzero(passed))
        run = kept.size and kept[-1] - kept[0] == kept.size - 1
        where = slice(kept[0], kept[-1] + 1) if run else self._home.upload(kept)
        for store, vectors in (
            (self.values, checked.values),
            (self.multipliers, multipliers),
            (self.sides, checked.sides),
        ):
            vectors = vectors if chosen is None else xp.take(vectors, chosen, axis=0)
            store[where] = vectors if backend is self._home else backend.download(vectors)
        self.numbers[kept], self.iterations[kept] = (
            np.stack([objective + constant, *residuals], axis=1)[passed],
            count[passed],
        )
        self.status[kept], self.message[kept], self.method[kept] = (
            _boxed(Status.OPTIMAL),
            _boxed(SOLVED),
            _boxed(method),
        )
        return passed

    def keep_result(self, k: int, result: Result) -> None:
        pairs = (result.x, result.c), (result.z, result.y), (result.x_stat, result.c_stat)
        for store, pair in zip((self.values, self.multipliers, self.sides), pairs, strict=True):
            store[k] = self._home.upload(np.concatenate(pair))
        self.numbers[k], self.iterations[k] = (result.obj, *result.residuals), result.iterations
        self.message[k], self.method[k], self.certificate[k] = result.message, result.method, result.certificate
        self.status[k] = result.status

    def keep_part(self, start: int, part: Answers) -> None:
        where = slice(start, start + part.status.size)
        for name in ("values", "multipliers", "sides"):
            getattr(self, name)[where] = self._home.upload(getattr(part, name))
        for name in _NOTES:
            getattr(self, name)[where] = getattr(part, name)

    def abandon_the_rest(self, status: Status) -> None:
        unreached = np.array([found is None for found in self.status])
        self.status[unreached], self.method[unreached], self.numbers[unreached, 0] = _boxed(status), "none", np.nan
        self.message[unreached] = _boxed("The batch stopped before this member was solved. Solve it again.")

    def result(self, origin: Origin) -> BatchResult:
        n, convert = self._n, origin.convert
        x, c, z, y, x_stat, c_stat = (
            convert(store[:, part])
            for store in (self.values, self.multipliers, self.sides)
            for part in (slice(n), slice(n, None))
        )
        for k in np.flatnonzero(self.certificate):
            proof: Certificate = self.certificate[k]
            vectors = {name: convert(value) for name, value in vars(proof).items() if isinstance(value, np.ndarray)}
            self.certificate[k] = dataclasses.replace(proof, **vectors)
        success = (self.status == _boxed(Status.OPTIMAL)) | (self.status == _boxed(Status.LOCALLY_OPTIMAL))
        outcome = convert(self.numbers[:, 0].copy()), self.status, success, self.message, self.method, self.iterations
        timings = {"total": time.perf_counter() - self._started}
        return BatchResult(
            x, c, y, z, x_stat, c_stat, *outcome, Residuals(*self.numbers.T[1:]), self.certificate, timings
        )


def _boxed(value: object) -> Vector:
    """NumPy would turn a bare string, or a Status, into a new plain string for each member."""
    box = np.empty((), object)
    box[()] = value
    return box
