"""`torchsponge sweep`: run a grid of experiments from a config."""

from pathlib import Path

import click


@click.command()
@click.argument("config", type=click.Path(path_type=Path))
@click.option(
    "--out",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder for the results. A sweep that was stopped there goes on.",
)
@click.option(
    "--workers",
    metavar="N",
    type=click.IntRange(min=1),
    help="Local processes, of one thread each.  [default: one for each core]",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
@click.option("--retry-failed", is_flag=True, help="Also repeat the runs recorded as failed.")
@click.option("--dry-run", is_flag=True, help="Check CONFIG and count its runs; write nothing.")
@click.option("--quiet", "-q", is_flag=True, help="Show no progress bar.")
def sweep(
    config: Path,
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    retry_failed: bool,
    dry_run: bool,
    quiet: bool,
) -> None:
    """Run a grid of random graphs, methods and repetitions.

    CONFIG is a TOML file, or the name of a bundled one: quick, noise, density, uneven, spectrum
    or tau, or a smaller form such as reduced/noise. DIR gets results.csv with a row for each run,
    summary.csv, config.json and figures/. The exit status is 1 if any run failed.
    """
    if out is None and not dry_run:
        raise click.UsageError("Give --out DIR for the results, or --dry-run to count the runs.")

    from torchsponge.experiments.sweep import count_runs, run_sweep

    if out is None or dry_run:
        graphs, methods, repetitions, done = count_runs(config, out, retry_failed)
        total = graphs * methods * repetitions
        click.echo(
            f"{total} runs = {graphs} graphs x {methods} methods x {repetitions} repetitions"
        )
        if done:
            click.echo(f"{done} done in {out}, {total - done} to go")
        return

    results = run_sweep(
        config,
        out,
        workers=workers,
        scheduler=scheduler,
        retry_failed=retry_failed,
        progress=not quiet,
    )
    errors = results["error"].dropna()
    unconverged = int((~results["converged"]).sum()) - len(errors)
    click.echo(
        f"{len(results)} runs in {out}: {len(errors)} failed, {unconverged} did not converge",
        err=True,
    )
    if len(errors):
        raise click.ClickException(
            f"run {errors.index[0]} failed with {errors.iloc[0].rstrip('.')}. "
            f"See the error column of {out / 'results.csv'}; --retry-failed repeats such runs."
        )
