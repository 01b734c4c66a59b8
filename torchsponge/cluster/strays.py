"""`unassigned=True`: run the route, and set aside the nodes that belong to no cluster."""

from dataclasses import replace

from torchsponge.cluster.assign.contracted import Contracted
from torchsponge.cluster.draft import Draft
from torchsponge.cluster.labelling import BYSTANDER, Labelling
from torchsponge.cluster.membership import set_aside
from torchsponge.cluster.pipeline import Answer, run_route


def run_without_strays(draft: Draft, needs_all_k: bool) -> Answer:
    """With -1 for the strays. If they took a cluster that the answer needs, it is cut again."""
    if draft.contracted is not None and draft.recipe.refine is None:
        return _without_spare_groups(draft, draft.contracted)
    k = draft.k
    draft = replace(draft, k=max(k, 2))  # To stand out, a lone cluster needs another beside it.
    first = run_route(draft).labelling
    result = set_aside(draft.graphs, draft.recipe, first, draft.pinned)

    members = result.labels[result.labels != BYSTANDER]
    lacks_a_cluster = len(members.unique()) < k <= len(members)
    if lacks_a_cluster and needs_all_k and not draft.recipe.searches:
        result = _cut_again(draft, first, result)
    result = replace(result, labels=result.labels.clamp_max(k - 1))
    return Answer(result.numbered(None, draft.known), k, draft, first)


def _without_spare_groups(draft: Draft, contracted: Contracted) -> Answer:
    """After a contraction, no node outside the k groups has a net tie to one of them."""
    first = run_route(draft).labelling
    is_stray = contracted.are_spare(draft.k) | contracted.are_alone
    confidence = contracted.edges.margins(contracted.groups).float()
    result = replace(
        first, labels=first.labels.masked_fill(is_stray, BYSTANDER), confidence=confidence[None]
    )
    return Answer(result.numbered(None, draft.known), draft.k, draft, first)


def _cut_again(draft: Draft, first: Labelling, reviewed: Labelling) -> Labelling:
    """Among the members alone, since two of their groups may have had to share a cluster."""
    members = reviewed.labels != BYSTANDER
    recipe = replace(draft.recipe, refine=first.refines[0], judges_fit=False)
    again = run_route(replace(draft, recipe=recipe, members=members)).labelling
    if recipe.refine is None:
        again = replace(again, labels=again.labels.where(members, BYSTANDER), notes=first.notes)
    return set_aside(draft.graphs, draft.recipe, again, draft.pinned)
