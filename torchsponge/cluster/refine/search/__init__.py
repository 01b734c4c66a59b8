"""`refine="modularity"` and `"violations"`: from the embedding's labels to the search's."""

import torch
from torch import Tensor

from torchsponge.cluster.assign.contraction import contract
from torchsponge.cluster.draft import Draft
from torchsponge.cluster.edges import Edges
from torchsponge.cluster.graphs import Graphs, positive_components
from torchsponge.cluster.labelling import Labelling, count_of
from torchsponge.cluster.refine.search.multicut import fewest_conflicts
from torchsponge.cluster.refine.search.multilevel import Search


def search_labels(draft: Draft) -> Labelling:
    """At most k clusters, for a single graph."""
    if draft.recipe.refine == "violations":
        return _with_fewest_conflicts(draft)
    search = _search(draft)
    labels = _improved(search, draft, [draft.labelling.labels[0], *_communities(draft)])
    note = "modularity (multilevel search)"
    return Labelling.of_one(labels, search.margins(labels), "modularity", note)


def _with_fewest_conflicts(draft: Draft) -> Labelling:
    graphs, recipe, edges = draft.graphs, draft.recipe, Edges.of(draft.graphs.given)
    generator = torch.Generator(graphs.given.device).manual_seed(recipe.seed)
    labels = fewest_conflicts(edges, generator, draft.known)
    note = "violations (contraction and moves)"
    is_enough = graphs.shortcuts.searches_slowly or graphs.has_only_tiny_groups
    if not (recipe.contracts and is_enough and count_of(labels) <= draft.k):
        starts = [labels]
        if not recipe.contracts:
            starts = [draft.labelling.labels[0], *_communities(draft), labels]
        labels = _improved(_search(draft), draft, starts)
        labels = contract(edges, 0, generator, labels, draft.pinned)
        note = "violations (multilevel search)"
    return Labelling.of_one(labels, edges.margins(labels).float(), "violations", note)


def _search(draft: Draft) -> Search:
    recipe = draft.recipe
    return Search(
        draft.graphs.given, str(recipe.refine), recipe.seed, draft.pinned, recipe.resolution
    )


def _communities(draft: Draft) -> list[Tensor]:
    """They are the groups that may have to move as one, whichever the objective."""
    if draft.known is not None:
        return []
    recipe = draft.recipe
    free = Search(draft.graphs.clipped, "modularity", recipe.seed, resolution=recipe.resolution)
    return [free.from_scratch()]


def _improved(search: Search, draft: Draft, starts: list[Tensor]) -> Tensor:
    objective = str(draft.recipe.refine)
    labels = search.improve(starts, draft.k, *draft.graphs.shortcuts.annealing(objective))
    if draft.known is not None:
        return labels
    pieces = parted(draft.graphs, objective, labels)
    return pieces if count_of(pieces) <= draft.k else labels


def parted(graphs: Graphs, objective: str, labels: Tensor) -> Tensor:
    """Part the groups that only share a label.

    For conflicts, those are groups that no positive edge joins. Modularity can gain from keeping
    such together, so there they are the graph's components.
    """
    if objective == "modularity":
        return (labels * len(labels) + graphs.components[0]).unique(return_inverse=True)[1]
    return positive_components(graphs.given.positive.within(labels[None]))
