"""Carry out runs on a Dask cluster. Rows come back here, so workers need no shared disk."""

from collections import deque
from collections.abc import Generator
from concurrent.futures import CancelledError
from itertools import groupby
from typing import Any

from torchsponge.diagnostics import require, warn
from torchsponge.experiments.folder import library_versions
from torchsponge.experiments.grid import Row, Run
from torchsponge.experiments.measure import GraphCache, failure, measure
from torchsponge.support.workers import check_workers, connect

# Enough to spread the cost of drawing a graph; few enough that a lost task is cheap.
_RUNS_PER_TASK = 8
# Keeps some thousand workers busy without handing the scheduler a whole huge sweep.
_TASKS_IN_FLIGHT = 4096


def run_on_dask(runs: list[Run], address: str) -> Generator[Row, None, None]:
    """Yield a row for each run, as it finishes. Dask moves a lost worker's tasks to another."""
    dask = require("distributed", package="'dask[distributed]'", purpose="A sweep on a scheduler")
    with connect(address) as client:
        try:
            _check_workers(client)
            suspects = yield from _gather(dask, client, _tasks(runs))
            # Dask blames all tasks that a dying worker held, so each run is tried again on its own.
            for run in suspects:
                if (yield from _gather(dask, client, [[run]])):
                    yield failure(run, "each Dask worker that took this run died")
        except (CancelledError, OSError) as error:
            raise ConnectionError(
                f"lost the Dask scheduler at {address}; finished runs are kept, "
                "so repeat the command once it is back"
            ) from error


def _gather(dask: Any, client: Any, tasks: list[list[Run]]) -> Generator[Row, None, list[Run]]:
    """Yield the tasks' rows, and return the runs that Dask gave up because their workers died."""
    waiting, abandoned = deque(tasks), []
    submitted: dict[Any, list[Run]] = {}
    finished = dask.as_completed(loop=client.loop)
    while waiting or submitted:
        while waiting and len(submitted) < _TASKS_IN_FLIGHT:
            task = waiting.popleft()
            future = client.submit(_measure_all, tuple(task), pure=False, priority=-task[0].number)
            submitted[future] = task
            finished.add(future)
        future = next(finished)
        task = submitted.pop(future)
        try:
            yield from future.result()
        except dask.KilledWorker:
            abandoned += task
    return abandoned


def _tasks(runs: list[Run]) -> list[list[Run]]:
    graphs = [list(group) for _, group in groupby(runs, Run.graph_key)]
    return [
        group[start : start + _RUNS_PER_TASK]
        for group in graphs
        for start in range(0, len(group), _RUNS_PER_TASK)
    ]


def _measure_all(runs: tuple[Run, ...]) -> list[Row]:
    cache = GraphCache()
    return [measure(run, cache) for run in runs]


def _check_workers(client: Any) -> None:
    check_workers(client)
    if max(client.nthreads().values(), default=1) > 1:
        warn(
            "A Dask worker does one run at a time, whatever its threads. To use all cores, "
            "start the workers with --nthreads 1 --nworkers CORES."
        )
    here = library_versions()
    for worker, there in client.run(library_versions, on_error="return").items():
        if isinstance(there, ImportError):
            raise ValueError(
                f"the Dask worker {worker} lacks a library ({there}); install it there"
            )
        if isinstance(there, dict) and there != here:
            names = ", ".join(f"{name} {there[name]}" for name in here if there[name] != here[name])
            warn(
                f"The Dask worker {worker} has other versions ({names}), which may change results."
            )
