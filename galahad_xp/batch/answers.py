"""The answers of a batch, filled in as they come."""

from __future__ import annotations

import time

import numpy as np

from ..backends.base import Backend
from ..methods.report import Estimate
from ..model.arrays import Origin
from ..model.result import SOLVED, Certificate, Residuals, Result, Status
from ..model.types import Array, Vector
from ..verify.solution import MemberVerdicts
from .result import BatchResult

_VECTORS = ("values", "multipliers", "sides")
_NOTES = ("status", "message", "method", "certificate", "iterations", "objective", "residuals")


class Answers:
    """The vectors stay on the `home` backend: the GPU if the caller's data is there, and otherwise the host."""

    def __init__(self, count: int, n: int, m: int, home: Backend) -> None:
        self._n = n
        self._home = home
        self._started = time.perf_counter()
        # Zeros leave each page to be touched first by the thread that fills it.
        self.values, self.multipliers, self.sides = (
            home.xp.zeros((count, n + m), dtype=kind, device=home.device)
            for kind in (home.xp.float64, home.xp.float64, home.xp.int32)
        )
        self.status, self.message, self.method, self.certificate = (np.full(count, None) for _ in range(4))
        self.iterations = np.zeros(count, np.int64)
        self.objective = np.full(count, np.nan)
        self.residuals = np.full((count, len(Residuals._fields)), np.inf)

    def keep_proved(
        self, places: Vector, backend: Backend, verdicts: MemberVerdicts, f: Vector, iterations: Vector, method: str
    ) -> None:
        """Keep those of a chunk's members that were proved."""
        proved, measures = verdicts.proved, verdicts.measures
        kept = places[proved]
        if not kept.size:
            return
        chosen = None if kept.size == places.size else backend.upload(np.flatnonzero(proved))
        is_run = kept[-1] - kept[0] == kept.size - 1 and (kept[1:] > kept[:-1]).all()
        where = slice(kept[0], kept[-1] + 1) if is_run else kept
        at_home = where if is_run else self._home.upload(kept)
        for name in _VECTORS:
            vectors: Array = getattr(verdicts, name)
            if chosen is not None:
                vectors = backend.xp.take(vectors, chosen, axis=0)
            getattr(self, name)[at_home] = vectors if backend is self._home else backend.download(vectors)
        for column, name in enumerate(Residuals._fields):
            self.residuals[where, column] = getattr(measures, name)[proved]
        self.objective[where] = (measures.objective + f)[proved]
        self.iterations[where] = iterations[proved]
        self.message[where] = _boxed(SOLVED)
        self.method[where] = _boxed(method)
        self.status[where] = _boxed(verdicts.status)

    def on_host(self, places: Vector) -> list[Vector]:
        """These members' values, multipliers and sides."""
        home = self._home
        return [home.download(home.xp.take(getattr(self, name), home.upload(places), axis=0)) for name in _VECTORS]

    def keep_result(self, k: int, result: Result) -> None:
        upload = self._home.upload
        self.values[k] = upload(np.concatenate([result.x, result.c]))
        self.multipliers[k] = upload(np.concatenate([result.z, result.y]))
        self.sides[k] = upload(np.concatenate([result.x_stat, result.c_stat]))
        self.residuals[k] = result.residuals
        self.objective[k] = result.obj
        self.iterations[k] = result.iterations
        self.message[k] = result.message
        self.method[k] = result.method
        self.certificate[k] = result.certificate
        self.status[k] = result.status

    def keep_part(self, start: int, part: Answers) -> None:
        where = slice(start, start + part.status.size)
        for name in _VECTORS:
            getattr(self, name)[where] = self._home.upload(getattr(part, name))
        for name in _NOTES:
            getattr(self, name)[where] = getattr(part, name)

    def abandon_the_rest(self, status: Status) -> None:
        unreached = np.array([found is None for found in self.status])
        self.status[unreached] = _boxed(status)
        self.method[unreached] = "none"
        self.objective[unreached] = np.nan
        self.message[unreached] = _boxed("The batch stopped before this member was solved. Solve it again.")

    def estimate(self, k: int) -> Estimate:
        """How a member that was solved stands."""
        residuals = Residuals(*self.residuals[k].tolist())
        return Estimate(0.0, float(self.objective[k]), residuals.primal, residuals.dual, residuals.gap)

    def result(self, origin: Origin) -> BatchResult:
        n, convert = self._n, origin.convert
        for k in np.flatnonzero(self.certificate):
            proof: Certificate = self.certificate[k]
            y, z, x, ray = (None if part is None else convert(part) for part in (proof.y, proof.z, proof.x, proof.ray))
            self.certificate[k] = Certificate(y, z, x, ray, proof.crossed)
        return BatchResult(
            x=convert(self.values[:, :n]),
            c=convert(self.values[:, n:]),
            y=convert(self.multipliers[:, n:]),
            z=convert(self.multipliers[:, :n]),
            x_stat=convert(self.sides[:, :n]),
            c_stat=convert(self.sides[:, n:]),
            obj=convert(self.objective),
            status=self.status,
            success=(self.status == _boxed(Status.OPTIMAL)) | (self.status == _boxed(Status.LOCALLY_OPTIMAL)),
            message=self.message,
            method=self.method,
            iterations=self.iterations,
            residuals=Residuals(*self.residuals.T),
            certificate=self.certificate,
            timings={"total": time.perf_counter() - self._started},
        )


def _boxed(value: object) -> Vector:
    """NumPy would turn a bare string, or a Status, into a new plain string for each member."""
    box = np.empty((), object)
    box[()] = value
    return box
