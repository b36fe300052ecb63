"""Tables for the manual. A benchmark prints each one, and leaves it in results/ for `python -m benchmarks`."""

import math
import statistics
from collections.abc import Iterable, Sequence
from pathlib import Path

RESULTS = Path(__file__).parent / "results"


def figure(value: float) -> str:
    """To two digits, or whole if it has more."""
    if not value or abs(value) >= 10:
        return f"{value:,.0f}"
    if abs(value) < 1e-4:
        return f"{value:.0e}"
    return f"{value:.{1 - math.floor(math.log10(abs(value)))}f}"


def mean(ratios: Iterable[float]) -> float:
    return statistics.geometric_mean(ratios)


def line(cells: Iterable[object]) -> str:
    return f"| {' | '.join(figure(cell) if isinstance(cell, float) else str(cell) for cell in cells)} |"


def result_file(name: str) -> Path:
    RESULTS.mkdir(exist_ok=True)
    return RESULTS / name


def block(name: str, text: str) -> None:
    """What stands between the page's comment of that name and the next `<!-- end -->`."""
    print(f"\n{text}\n", flush=True)
    result_file(f"{name}.md").write_text(text, encoding="utf-8")


def table(name: str, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    block(name, "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)]))


def headline(name: str, label: str, peers: str, one: Sequence[float], every: Sequence[float]) -> None:
    """The README's row with this label, from our time over the fastest peer's on one thread and on all."""
    losses = f"{sum(ratio > 1 for ratio in one)} of {len(one)}"
    row = line([label, peers, mean(one), mean(every), losses, float(max(one))])
    result_file(f"{name}.row").write_text(row, encoding="utf-8")
