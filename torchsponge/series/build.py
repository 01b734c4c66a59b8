"""`correlation_graph`: the steps from a table of series to a graph."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from torchsponge.diagnostics import warn
from torchsponge.graph import SignedGraph, graph_from_dense
from torchsponge.linalg import SMALL, breaks_the_graph
from torchsponge.option_types import Adjust, Correlation, Returns
from torchsponge.series.dominance import warn_of_dominance, warn_of_price_jumps
from torchsponge.series.pairwise import Pearson, Spearman
from torchsponge.series.panel import Panel, as_panel
from torchsponge.series.returns import (
    Observations,
    observations,
    warn_of_faults,
    warn_of_votes,
)
from torchsponge.series.sparsify import Selection, full_matrix, require_room_for_all, select_edges
from torchsponge.support.checks import one_of
from torchsponge.support.docstrings import documented
from torchsponge.support.suspects import IF_LONG, key_columns, some_columns, warn_of_codes

_CORRELATIONS = {"pearson": Pearson, "spearman": Spearman}
_FEW_OBSERVATIONS = 20


@documented()
@breaks_the_graph
def correlation_graph(
    series: Any,
    *,
    returns: Returns = "log",
    market: Any = None,
    adjust: Adjust = None,
    correlation: Correlation = "pearson",
    min_overlap: int | None = None,
    p_value: float | None = None,
    threshold: float | None = None,
    neighbors: int | None = None,
) -> SignedGraph:
    """The graph whose nodes are time series and whose weights are their correlations.

    Gaps are never filled: each pair is correlated on the times that both have. The work is done
    in blocks, so a sparsified graph needs nothing of size n × n. Pearson weights are
    differentiable with respect to tensor input, and stay on its device.

    Args:
        series: A table [T, n], with NaN for gaps: a DataFrame of pandas, Polars or Arrow, a dense
            or sparse array or tensor, an AnnData, or an xarray with a dimension of times. An index
            of dates is sorted; otherwise the oldest row must come first. Of several fields for each
            stock, under two levels of columns, the adjusted close or else the close is used.
        returns: "log" or "simple" returns of prices, or "raw" (or None) for the values as given.
        market: The market's prices: one of the columns, which then is no node; a Series, matched
            by date; or T values.
        adjust: "excess" subtracts the market's return, and is the default if there is a market.
            "beta" keeps the residuals of a regression on it. Without a `market`, both use the
            mean of all series. "factor" keeps the residuals of the first principal component.
        correlation: "pearson", or "spearman", which correlates ranks and so resists outliers.
        min_overlap: Pairs that share fewer observations get no edge. By default 20, or a third
            of the observations if that is less, but at least 3.
        p_value: Keep the correlations that a two-sided t-test finds significant at this level.
        threshold: Keep the correlations of at least this absolute value.
        neighbors: Keep each series' strongest correlations by absolute value, this many.

    Returns:
        A graph of n nodes, with the names of the series.

    Examples:
        >>> import torch
        >>> wave = torch.arange(50.0).sin()
        >>> series = torch.stack([wave, 2 * wave, -wave], dim=1)
        >>> graph = correlation_graph(series, returns="raw")
        >>> graph.to_dense().round(decimals=4)
        tensor([[ 0.,  1., -1.],
                [ 1.,  0., -1.],
                [-1., -1.,  0.]])
    """
    panel = as_panel(series, market)
    steps = Steps.of(
        panel, returns, adjust, correlation, min_overlap, p_value, threshold, neighbors
    )
    observed = steps.observe(panel, panel.values.shape[1])
    warn_of_faults(panel, observed.faults, observed.gaps)
    return steps.graph(observed.values, panel.names)


@dataclass(frozen=True)
class Steps:
    """The options of `correlation_graph`, checked and with their defaults filled in."""

    returns: str
    adjust: str | None
    measure: type[Pearson]
    selection: Selection

    @classmethod
    def of(
        cls,
        panel: Panel,
        returns: str | None = "log",
        adjust: str | None = None,
        correlation: str = "pearson",
        min_overlap: int | None = None,
        p_value: float | None = None,
        threshold: float | None = None,
        neighbors: int | None = None,
    ) -> "Steps":
        returns = "raw" if returns is None else returns
        one_of("returns", returns, ("log", "simple", "raw"))
        one_of("adjust", adjust, (None, "excess", "beta", "factor"))
        one_of("correlation", correlation, tuple(_CORRELATIONS))
        if panel.market is not None:
            if adjust == "factor":
                raise ValueError('adjust="factor" finds its own factor; give no market with it.')
            adjust = adjust or "excess"
        times = len(panel.values) - (returns != "raw")
        if min_overlap is None:
            min_overlap = max(3, min(_FEW_OBSERVATIONS, times // 3))
        selection = Selection(min_overlap, p_value, threshold, neighbors)
        if times < min_overlap:
            raise ValueError(
                f"There are {max(times, 0)} observations, but a correlation needs at least "
                f"min_overlap={min_overlap}. Rows must be times, and columns series."
            )
        return cls(returns, adjust, _CORRELATIONS[correlation], selection)

    def observe(self, panel: Panel, count: int) -> Observations:
        """With the warnings that concern the whole table, of `count` series."""
        sample = panel.values[:, some_columns(panel.values.shape[1])].numpy(force=True)
        is_misread = warn_of_codes(sample)
        if keys := key_columns(sample):
            is_misread = True
            warn(
                f"The series {panel.describe(keys)} tell the rows apart together, as ids do. "
                f"{IF_LONG} in read_series, or pivot the table."
            )
        observed = observations(panel, self.returns, self.adjust)
        warn_of_votes(panel, self.returns)
        if self.returns != "raw" and self.measure is Pearson:
            warn_of_price_jumps(panel)
            if panel.market is not None:
                warn_of_price_jumps(panel.market_alone())
        elif self.returns == "raw" and not is_misread:
            warn_of_dominance(panel, by_ranks=self.measure is Spearman)
        if (times := len(observed.values)) < _FEW_OBSERVATIONS:
            warn(
                f"There are only {times} observations of {count} series, so "
                f"chance alone gives correlations of about ±{(times - 1) ** -0.5:.2f}. Clusters "
                "may be noise."
            )
        return observed

    def graph(self, values: Tensor, names: tuple[Hashable, ...] | None) -> SignedGraph:
        selection, count = self.selection, values.shape[1]
        if selection.keeps_all:
            require_room_for_all(count, values.element_size(), values.device)
        if self.measure is Spearman and values.requires_grad:
            warn('Ranks have no gradient. For a differentiable graph, use correlation="pearson".')
        measure = self.measure(values)
        if selection.keeps_all and count > SMALL:
            matrix, short = full_matrix(measure, selection.min_overlap)
            graph = graph_from_dense(matrix, names)
        else:
            index, weight, short = select_edges(measure, selection)
            graph = SignedGraph(index, weight, count, names=names)
        if short:
            warn(
                f"{short:,} pair(s) of series share fewer than "
                f"min_overlap={selection.min_overlap} observations, and get no edge."
            )
        return graph
