"""What a batch solve returns."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from ..model.result import Residuals, Result
from ..model.types import Floats, Sides, Vector


@dataclass(frozen=True, repr=False, eq=False)
class BatchResult:
    """The fields of a `Result`, each with a leading batch axis; indexing gives one member's `Result`.

    `x`, `c`, `y`, `z`, `x_stat`, `c_stat` and `obj` are arrays of the caller's kind. The other fields,
    and those of `residuals`, are NumPy arrays. `timings` is for the whole batch.
    """

    x: Floats
    c: Floats
    y: Floats
    z: Floats
    x_stat: Sides
    c_stat: Sides
    obj: Floats
    status: Vector
    success: Vector
    message: Vector
    method: Vector
    iterations: Vector
    residuals: Residuals
    certificate: Vector
    timings: dict[str, float]

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, member: int) -> Result:
        k = range(len(self))[operator.index(member)]
        return Result(
            x=self.x[k, :],
            c=self.c[k, :],
            y=self.y[k, :],
            z=self.z[k, :],
            x_stat=self.x_stat[k, :],
            c_stat=self.c_stat[k, :],
            obj=float(self.obj[k]),
            status=self.status[k],
            message=self.message[k],
            method=self.method[k],
            iterations=int(self.iterations[k]),
            residuals=Residuals(*(float(part[k]) for part in self.residuals)),  # type: ignore[index]
            certificate=self.certificate[k],
            timings=self.timings,
        )

    def __iter__(self) -> Iterator[Result]:
        return map(self.__getitem__, range(len(self)))

    def __repr__(self) -> str:
        counts = "".join(f", {status}={count}" for status, count in Counter(self.status).most_common())
        return f"BatchResult(members={len(self)}{counts})"
