"""Timing, memory and data helpers for the benchmarks."""

import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")


def timed(
    work: Callable[[], Result], repeats: int = 3, budget: float = 4.0
) -> tuple[float, Result]:
    """The best of up to `repeats` runs, stopping early once `budget` seconds are spent."""
    times = []
    while len(times) < repeats and sum(times) < budget:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_gib() -> float:
    """This process's largest resident size so far."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30


def in_new_process(function: Callable[..., Result], *arguments: object) -> Result:
    """Call `function` where the peak memory is its own."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def data_folder() -> Path | None:
    folder = os.environ.get("TORCHSPONGE_DATA")
    if not folder:
        print("Set TORCHSPONGE_DATA to run the part on real data.")
    return Path(folder) if folder else None
