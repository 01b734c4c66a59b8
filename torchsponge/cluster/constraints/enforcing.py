"""The step after the pipeline that makes an answer keep the constraints and `min_size`."""

from dataclasses import replace

import torch
from torch import Tensor

from torchsponge.cluster.answer import Answer, labels_of_isolated
from torchsponge.cluster.constraints.given import Constraints
from torchsponge.cluster.constraints.repair import Repair
from torchsponge.cluster.labelling import Labelling
from torchsponge.cluster.recipe import Recipe
from torchsponge.diagnostics import warn
from torchsponge.graph import Groups, SignedGraph
from torchsponge.support.labels import UNKNOWN, count_of


def enforce(
    answer: Answer,
    graph: SignedGraph,
    k: int | None,
    known: Groups | None,
    constraints: Constraints,
    is_isolated: Tensor,
) -> Answer:
    """Move the nodes that break a rule, in an answer that was asked for k clusters.

    Nodes without edges are placed last, so that they change nothing for the others.
    """
    before, route, asked = answer.places, answer.route, answer.route.asked
    pinned = None if known is None else known.places
    fixed = torch.zeros_like(is_isolated) if pinned is None else pinned != UNKNOWN
    limit = max(min(k or asked.max_k or graph.num_nodes, graph.num_nodes), answer.k)
    is_late = is_isolated & ~fixed

    def repaired(labels: Tensor, unmoved: Tensor) -> tuple[Tensor, int]:
        """Return the new labels, and how many clusters had to be opened for them."""
        repair = Repair(graph, constraints, labels, fixed, limit)
        repair.honour_rules(route.parts_strangers, unmoved)
        repair.dissolve_below(asked.min_size, leaves_out=bool(asked.outsiders))
        return repair.labels, repair.clusters_opened

    after, opened = repaired(before.masked_fill(is_late, UNKNOWN), fixed)
    moved, places = (after != before) & ~is_late, _by_falling_size(after, pinned)
    if is_late.any():
        units, unit_of = constraints.units[is_late].unique(return_inverse=True)
        alone = min(len(units), limit - count_of(places)) * (asked.min_size == 1)
        late = labels_of_isolated(places[~is_late], len(units), alone, route)[unit_of]
        places, opened_late = repaired(places.masked_scatter(is_late, late), ~is_late)
        places, opened = _without_gaps(places, known), opened + opened_late
    _warn_of_lost_clusters(asked, places, len(before[before != UNKNOWN].unique()))

    count = answer.k if k else max(count_of(places), 1)
    may_be_given = constraints.largest_source <= count <= count_of(constraints.units)
    names = None
    if known is not None:
        places, names = known.in_order(places, known.with_new(count))
    return replace(
        answer,
        evidence=answer.evidence and replace(answer.evidence, adjusted=count - answer.k),
        places=places,
        k=count,
        names=names,
        moved=moved,
        repeats_at_k=bool(k) or (may_be_given and count == answer.k and not opened),
    )


def _by_falling_size(labels: Tensor, pinned: Tensor | None) -> Tensor:
    return Labelling.unrefined(labels[None], labels[None]).numbered(None, pinned).labels[0]


def _without_gaps(places: Tensor, known: Groups | None) -> Tensor:
    """Close the gaps in the numbers. Clusters keep their order, and known groups their numbers."""
    kept = torch.arange(-1, 0 if known is None else len(known.names), device=places.device)
    return torch.searchsorted(torch.cat([kept, places]).unique(), places) - 1


def _warn_of_lost_clusters(recipe: Recipe, places: Tensor, before: int) -> None:
    found = len(places[places != UNKNOWN].unique())
    if found < min(before, recipe.required_k):
        cause = "the constraints emptied the others."
        if recipe.min_size > 1:
            cause = (
                f"the others had under min_size={recipe.min_size} nodes. Lower that to keep them."
            )
        warn(f"Only {found} of the {recipe.k} clusters are left: {cause}")
