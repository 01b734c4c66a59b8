"""The one route from weights to labels: first labels, and then their refinement.

It needs a k. The choice of k, the handling of strays and the test of stability call it.
"""

from dataclasses import dataclass

from torchsponge.cluster.draft import Draft
from torchsponge.cluster.embed import Embedding
from torchsponge.cluster.labelling import Labelling
from torchsponge.cluster.recipe import Recipe
from torchsponge.cluster.refine import refine
from torchsponge.diagnostics import warn


@dataclass(frozen=True)
class Answer:
    labelling: Labelling
    k: int
    draft: Draft
    with_strays: Labelling | None = None  # the route's own labels, if some were then set aside

    @property
    def recipe(self) -> Recipe:
        return self.draft.recipe

    @property
    def embedding(self) -> Embedding:
        return self.draft.embedding


def run_route(draft: Draft) -> Answer:
    """Known groups keep their numbers. Other clusters are numbered by falling size."""
    labelling = refine(draft)
    labelling = labelling.numbered(draft.graphs.given.present, draft.known)
    _warn_of_ties(draft)
    return Answer(labelling, draft.k, draft)


def _warn_of_ties(draft: Draft) -> None:
    if draft.recipe.searches or draft.recipe.leaves_out or not draft.is_embedded:
        return
    if draft.embedding.cuts_a_tie.any():
        warn(
            f"The last eigenvalue used ties with the next, so these {draft.k} clusters are one of "
            "several equally good answers. Try another k."
        )
