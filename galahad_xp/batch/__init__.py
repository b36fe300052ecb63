"""Solve many related problems in one call."""

from __future__ import annotations

from typing import Any

from ..model.options import Options, check_count, check_number
from .result import BatchResult

_MEMORY_LIMIT = 2**28


def solve_batch(
    H: Any,
    g: Any = None,
    A: Any = None,
    c_l: Any = None,
    c_u: Any = None,
    x_l: Any = None,
    x_u: Any = None,
    f: Any = 0.0,
    *,
    memory_limit: float = _MEMORY_LIMIT,
    progress: bool | None = None,
    executor: Any = None,
    part_size: int | None = None,
    **options: Any,
) -> BatchResult:
    """Solve a batch of problems of one shape. Each member gets its own verified status.

    Parameters
    ----------
    H, g, A, c_l, c_u, x_l, x_u, f
        As for `solve`, or with a leading batch axis. H and A may also be lists of matrices.
    memory_limit : float, default 256 MiB
        The bytes of working memory that the chunks may take, beyond inputs and outputs.
    progress : bool, optional
        Show a progress bar on standard error. By default, if that is a terminal.
    executor : dask.distributed.Client or concurrent.futures.Executor, optional
        Its workers get `part_size` members at a time, and the shared data once.
    **options
        As for `solve`. `time_limit` is for the whole batch, `threads` defaults to every core, and
        `start` may be an earlier batch's result or have a batch axis.
    """
    from .local import solve_here
    from .members import Members
    from .progress import ProgressBar
    from .remote import solve_elsewhere

    check_number("memory_limit", memory_limit)
    if part_size is not None:
        check_count("part_size", part_size, 1)
    start = options.pop("start", None)
    chosen, members = Options.from_keywords(options), Members.of(H, g, A, c_l, c_u, x_l, x_u, f, start)
    if members.float32:
        chosen = chosen.for_float32_data()
    with ProgressBar(members.count, progress) as bar:
        if executor is None:
            return solve_here(members, chosen, memory_limit, bar.advance).result(members.origin)
        return solve_elsewhere(executor, members, chosen, memory_limit, part_size, bar.advance).result(members.origin)
