"""Solve many related problems in one call."""

from __future__ import annotations

from typing import Unpack

from ..model.memory import DefaultLimit
from ..model.options import Options, OptionsBesideStart, check_count, check_number
from ..model.result import Result
from ..model.types import Data
from .result import BatchResult

_MEMORY_LIMIT = DefaultLimit(2**28)


def solve_batch(
    H: Data,
    g: Data = None,
    A: Data = None,
    c_l: Data = None,
    c_u: Data = None,
    x_l: Data = None,
    x_u: Data = None,
    f: Data = 0.0,
    *,
    memory_limit: float = _MEMORY_LIMIT,
    progress: bool | None = None,
    executor: object = None,
    part_size: int | None = None,
    start: Data | Result | BatchResult = None,
    **options: Unpack[OptionsBesideStart],
) -> BatchResult:
    """Solve a batch of problems of one shape. Each member gets its own verified status.

    Parameters
    ----------
    H, g, A, c_l, c_u, x_l, x_u, f
        As for `solve`, or with a leading batch axis. H and A may also be lists of matrices.
    memory_limit : float, default 256 MiB
        The bytes of working memory that the chunks may take, beyond inputs and outputs. On a GPU the default is a
        quarter of what is free.
    progress : bool, optional
        Show a progress bar on standard error. By default, if that is a terminal.
    executor : dask.distributed.Client or concurrent.futures.Executor, optional
        Its workers get `part_size` members at a time, and the shared data once.
    start : optional
        An earlier batch's result, one `Result` for all, or points, with or without a batch axis.
    **options
        As for `solve`. `time_limit` is for the whole batch, and `threads` defaults to every core.
    """
    from .local import solve_here
    from .members import Members
    from .progress import ProgressBar
    from .remote import solve_elsewhere
    from .starts import check_start

    check_number("memory_limit", memory_limit)
    if part_size is not None:
        check_count("part_size", part_size, 1)
    members = Members.of(H, g, A, c_l, c_u, x_l, x_u, f, start)
    check_start(members, 0)
    chosen = members.suited(Options.from_keywords(options))
    with ProgressBar(members.count, progress) as bar:
        if executor is None:
            return solve_here(members, chosen, memory_limit, bar.advance).result(members.origin)
        return solve_elsewhere(executor, members, chosen, memory_limit, part_size, bar.advance).result(members.origin)
