"""`cluster_series`: cluster a sample of the series, and place the others a block at a time."""

import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Unpack

import torch
from torch import Tensor

from torchsponge.cluster import Recipe, members_of
from torchsponge.diagnostics import Held, held_warnings, warn
from torchsponge.graph import SignedGraph
from torchsponge.linalg import uncompiled
from torchsponge.nn.models import SignedSpectral
from torchsponge.option_types import CorrelationOptions
from torchsponge.results import Clustering, Extension, extended
from torchsponge.series.build import Steps, correlation_graph
from torchsponge.series.panel import require_two
from torchsponge.series.placing import Placed, Placer, Preparation
from torchsponge.series.returns import centred, warn_of_faults
from torchsponge.series.sparsify import most_for_all
from torchsponge.series.table import SeriesTable
from torchsponge.support.docstrings import documented
from torchsponge.support.progress import report, shown_progress

# The memory for all correlations grows with the square of the series, to 14 GiB at 30,000.
_MOST_UNSAMPLED = 10_000
_SAMPLE, _SAMPLE_FOR_EACH_CLUSTER = 4000, 40
_MOST_LOOKS = 3
# A further look is for groups of at least this many, and goes by so many of a series' best ties.
_LEAST_GROUP = 10


@documented(correlation_graph)
@uncompiled
@torch.no_grad()
def cluster_series(
    series: Any,
    *,
    model: SignedSpectral,
    progress: bool | None = None,
    **options: Unpack[CorrelationOptions],
) -> Clustering:
    """Cluster series by their correlations, however many there are.

    Up to 10,000 series, this is `model.analyze(correlation_graph(series, **options))`. Of more, a
    random sample is clustered, and the others are placed as by `Clustering.assign`. Series that fit
    no cluster then get another look, so that a small group is not missed.

    Args:
        series: [T, n], as for `correlation_graph`. A memory-mapped array is read a block at a
            time. The blocks of a Dask array are worked on by its scheduler.
        model: The clustering to run, such as `SPONGE(5)`. Its seed also draws the sample.
        progress: Show a line of progress; by default only on a terminal.
        **options: Those of `correlation_graph`.

    Returns:
        A `Clustering` of all the series, whose `sample` lists those that were clustered.

    Examples:
        >>> from torchsponge import SPONGE
        >>> wave = torch.arange(50.0).sin()
        >>> series = torch.stack([wave, 2 * wave, -wave], dim=1)
        >>> cluster_series(series, model=SPONGE(2), returns="raw").labels
        tensor([0, 0, 1])
    """
    if not isinstance(model, SignedSpectral):
        raise ValueError(f"model must be a clustering model, such as SPONGE(5), not {model!r}.")
    Recipe.of(model).refuse_directed("Correlations", "They have no direction, so drop that.")
    with shown_progress(progress):
        table = SeriesTable(series, options.pop("market", None))
        require_two(table.count)
        if table.count > min(_MOST_UNSAMPLED, most_for_all()):
            return cluster_by_sample(table, model, dict(options)).result
        panel = table.read(torch.arange(table.count, device="cpu")).without_holidays()
        return model.analyze(correlation_graph(panel, **options))


class Sampled(NamedTuple):
    result: Clustering
    graph: SignedGraph  # of the sample
    of_sample: Clustering  # with the same numbers for the clusters


@dataclass(frozen=True)
class _Look:
    """A clustered sample."""

    nodes: Tensor  # sorted, on the CPU
    values: Tensor  # their observations
    graph: SignedGraph
    result: Clustering
    warnings: Held
    members: Tensor  # the labels, with -1 for a series whose ties are no more than chance

    @classmethod
    def at(cls, nodes: Tensor, values: Tensor, steps: Steps, model: SignedSpectral) -> "_Look":
        with held_warnings() as warnings:
            graph = steps.graph(values, None)
            report("clustering", f"a sample of {len(nodes):,} series")
            result = model.analyze(graph)
        return cls(nodes, values, graph, result, warnings, members_of(graph, result, _LEAST_GROUP))

    def place(self, table: SeriesTable, preparation: Preparation) -> Placed:
        result = self.result
        extension = Extension.of(self.graph, result, self.members)
        blocks = table.map(Placer(preparation, self.values, extension))
        placed = Placed(*(table.without_market(torch.cat(f)) for f in zip(*blocks, strict=True)))
        nodes = self.nodes.to(placed.labels.device)
        placed.labels[nodes], placed.confidence[nodes] = result.labels, result.confidence.float()
        placed.fits[nodes] = True  # So that a further look draws other ones.
        return placed


@torch.no_grad()
def cluster_by_sample(
    table: SeriesTable, model: SignedSpectral, options: dict[str, Any]
) -> Sampled:
    recipe = Recipe.of(model)
    model = _with_min_size(model, 1)  # That counts all series, and not those of a sample.
    size = max(_SAMPLE, _SAMPLE_FOR_EACH_CLUSTER * (recipe.k or 0))
    size = min(size, _MOST_UNSAMPLED, most_for_all() // 2)
    generator = torch.Generator().manual_seed(recipe.seed)

    def drawn(nodes: Tensor) -> Tensor:
        order = torch.randperm(len(nodes), generator=generator, device="cpu")
        return nodes[order[:size]].sort().values

    report("reading", f"a sample of {table.count:,} series")
    nodes = drawn(torch.arange(table.count, device="cpu"))
    whole = table.read(nodes)
    panel = whole.without_holidays()
    steps = Steps.of(panel, **options)
    observed = steps.observe(panel, table.count)
    blank = replace(
        panel, values=panel.values[:, :0].clone(), names=table.stored_names, numbers=None
    )
    preparation = Preparation(steps, blank, ~whole.holidays, observed.common)

    look = _Look.at(nodes, observed.values, steps, model)
    placed = look.place(table, preparation)
    for _ in range(0 if model.bystanders else _MOST_LOOKS):
        strays = drawn((placed.has_edges & ~placed.fits).nonzero()[:, 0].cpu())
        if len(strays) < _LEAST_GROUP:
            break
        values = preparation.observe(table.read(strays)).values
        if (wider := _look_again(look, strays, values, steps, model)) is None:
            break
        look, placed = wider, wider.place(table, preparation)

    while True:
        too_small = _smallest_below(recipe.min_size, placed.labels, look.result.labels)
        if not too_small:
            break
        look = _Look.at(look.nodes, look.values, steps, _with_min_size(model, too_small + 1))
        placed = look.place(table, preparation)

    warn_of_faults(replace(blank, names=table.names), placed.faults, placed.gaps)
    for message, category in look.warnings:
        warn(f"In the sample of {len(look.nodes):,} series: {message}", category)
    result, of_sample = extended(
        look.graph, look.result, placed.labels, placed.confidence, placed.points, placed.has_edges
    )
    result = replace(result, names=table.names, sample=look.nodes.to(result.labels.device))
    return Sampled(result, look.graph, of_sample)


def _with_min_size(model: SignedSpectral, min_size: int) -> SignedSpectral:
    model = copy.copy(model)
    model.min_size = min_size
    return model


def _smallest_below(min_size: int, labels: Tensor, of_sample: Tensor) -> int:
    """The sampled members of the smallest cluster, if it has under `min_size` in all; else 0."""
    sizes, sampled = (labels + 1).bincount()[1:], (of_sample + 1).bincount()[1:]
    too_small = sampled[(sizes < min_size) & (sampled > 0)]
    return int(too_small.min()) if len(too_small) else 0


def _look_again(
    look: _Look, strays: Tensor, values: Tensor, steps: Steps, model: SignedSpectral
) -> _Look | None:
    """With those `strays` added that are closest to each other, if they form a new cluster."""
    unit = centred(values).float()
    closeness = (unit.T @ unit).topk(_LEAST_GROUP, dim=1).values.sum(1)
    # So few that they can't push two of the old clusters into one.
    members = look.members[look.members >= 0]
    count = int(members.bincount()[members].median()) // 2 if len(members) else len(strays)
    count = max(count, _LEAST_GROUP)
    chosen = closeness.topk(min(count, len(strays))).indices
    nodes, order = torch.cat([look.nodes, strays[chosen.cpu()]]).sort()
    order = order.to(values.device)
    wider = _Look.at(nodes, torch.cat([look.values, values[:, chosen]], 1)[:, order], steps, model)
    was_stray = torch.cat([look.members < 0, torch.ones_like(chosen, dtype=torch.bool)])[order]
    members = wider.members + 1
    totals = members.bincount()[1:]
    gained = members[was_stray].bincount(minlength=len(totals) + 1)[1:]
    return wider if ((gained >= _LEAST_GROUP) & (2 * gained > totals)).any() else None
