"""Run a sweep from its config to its figures, going on from whatever its folder holds."""

import os
import sys
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from tqdm import tqdm

from torchsponge.experiments.bundled import find_config
from torchsponge.experiments.config import load_config, resolve_config
from torchsponge.experiments.folder import (
    FIGURES,
    SUMMARY,
    ResultsTable,
    check_belongs,
    locked,
    read_results,
    write_manifest,
)
from torchsponge.experiments.grid import Run, cells, plan
from torchsponge.experiments.local import run_locally
from torchsponge.experiments.remote import run_on_dask
from torchsponge.experiments.summary import gather, summary_table
from torchsponge.io.atomic import atomic_path
from torchsponge.support.checks import whole_number
from torchsponge.support.docstrings import documented

if TYPE_CHECKING:
    import pandas as pd


class RunCount(NamedTuple):
    graphs: int
    methods: int
    repetitions: int
    done: int


@documented()
def run_sweep(
    config: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    retry_failed: bool = False,
    progress: bool = True,
) -> "pd.DataFrame":
    """Do the runs of `config` that the folder `out` lacks, draw the figures, and return all rows.

    A run that fails has its reason in the column `error`. Workers are new processes, so a script
    must call this under `if __name__ == "__main__":`.

    Args:
        config: Path of a TOML config or of a sweep folder's config.json; or the name of a bundled
            config, such as "quick".
        out: The sweep's folder, which is created if need be.
        workers: Local processes, of one thread each. By default, one for each usable core.
        scheduler: Address of a Dask scheduler, whose workers then do the runs.
        retry_failed: Also repeat the runs that are recorded as failed.
        progress: Show a progress bar on standard error.

    Examples:
        >>> table = run_sweep("quick", "quick", workers=2)  # doctest: +SKIP
    """
    from torchsponge.experiments.figures import save_figures

    if workers is not None:
        whole_number("workers", workers, least=1)
        if scheduler is not None:
            raise ValueError("give workers or scheduler, not both: a Dask cluster has its workers")
    resolved, folder = load_config(find_config(config)), Path(out)
    runs = plan(resolved)
    with locked(folder):
        check_belongs(folder, resolved, resolve_config)
        table = ResultsTable(folder, runs)
        if retry_failed:
            table.forget_failures()
        missing = [run for run in runs if run.number not in table.rows]
        write_manifest(folder, resolved, adds_rows=bool(missing))
        table.rewrite()
        if missing:
            _fill(table, missing, workers, scheduler, progress)
            table.rewrite()
        results = gather(runs, table.rows)
        with atomic_path(folder / SUMMARY) as path:
            summary_table(results).to_csv(path, index=False)
        save_figures(resolved, results, folder / FIGURES)
        return read_results(folder)


def count_runs(
    config: str | os.PathLike[str], out: str | os.PathLike[str] | None, retry_failed: bool
) -> RunCount:
    """Check the config and the folder, and change nothing."""
    resolved, done = load_config(find_config(config)), 0
    if out is not None:
        check_belongs(Path(out), resolved, resolve_config)
        table = ResultsTable(Path(out), plan(resolved))
        if retry_failed:
            table.forget_failures()
        done = len(table.rows)
    graphs, methods = (len(cells(resolved[section])) for section in ("graphs", "methods"))
    return RunCount(graphs, methods, resolved["repetitions"], done)


def _fill(
    table: ResultsTable, runs: list[Run], workers: int | None, scheduler: str | None, progress: bool
) -> None:
    from joblib import cpu_count  # Unlike os.cpu_count, it heeds affinity and container quotas.

    if scheduler is None:
        rows = run_locally(runs, workers or cpu_count())
    else:
        rows = run_on_dask(runs, scheduler)
    done, failed = len(table.rows), 0
    bar = tqdm(
        total=done + len(runs),
        initial=done,
        unit="run",
        disable=not progress,
        smoothing=0,  # Runs differ widely in cost, so the latest say little about the time left.
        miniters=1,
        mininterval=0.1 if sys.stderr.isatty() else 10,  # A log keeps every update.
    )
    with closing(rows), bar:
        for row in rows:
            table.append(row)
            if row.get("error"):
                failed += 1
                bar.set_postfix(failed=failed, refresh=False)
            bar.update()
