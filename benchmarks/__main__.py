"""Run the benchmarks, and write their tables and plots into the manual and the README."""

import argparse
import importlib.metadata
import os
import platform
import re
import shutil
import subprocess
import sys
from pathlib import Path

from . import report

ROOT = Path(__file__).parents[1]
BENCHMARKS = (
    *("maros_meszaros", "small", "first_call", "large", "first_order", "least_squares", "sequences", "control"),
    *("batch", "gradients", "active_set", "search", "gpu_setup", "quality"),
)
_PACKAGES = ("numpy", "scipy", "piqp", "clarabel", "daqp", "moreau", "galahad-optrove", "cvxpy")


def describe_machine() -> None:
    about = Path("/proc/cpuinfo")
    models = re.findall(r"model name\s*: (.*)", about.read_text()) if about.exists() else []
    machine = f"{models[0] if models else platform.machine()}, {os.cpu_count()} cores, {platform.system()}"
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in _PACKAGES)
    report.block("machine", f"- {machine}, Python {platform.python_version()}\n- {versions}")


def rewrite(page: Path, pattern: str, text: str) -> None:
    new, count = re.subn(pattern, lambda _: text, page.read_text(encoding="utf-8"))
    if count != 1:
        sys.exit(f"{page.name} must have one place that matches {pattern}")
    page.write_text(new, encoding="utf-8")


def publish(results: Path, root: Path) -> None:
    for path in sorted(results.iterdir()):
        if path.suffix == ".png":
            shutil.copy(path, root / "docs")
        elif path.suffix == ".row":
            row = path.read_text(encoding="utf-8")
            rewrite(root / "README.md", rf"(?m)^{re.escape(row.partition(' | ')[0])} \|.*", row)
        elif path.suffix == ".md":
            opening, closing = f"<!-- {path.stem} -->", "<!-- end -->"
            filled = f"{opening}\n\n{path.read_text(encoding='utf-8')}\n\n{closing}"
            rewrite(root / "docs/benchmarks.md", f"(?s){opening}.*?{closing}", filled)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)} (default all)")
    names = parser.parse_args().names or BENCHMARKS
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {min(unknown)}")
    failed = []
    for name in names:
        shutil.rmtree(report.RESULTS, ignore_errors=True)
        describe_machine()
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], cwd=ROOT).returncode:
            failed.append(name)
        else:
            publish(report.RESULTS, ROOT)
    if failed:
        sys.exit(f"these failed, and their tables are as they were: {', '.join(failed)}")


if __name__ == "__main__":
    main()
