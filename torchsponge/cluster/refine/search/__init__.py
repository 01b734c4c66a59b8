"""`refine="modularity"` and `"violations"`: from the embedding's labels to the search's."""

from torch import Tensor

from torchsponge.cluster.draft import Draft
from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.labelling import Labelling
from torchsponge.cluster.refine.search.multilevel import Search


def search_labels(draft: Draft) -> Labelling:
    """At most k clusters, for a single graph."""
    graphs, recipe = draft.graphs, draft.recipe
    objective, start, pinned = str(recipe.refine), draft.labelling.labels[0], draft.pinned
    search = Search(graphs.given, objective, recipe.seed, pinned, recipe.resolution)
    # Communities are the groups that may have to move as one, whichever the objective.
    starts = [start]
    if pinned is None:
        free = Search(graphs.clipped, "modularity", recipe.seed, resolution=recipe.resolution)
        starts.append(free.from_scratch())
    labels = search.improve(starts, draft.k, *graphs.shortcuts.annealing(objective))
    if pinned is None:
        pieces = parted(graphs, objective, labels)
        if pieces.max() < draft.k:
            labels = pieces
    note = f"{objective} (multilevel search)"
    return Labelling.of_one(labels, search.margins(labels), objective, note)


def parted(graphs: Graphs, objective: str, labels: Tensor) -> Tensor:
    """Part the groups that only share a label.

    For conflicts, those are groups that no positive edge joins. Modularity can gain from keeping
    such together, so there they are the graph's components.
    """
    if objective == "modularity":
        return (labels * len(labels) + graphs.components[0]).unique(return_inverse=True)[1]
    zero = graphs.given.values.new_zeros(1)
    friends = graphs.given.positive.within(labels[None]).indicator(zero, zero + float("inf"))
    return friends.without_below(zero).components()[0]
