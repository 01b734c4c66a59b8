"""`correlation_graph`: the steps from a table of series to a graph."""

from typing import Any

from torchsponge.checks import one_of
from torchsponge.diagnostics import warn
from torchsponge.graph.signed_graph import SignedGraph, graph_from_dense
from torchsponge.linalg.solve import SMALL
from torchsponge.series.pairwise import Pearson, Spearman
from torchsponge.series.panel import as_panel
from torchsponge.series.returns import observations
from torchsponge.series.sparsify import Selection, full_matrix, require_room_for_all, select_edges

_CORRELATIONS = {"pearson": Pearson, "spearman": Spearman}
_FEW_OBSERVATIONS = 20


def correlation_graph(
    series: Any,
    *,
    returns: str | None = "log",
    market: Any = None,
    adjust: str | None = None,
    correlation: str = "pearson",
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
        series: A DataFrame, array or tensor [T, n], with NaN for gaps. An index of dates is
            sorted; otherwise the oldest row must come first. Of several fields for each stock,
            under two levels of columns, the adjusted close or else the close is used.
        returns: "log" or "simple" returns of prices, or "raw" (or None) for the values as given.
        market: The market's prices: one of the columns, which then is no node; a Series, matched
            by date; or T values.
        adjust: "excess" subtracts the market's return, and is the default if there is a market.
            "beta" keeps the residuals of a regression on it. Without a `market`, both use the
            mean of all series. "factor" keeps the residuals of the first principal component.
        correlation: "pearson" or "spearman".
        min_overlap: Pairs that share fewer observations get no edge. By default 20, or a third
            of the observations if that is less, but at least 3.
        p_value: Keep the correlations that a two-sided t-test finds significant at this level.
        threshold: Keep the correlations of at least this absolute value.
        neighbors: Keep each series' strongest correlations by absolute value, this many.

    >>> import torch
    >>> wave = torch.arange(50.0).sin()
    >>> graph = correlation_graph(torch.stack([wave, 2 * wave, -wave], dim=1), returns="raw")
    >>> graph.to_dense().round(decimals=4)
    tensor([[ 0.,  1., -1.],
            [ 1.,  0., -1.],
            [-1., -1.,  0.]])
    """
    returns = "raw" if returns is None else returns
    one_of("returns", returns, ("log", "simple", "raw"))
    one_of("adjust", adjust, (None, "excess", "beta", "factor"))
    one_of("correlation", correlation, tuple(_CORRELATIONS))
    panel = as_panel(series, market)
    if panel.market is not None:
        if adjust == "factor":
            raise ValueError('adjust="factor" finds its own factor; give no market with it.')
        adjust = adjust or "excess"
    times, count = len(panel.values) - (returns != "raw"), panel.values.shape[1]
    if min_overlap is None:
        min_overlap = max(3, min(_FEW_OBSERVATIONS, times // 3))
    selection = Selection(min_overlap, p_value, threshold, neighbors)
    if times < min_overlap:
        raise ValueError(
            f"There are {max(times, 0)} observations, but a correlation needs at least "
            f"min_overlap={min_overlap}. Rows must be times, and columns series."
        )
    values = observations(panel, returns, adjust)
    if times < _FEW_OBSERVATIONS:
        warn(
            f"There are only {times} observations of {count} series, so chance "
            f"alone gives correlations of about ±{(times - 1) ** -0.5:.2f}. Clusters may be noise."
        )
    if selection.keeps_all:
        require_room_for_all(count, panel.values.element_size(), panel.values.device)
    if correlation == "spearman" and values.requires_grad:
        warn('Ranks have no gradient. For a differentiable graph, use correlation="pearson".')
    measure = _CORRELATIONS[correlation](values)
    if selection.keeps_all and count > SMALL:
        matrix, short = full_matrix(measure, min_overlap)
        graph = graph_from_dense(matrix, panel.names)
    else:
        index, weight, short = select_edges(measure, selection)
        graph = SignedGraph(index, weight, count, names=panel.names)
    if short:
        warn(
            f"{short:,} pair(s) of series share fewer than min_overlap={min_overlap} "
            "observations, and get no edge."
        )
    return graph
