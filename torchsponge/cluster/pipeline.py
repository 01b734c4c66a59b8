"""The one route from weights to labels: first labels, and then their refinement.

It needs a k. The choice of k, the handling of strays and the test of stability call it.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from torchsponge.cluster.choose_init.verdict import Verdict
from torchsponge.cluster.draft import Draft
from torchsponge.cluster.embed import Embedding
from torchsponge.cluster.labelling import BYSTANDER, Labelling, count_of
from torchsponge.cluster.recipe import Recipe
from torchsponge.cluster.refine import refine
from torchsponge.diagnostics import warn


@dataclass(frozen=True)
class Answer:
    labelling: Labelling
    k: int
    draft: Draft
    with_strays: Labelling | None = None  # the route's own labels, if some were then set aside
    alone: int = 0  # how many nodes without edges are clusters of their own
    verdict: Verdict | None = None  # if both starts were made and compared

    @property
    def recipe(self) -> Recipe:
        return self.draft.recipe

    @property
    def routed(self) -> Labelling:
        return self.with_strays or self.labelling

    @property
    def found(self) -> Tensor:
        """[graphs]: the clusters in use."""
        return self.labelling.labels.amax(1) + 1 + self.alone

    def labels_of_isolated(self, count: int) -> Tensor:
        """For a single graph."""
        return labels_of_isolated(self.labelling.labels[0], count, self.alone, self.recipe)

    @property
    def embedding(self) -> Embedding:
        return self.draft.embedding


def labels_of_isolated(labels: Tensor, count: int, alone: int, recipe: Recipe) -> Tensor:
    """For `count` nodes without edges, of which `alone` may be clusters of their own.

    `labels` are those of the other nodes.
    """
    turns = torch.arange(count, device=labels.device)
    if recipe.leaves_out:
        return torch.full_like(turns, BYSTANDER)
    if not recipe.parts_strangers:
        return labels.bincount().argmax().expand(count)
    # Dealt out in turn, the others make no large cluster.
    return (count_of(labels) + turns) % (count_of(labels) + alone)


def run_route(draft: Draft) -> Answer:
    """Known groups keep their numbers. Other clusters are numbered by falling size."""
    labelling = refine(draft)
    labelling = labelling.numbered(draft.graphs.given.present, draft.known)
    _warn_of_ties(draft)
    return Answer(labelling, draft.k, draft)


def _warn_of_ties(draft: Draft) -> None:
    recipe = draft.recipe
    if recipe.searches or recipe.contracts or recipe.leaves_out or not draft.is_embedded:
        return
    if draft.embedding.cuts_a_tie.any():
        warn(
            f"The last eigenvalue used ties with the next, so these {draft.k} clusters are one of "
            "several equally good answers. Try another k."
        )
