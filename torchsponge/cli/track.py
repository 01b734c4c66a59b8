"""`torchsponge track`: from a table of series, or a file for each time, to lasting clusters."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from torchsponge.cli import console, output
from torchsponge.cli.cluster import ClusterFlags
from torchsponge.cli.flags import Flags, argument, command, flag
from torchsponge.cli.loading import load, load_table, usable_device
from torchsponge.cli.options import GraphInput, RunFlags
from torchsponge.cli.overview import check_picture_name, save_figure
from torchsponge.support.progress import report, shown_progress

if TYPE_CHECKING:
    import pandas as pd

    from torchsponge.graph import SignedGraph
    from torchsponge.track.history import History

_EXAMPLES = """\b
Examples:
  torchsponge track prices.csv --window 252 --step 21 --adjust beta -k 10 --plot flows.png
  torchsponge track 2019.csv 2020.csv 2021.csv --events events.csv -o clusters.csv
  torchsponge track votes_*.csv --rows series --returns raw
"""


class TrackFlags(Flags):
    later_files: tuple[str, ...] = argument(nargs=-1)
    window: int | None = flag("--window", "N", "For one table: the rows in a window.", type=int)
    step: int | None = flag("--step", "N", "The rows between windows (a quarter of one).", type=int)
    persistence: float = flag(
        "--persistence",
        "X",
        "From 0, for independent answers, to 1, at which no node moves (0.5).",
        default=0.5,
    )
    events: str | None = flag("--events", "FILE", "Save the births, deaths, splits and merges.")
    plot: str | None = flag("--plot", "FILE", "Save a picture of the flows between clusters.")


@command(_EXAMPLES)
def track(source: GraphInput, tracking: TrackFlags, flags: ClusterFlags, run: RunFlags) -> None:
    """Follow clusters through the windows of a table, or through several files.

    With --window, FILE is a table of series. Otherwise each file is one time, the oldest first, and
    is read as by `cluster`. Nodes are matched by name. The output has a row time,node,cluster for
    each node that is in a cluster, and a short history goes to standard error.
    """
    files = source.file, *tracking.later_files
    _check(tracking, source, files)
    inputs = *files, source.correlation.market
    output.check_destinations(run.output, tracking.events, tracking.plot, inputs=inputs)
    output.check_text_name(run.output)
    output.check_text_name(tracking.events)
    check_picture_name(tracking.plot)

    with shown_progress(False if run.quiet else None), console.ending_at_once():
        report("reading", source.file)
        data, options, read = _read(source, files, run.device)
        from torchsponge.track.tracking import track_clusters

        options |= tracking.given("window", "step", "persistence")
        model = flags.build(run.seed, bool(source.graph.directed))
        history = track_clusters(data, model=model, **options)
    output.write_table(_long_table(history), run.output)
    if tracking.events:
        output.write_table(_event_table(history), tracking.events)
    if tracking.plot:
        _save_flows(history, tracking.plot)
    if not run.quiet:
        console.note(f"{read}\n{history}")


def _check(tracking: TrackFlags, source: GraphInput, files: tuple[str, ...]) -> None:
    if len(files) == 1 and tracking.window is None:
        raise click.UsageError(
            "One file is one time. For a table of series, give --window; for graphs, give a file "
            "for each time."
        )
    if len(files) > 1 and tracking.given("window", "step"):
        raise click.UsageError("--window and --step cut up one table. Drop them, or give one file.")
    if len(files) == 1 and (source.graph.given() or source.largest_component):
        name = next(iter(source.graph.given()), "largest-component")
        raise click.UsageError(f"--{name} is for graph files, but --window is for series.")
    if len(set(files)) < len(files):
        raise click.UsageError("A file is given twice. Give one for each time.")


def _read(
    source: GraphInput, files: tuple[str, ...], device: str
) -> tuple[Any, dict[str, Any], str]:
    """What to track, the options of `correlation_graph`, and a line on what was read."""
    if len(files) > 1:
        graphs = _Files(source, files, device)
        return graphs, {}, f"Read {len(files):,} files, from {files[0]} to {files[-1]}."
    series, options, origin = load_table(source, None)
    from torchsponge.series.panel import as_panel

    panel = as_panel(series, options.pop("market", None)).to(usable_device(device))
    return panel, options, origin.describe(f"{panel.values.shape[1]:,} series")


class _Files(Mapping[str, "SignedGraph"]):
    """Each file's graph by its name, read only when its turn comes."""

    def __init__(self, source: GraphInput, files: tuple[str, ...], device: str) -> None:
        stems = [Path(file.removesuffix(".gz")).stem for file in files]
        names = stems if len(set(stems)) == len(stems) else files
        self._files = dict(zip(names, files, strict=True))
        self._source, self._device = source, device

    def __getitem__(self, name: str) -> "SignedGraph":
        loaded = load(replace(self._source, file=self._files[name]), self._device)
        # By the names that the output shows, also if the format has none.
        return loaded.graph._with(names=tuple(loaded.nodes))

    def __iter__(self) -> Iterator[str]:
        return iter(self._files)

    def __len__(self) -> int:
        return len(self._files)


def _long_table(history: "History") -> "pd.DataFrame":
    import pandas as pd

    labels = history.labels
    rows, columns = (labels.to_numpy() >= 0).nonzero()
    clusters = labels.to_numpy()[rows, columns]
    return pd.DataFrame(
        {"time": labels.index[rows], "node": labels.columns[columns], "cluster": clusters}
    )


def _event_table(history: "History") -> "pd.DataFrame":
    events = history.events
    lists = {side: [" ".join(map(str, c)) for c in events[side]] for side in ("before", "after")}
    return events.assign(**lists)


def _save_flows(history: "History", path: str) -> None:
    from matplotlib.figure import Figure

    from torchsponge.plot import flows

    figure = Figure(figsize=(11, 5.5), layout="constrained")
    flows(history, ax=figure.subplots())
    save_figure(figure, path)
