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

# Enough to spread the cost of drawing a graph; few enough that a lost task is cheap.
_RUNS_PER_TASK = 8
# Keeps some thousand workers busy without handing the scheduler a whole huge sweep.
_TASKS_IN_FLIGHT = 4096


def run_on_dask(runs: list[Run], address: str) -> Generator[Row, None, None]:
    """Yield a row for each run, as it finishes. Dask moves a lost worker's tasks to another."""
    dask = require("distributed", package="'dask[distributed]'", purpose="A sweep on a scheduler")
    waiting = deque(_tasks(runs))
    with _connect(dask, address) as client:
        _check_workers(client)
        submitted: dict[Any, list[Run]] = {}
        finished = dask.as_completed(loop=client.loop)
        while waiting or submitted:
            try:
                while waiting and len(submitted) < _TASKS_IN_FLIGHT:
                    task = waiting.popleft()
                    future = client.submit(
                        _measure_all, tuple(task), pure=False, priority=-task[0].number
                    )
                    submitted[future] = task
                    finished.add(future)
                future = next(finished)
                task = submitted.pop(future)
                rows = future.result()
            except dask.KilledWorker:
                if len(task) > 1:  # Find the run to blame, and spare the others.
                    waiting.extend([run] for run in task)
                else:
                    yield failure(task[0], "each Dask worker that took this run died")
            except (CancelledError, OSError) as error:
                raise ConnectionError(
                    f"lost the Dask scheduler at {address}; finished runs are kept, "
                    "so repeat the command once it is back"
                ) from error
            else:
                yield from rows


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


def _connect(dask: Any, address: str) -> Any:
    try:
        return dask.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"cannot reach a Dask scheduler at {address} ({error}); "
            "start one with `dask scheduler`, and pass the address that it prints"
        ) from error


def _check_workers(client: Any) -> None:
    threads = client.nthreads()
    if not threads:
        warn("The Dask scheduler has no workers yet. The sweep waits for them.")
    elif max(threads.values()) > 1:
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
