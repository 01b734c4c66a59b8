"""The last stage: better labels, found on the graph itself. Every step has the same signature."""

from collections.abc import Callable

from torchsponge.cluster.finish.block_model.run import fit_labels
from torchsponge.cluster.finish.camps.run import find_camps
from torchsponge.cluster.finish.draft import Draft
from torchsponge.cluster.finish.mbo import diffuse_labels
from torchsponge.cluster.finish.search.run import search_labels
from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.labelling import Labelling
from torchsponge.cluster.recipe import Recipe

_STEPS: dict[str, Callable[[Graphs, Recipe, Draft], Labelling]] = {
    "likelihood": fit_labels,
    "mbo": diffuse_labels,
    "modularity": search_labels,
    "violations": search_labels,
}


def finish(graphs: Graphs, recipe: Recipe, draft: Draft) -> Labelling:
    if recipe.bystanders:
        return find_camps(graphs, recipe, draft)
    if recipe.refine is None or (draft.k == 1 and not recipe.searches):
        return draft.labelling
    return _STEPS[recipe.refine](graphs, recipe, draft)
