"""Carry out runs in worker processes on this machine.

The standard pools fail all their tasks when one process dies, and leave their workers behind when
the parent is killed. Here a crash costs one run, and workers end with their parent.
"""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator
from contextlib import suppress
from itertools import groupby
from multiprocessing.connection import Connection, wait

from torchsponge.experiments.grid import Row, Run
from torchsponge.experiments.measure import GraphCache, failure, measure

_READY = "ready"


def run_locally(runs: list[Run], workers: int) -> Generator[Row, None, None]:
    """Yield a row for each run, as it finishes."""
    graphs = deque(deque(group) for _, group in groupby(runs, Run.graph_key))
    pool = [_Worker() for _ in range(min(workers, len(runs)))]
    crashed: set[int] = set()
    try:
        for worker in pool:
            worker.start()
        while busy := [worker for worker in pool if worker.run or not worker.is_ready]:
            answered = wait([worker.connection for worker in busy])
            for worker in (worker for worker in busy if worker.connection in answered):
                run = worker.run
                if (answer := worker.receive()) is not None:
                    if isinstance(answer, dict):
                        yield answer
                    worker.take_next(graphs, pool)
                    continue
                exit_code = worker.stop()
                if run is None:
                    raise ChildProcessError(
                        f"a worker ended with exit code {exit_code} while starting. In a script, "
                        'call run_sweep under `if __name__ == "__main__":`'
                    )
                # One death may have come from outside; a second is the run's own doing.
                if run.number in crashed:
                    yield failure(run, f"the worker died twice (exit code {exit_code})")
                else:
                    crashed.add(run.number)
                    worker.queue.appendleft(run)
                worker.start()
    finally:
        for worker in pool:
            worker.stop()


class _Worker:
    """A process, the run that it has in hand, and the runs left on the same graph."""

    connection: Connection

    def __init__(self) -> None:
        self.queue: deque[Run] = deque()
        self.run: Run | None = None
        self.is_ready = False
        self._process: multiprocessing.process.BaseProcess | None = None

    def start(self) -> None:
        # A forked child of a process that has used OpenMP can hang.
        context = multiprocessing.get_context("spawn")
        self.connection, far_end = context.Pipe()
        process = context.Process(target=_serve, args=(far_end,), daemon=True)
        process.start()
        far_end.close()
        self._process, self.run, self.is_ready = process, None, False

    def receive(self) -> Row | str | None:
        """The worker's answer, or None if it has died."""
        try:
            answer = self.connection.recv()
        except (EOFError, OSError):
            return None
        self.run, self.is_ready = None, True
        return answer

    def take_next(self, graphs: deque[deque[Run]], pool: list["_Worker"]) -> None:
        """Stay on one graph, so that it is drawn once; at the very end, help the others."""
        if not self.queue and graphs:
            self.queue = graphs.popleft()
        if queue := self.queue or max((worker.queue for worker in pool), key=len):
            self.run = queue.popleft()
            with suppress(OSError):  # If it has just died, receive() will tell.
                self.connection.send(self.run)

    def stop(self) -> int | None:
        process, self._process = self._process, None
        if process is None:
            return None
        process.kill()
        process.join()
        self.connection.close()
        return process.exitcode


def _serve(connection: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle.
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    cache = GraphCache()
    with suppress(EOFError, ConnectionError):
        connection.send(_READY)
        while True:
            connection.send(measure(connection.recv(), cache))


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
