"""The last stage: better labels, found on the graph itself. Every step takes a `Draft`."""

from collections.abc import Callable

from torchsponge.cluster.draft import Draft
from torchsponge.cluster.labelling import Labelling
from torchsponge.cluster.refine.block_model import fit_labels
from torchsponge.cluster.refine.camps import find_camps
from torchsponge.cluster.refine.mbo import diffuse_labels
from torchsponge.cluster.refine.search import search_labels

_STEPS: dict[str, Callable[[Draft], Labelling]] = {
    "likelihood": fit_labels,
    "mbo": diffuse_labels,
    "modularity": search_labels,
    "violations": search_labels,
}


def refine(draft: Draft) -> Labelling:
    recipe = draft.recipe
    if recipe.bystanders:
        return find_camps(draft)
    if recipe.refine is None or (draft.k == 1 and not recipe.searches):
        return draft.labelling
    return _STEPS[recipe.refine](draft)
