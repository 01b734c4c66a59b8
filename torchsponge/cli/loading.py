"""From a command's options to the graph that it works on."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from torchsponge.cli.options import GRAPH_FILES, SERIES, TABLES, given

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from torch import Tensor

    from torchsponge.graph.signed_graph import SignedGraph


@dataclass(frozen=True)
class Loaded:
    """The `graph` to work on, whose nodes stand at `positions` among all the input's `names`."""

    graph: "SignedGraph"
    names: list[str]
    positions: "np.ndarray"

    def for_every_node(self, values: "Tensor", fill: float) -> "np.ndarray":
        """Spread results over all input nodes, with `fill` for those that were left out."""
        import numpy as np

        found = values.numpy(force=True)
        spread = np.full((len(self.names), *found.shape[1:]), fill, dtype=found.dtype)
        spread[self.positions] = found
        return spread


def load(options: dict[str, Any]) -> Loaded:
    import numpy as np

    graph = _read(options).to(usable_device(options["device"]))
    names = [str(name) for name in graph.names or range(graph.num_nodes)]
    if not options["largest_component"]:
        return Loaded(graph, names, np.arange(len(names)))
    kept = graph.components() == 0
    return Loaded(graph.subgraph(kept), names, np.flatnonzero(kept.cpu().numpy()))


def model_arguments(options: dict[str, Any]) -> dict[str, Any]:
    names = ("method", "tau_pos", "tau_neg", "max_iter", "seed")
    # Left out, "auto" is each command's own default.
    return {name: options[name] for name in names if options[name] not in (None, "auto")}


def _read(options: dict[str, Any]) -> "SignedGraph":
    for_graphs, for_series, hints = (given(g, options) for g in (GRAPH_FILES, SERIES, TABLES))
    if for_graphs and for_series:
        first, second = (next(iter(group)).replace("_", "-") for group in (for_graphs, for_series))
        raise click.UsageError(f"--{first} is for graph files, but --{second} is for time series.")
    from torchsponge.io import read_graph, read_series

    if not for_series:
        return read_graph(options["file"], **for_graphs, **hints)
    for_series.pop("series", None)
    layout = {k: for_series.pop(k, None) for k in ("time", "name", "value", "date_format")}
    series = read_series(options["file"], **layout, **hints)
    market = for_series.get("market")
    if market is not None and market not in series and os.path.exists(market):
        for_series["market"] = _read_market(market, layout["date_format"])
    from torchsponge.series import correlation_graph

    return correlation_graph(series, **for_series)


def _read_market(path: str, date_format: str | None) -> "pd.Series":
    from torchsponge.io.series.reader import price_field, read_series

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
