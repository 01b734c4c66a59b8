"""From a command's flags to the graph that it works on."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import click

from torchsponge.cli.options import EdgeFlags, GraphInput, HintFlags
from torchsponge.diagnostics import warn
from torchsponge.io.origin import Origin, counted

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from torch import Tensor

    from torchsponge.graph import SignedGraph
    from torchsponge.io.graphs.edges import ReadEdges
    from torchsponge.series.table import SeriesTable

# These always fit, so a faulty table of them is refused without the wait for torch.
_FEW_SERIES = 2000


@dataclass(frozen=True)
class Input(ABC):
    """The nodes that were read, of which those at `positions` are to be worked on."""

    names: list[str]
    positions: "np.ndarray"
    origin: Origin

    @property
    def nodes(self) -> list[str]:
        """The names of the nodes at `positions`."""
        return [self.names[i] for i in self.positions]

    def in_graph(self) -> dict[str, Hashable]:
        """What the graph calls each of the `nodes`."""
        return {name: number for number, name in enumerate(self.nodes)}

    @abstractmethod
    def describe(self) -> str: ...

    def for_every_node(self, values: "Tensor", fill: float) -> "np.ndarray":
        """Spread results over all input nodes, with `fill` for those that were left out."""
        import numpy as np

        found = values.numpy(force=True)
        spread = np.full((len(self.names), *found.shape[1:]), fill, dtype=found.dtype)
        spread[self.positions] = found
        return spread


@dataclass(frozen=True)
class Loaded(Input):
    """The `graph` to work on, as a part of the `whole` that was read."""

    graph: "SignedGraph"
    whole: "SignedGraph"

    def in_graph(self) -> dict[str, Hashable]:
        if self.graph.names is None:
            return super().in_graph()
        return dict(zip(self.nodes, self.graph.names, strict=True))

    def describe(self) -> str:
        from torchsponge.graph import count_negative

        negative = count_negative(self.whole)
        return describe(self.origin, len(self.names), self.whole.num_edges - negative, negative)


@dataclass(frozen=True)
class ManySeries(Input):
    """More series than a matrix can hold, with the `options` of `correlation_graph`."""

    table: "SeriesTable"
    options: dict[str, Any]

    def describe(self) -> str:
        return self.origin.describe(f"{len(self.names):,} series, too many to correlate all pairs")


def describe(origin: Origin, nodes: int, positive: int, negative: int) -> str:
    """The line with which a summary begins."""
    edges = f"{positive:,} positive and {counted(negative, 'negative edge')}"
    return origin.describe(f"{counted(nodes, 'node')}, {edges}")


def load(flags: GraphInput, device: str) -> Loaded:
    if not is_series(flags):
        return _loaded(*_from_graph_file(flags), flags, device)
    check = _require_room_for_all if _keeps_all(flags) else None
    return _correlated(*load_table(flags, check), flags, device)


def load_any_size(flags: GraphInput, device: str) -> Loaded | ManySeries:
    """For a caller that can do without the graph, if that would not fit."""
    if not (is_series(flags) and _keeps_all(flags)) or flags.largest_component:
        return load(flags, device)
    series, options, origin = load_table(flags, None)
    import numpy as np

    from torchsponge.series.panel import as_panel
    from torchsponge.series.sparsify import most_for_all
    from torchsponge.series.table import SeriesTable

    if series.shape[1] <= most_for_all():
        return _correlated(series, options, origin, flags, device)
    table = SeriesTable(
        as_panel(series, options.pop("market", None)).to(usable_device(device)), None
    )
    names = list(map(str, table.names or ()))
    return ManySeries(names, np.arange(len(names)), origin, table, options)


def is_series(flags: GraphInput) -> bool:
    for_graphs, for_series = flags.graph.given(), flags.layout.given() | flags.correlation.given()
    if for_graphs and for_series:
        first, second = (next(iter(group)).replace("_", "-") for group in (for_graphs, for_series))
        raise click.UsageError(f"--{first} is for graph files, but --{second} is for series.")
    return bool(for_series)


def _keeps_all(flags: GraphInput) -> bool:
    return not flags.correlation.given("p_value", "threshold", "neighbors")


def _loaded(graph: "SignedGraph", origin: Origin, flags: GraphInput, device: str) -> Loaded:
    import numpy as np

    graph = graph.to(usable_device(device))
    names = [str(name) for name in graph.names or range(graph.num_nodes)]
    if not flags.largest_component:
        return Loaded(names, np.arange(len(names)), origin, graph, graph)
    kept = graph.components() == 0
    return Loaded(names, np.flatnonzero(kept.cpu().numpy()), origin, graph.subgraph(kept), graph)


def load_edges(
    path: str,
    flags: EdgeFlags,
    hints: HintFlags,
    two_mode: bool = False,
    time: str | None = None,
    date_format: str | None = None,
) -> "ReadEdges":
    from torchsponge.io.graphs.edges import ReadRequest
    from torchsponge.io.graphs.reader import read_edges

    choices = replace(flags.choices(two_mode), time=time)
    edges = read_edges(path, ReadRequest(hints.options(), choices, flags.format, date_format))
    if time is not None and edges.times is None:
        raise ValueError(f"{path}: --time takes a table with a row for each edge. Save it as one")
    if edges.weight.ndim == 2:
        return edges
    loops = (edges.index[0] == edges.index[1]) & (not two_mode)
    dropped = {"self-loop": loops.sum()}
    if choices.meaning in (None, "weight", "precision"):
        dropped["zero weight"] = (~loops & (edges.weight == (choices.neutral or 0))).sum()
    skipped = edges.origin.skipped | {kind: int(count) for kind, count in dropped.items()}
    return replace(edges, origin=replace(edges.origin, skipped=skipped))


def _from_graph_file(flags: GraphInput) -> tuple["SignedGraph", Origin]:
    from torchsponge.io.graphs.reader import to_graph
    from torchsponge.io.tables.source import naming_errors

    edges = load_edges(flags.file, flags.graph, flags.hints)
    with naming_errors(flags.file):
        given, symmetrize = flags.graph, flags.graph.symmetrize or "mean"
        graph = to_graph(edges, symmetrize, given.meaning, given.neutral, bool(given.directed))
    return graph, edges.origin


def load_table(
    flags: GraphInput, check_count: Callable[[int], None] | None
) -> tuple["pd.DataFrame", dict[str, Any], Origin]:
    """Also the options of `correlation_graph`."""
    from torchsponge.io.series.reader import SeriesChoices, load_series

    layout, arguments = flags.layout.given(), flags.correlation.given()
    layout.pop("series", None)
    options = flags.hints.options()
    series, origin = load_series(flags.file, options, SeriesChoices(**layout), check_count)
    market, returns = flags.correlation.market, flags.correlation.returns
    if market is not None and market not in series and os.path.exists(market):
        arguments["market"] = _read_market(market, flags.layout.date_format)
    # Other values can't be prices, which the error about them will say.
    may_be_prices = returns is None and not (series <= 0).any(axis=None)
    if may_be_prices and flags.layout.rows == "series" and series.index.dtype.kind != "M":
        warn(
            "The columns are no dates, but log returns were taken along each row. For "
            'measurements, set returns="raw"; for prices, say so with returns="log".'
        )
    taken = "as they are" if returns == "raw" else f"as {returns or 'log'} returns"
    roles = origin.roles | {counted(len(series), "observation"): taken}
    return series, arguments, replace(origin, roles=roles)


def _correlated(
    series: "pd.DataFrame", options: dict[str, Any], origin: Origin, flags: GraphInput, device: str
) -> Loaded:
    from torchsponge.series import correlation_graph

    return _loaded(correlation_graph(series, **options), origin, flags, device)


def _require_room_for_all(count: int) -> None:
    if count > _FEW_SERIES:
        from torchsponge.series.sparsify import require_room_for_all

        require_room_for_all(count)


def _read_market(path: str, date_format: str | None) -> "pd.Series":
    from torchsponge.io.series.fields import price_field
    from torchsponge.io.series.reader import read_series

    try:
        table = read_series(path)
    except ValueError:
        # The two files often come from different places, so a hint for one may not suit both.
        if date_format is None:
            raise
        table = read_series(path, date_format=date_format)
    column = table.columns[0] if table.shape[1] == 1 else price_field(list(table))
    if column is None:
        raise ValueError(f"{path}: the market needs one column of prices, or one named Close")
    return table[column]


def usable_device(name: str) -> Any:
    import torch

    try:
        return torch.ones(1, device=name).cpu().new_empty(0, device=name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        cause = str(error).partition("\n")[0].partition(". ")[0][:120]
        raise ValueError(
            f"The device {name!r} can't be used ({cause}). Try --device cpu."
        ) from error
