"""`refine="modularity"` and `"violations"`: from the embedding's labels to the search's."""

from torch import Tensor

from torchsponge.cluster.finish.draft import Draft
from torchsponge.cluster.finish.search.multilevel import Search
from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.labelling import Labelling
from torchsponge.cluster.recipe import Recipe


def search_labels(graphs: Graphs, recipe: Recipe, draft: Draft) -> Labelling:
    """At most k clusters, for a single graph."""
    objective, start, pinned = str(recipe.refine), draft.labelling.labels[0], draft.pinned
    search = Search(graphs.given, objective, recipe.seed, pinned, recipe.resolution)
    # Communities are the groups that may have to move as one, whichever the objective.
    starts = [start]
    if pinned is None:
        free = Search(graphs.clipped, "modularity", recipe.seed, resolution=recipe.resolution)
        starts.append(free.from_scratch())
    labels = search.improve(starts, draft.k, *_annealing(graphs, objective))
    if pinned is None and (pieces := parted(graphs, objective, labels)).max() < draft.k:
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


def _annealing(graphs: Graphs, objective: str) -> tuple[int, int]:
    """Rounds, and sweeps in each. They are cheap on a small graph, and conflicts gain most."""
    if not graphs.is_large:
        return 6, min(25 + graphs.given.size // 4, 100)
    return 2 if objective == "violations" else 0, 25
