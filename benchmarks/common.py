"""Timing, tables, and running a measurement in a process of its own."""

import multiprocessing
import os
import platform
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any


def best_time(function: Callable[[], Any], patience: float = 2.0) -> tuple[float, Any]:
    """The least seconds over as many runs as fit in `patience`, at most 30, and the answer."""
    times: list[float] = []
    while not times or (sum(times) + min(times) < patience and len(times) < 30):
        began = time.perf_counter()
        answer = function()
        times.append(time.perf_counter() - began)
    return min(times), answer


def peak_memory() -> int:
    """The most resident bytes that this process has held. Linux only."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def machine() -> str:
    info = Path("/proc/cpuinfo")
    names = (
        [line for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    processor = names[0].split(":")[1].strip() if names else platform.processor()
    return f"{os.cpu_count()} cores of {processor}, Python {platform.python_version()}"


def print_table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """As Markdown, a row at a time."""
    header = list(header)
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
