"""Timing, and tables that replace their earlier selves in the manual."""

import os
import platform
import re
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from llvmlite import binding

DOCS = Path(__file__).parent.parent / "docs"


def seconds(call: Callable[[], object], clock: Callable[[], float] = time.perf_counter) -> float:
    start = clock()
    call()
    return clock() - start


def best_of(rounds: int, *calls: Callable[[], object]) -> list[float]:
    """The calls take turns, so that a busy moment on the machine favours none."""
    times = [[seconds(call) for call in calls] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(cells: Iterable[object]) -> str:
        texts = (f"{cell:z.2f}" if isinstance(cell, float) else str(cell) for cell in cells)
        return f"| {' | '.join(texts)} |"

    return "\n".join([line(header), line(["---"] * len(header)), *map(line, rows)])


def publish(name: str, text: str) -> None:
    """Print `text`, and put it between the marks called `name`, if a page has them."""
    print(f"\n{text}\n", flush=True)
    marks = re.compile(f"(<!-- {name} -->\n).*?(<!-- end -->)", re.S)
    for page in DOCS.glob("*.md"):
        old = page.read_text(encoding="utf-8")
        if marks.search(old):
            page.write_text(
                marks.sub(lambda found: f"{found[1]}{text}\n{found[2]}", old), encoding="utf-8"
            )
            return
    print(f"The manual does not show {name!r}.")


def publish_machine() -> None:
    vectors = "with" if binding.get_host_cpu_features().get("avx512f") else "without"
    publish(
        "machine",
        "The times were taken on "
        f"{os.cpu_count()} cores of the CPU {binding.get_host_cpu_name()}\n({platform.machine()}, "
        f"{vectors} AVX-512), with {platform.system()} and Python {platform.python_version()}.",
    )
