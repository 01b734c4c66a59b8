"""The one route from weights to labels: embed, assign, finish."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from torchsponge.cluster.assign import assign
from torchsponge.cluster.choose_k import KEvidence, after_search, choose_k
from torchsponge.cluster.embed import Embedding, embedding_of, may_be_rough, solve
from torchsponge.cluster.finish import finish
from torchsponge.cluster.finish.block_model.run import is_block_model
from torchsponge.cluster.finish.draft import Draft
from torchsponge.cluster.finish.known.run import EXTRA_FOR_LEARNING, follow_known
from torchsponge.cluster.finish.membership import set_aside
from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.labelling import BYSTANDER, UNKNOWN, Labelling
from torchsponge.cluster.recipe import Recipe
from torchsponge.diagnostics import held_warnings, warn
from torchsponge.graph.signed_graph import number_by_size
from torchsponge.linalg.matrices.base import Matrix

_MANY_STRAYS = 0.1


@dataclass(frozen=True)
class Answer:
    labelling: Labelling
    k: int
    embedding: Embedding
    recipe: Recipe  # with k filled in
    evidence: KEvidence | None


def cluster_matrix(
    matrix: Matrix, recipe: Recipe, known: Tensor | None = None, start: Tensor | None = None
) -> Answer:
    """`known` [size] numbers the known groups of a single graph from 0, and they keep the numbers.

    Other clusters are numbered by falling size. `start` may hold similar eigenvectors.
    """
    graphs = Graphs.prepare(matrix, recipe.clip, recipe.balance)
    asked, is_free, evidence = recipe, recipe.k is None, None
    if is_free:
        recipe, evidence = choose_k(graphs, recipe, least=_count(known))
    k = graphs.at_most_nodes("k", recipe.k or 1)
    # To stand out, a lone cluster needs another beside it.
    stages = _Stages(graphs, recipe, known, start, max(k, 1 + recipe.unassigned))

    is_rough = start is None and may_be_rough(graphs, recipe, stages.k)
    embedding, result = stages.run(is_rough)
    if is_free and evidence is None:
        evidence = after_search(graphs, recipe, _numbered(result.labels, None, known)[0])
    if recipe.unassigned:
        result = stages.members_only(result, embedding, may_cut_again=not is_free)
        result = replace(result, labels=result.labels.clamp_max(k - 1))
    result = replace(result, labels=_numbered(result.labels, matrix.present, known))

    if is_free and not recipe.bystanders and (found := _count(result.labels)):
        if recipe.unassigned and evidence and not recipe.searches:
            real = min(found, _k_of_members(matrix, asked, result.labels[0], _count(known)) or k)
            if real < k:
                answer = _without_chance(matrix, replace(recipe, k=real), known, start)
                return replace(answer, evidence=replace(evidence, dissolved=k - answer.k))
        k = found
    if is_rough and not embedding.pairs.converged and recipe.shows_spectrum:
        embedding = stages.embed(is_rough=False)
    _warn_of_components(graphs, recipe)
    if not (recipe.searches or recipe.leaves_out):
        _warn_of_ties(embedding, k)
    return Answer(result, k, embedding, recipe, evidence)


def _k_of_members(matrix: Matrix, recipe: Recipe, labels: Tensor, least: int) -> int | None:
    """Chosen again without the strays, whose own clusters can cut through a real one."""
    members = (labels != BYSTANDER).nonzero()[:, 0]
    if len(members) > (1 - _MANY_STRAYS) * len(labels):
        return None
    linked = matrix.among(members)
    if not (has_edges := linked.counts[0] > 0).all():
        linked = linked.among(has_edges.nonzero()[:, 0])
    if linked.size < 3:
        return None
    with held_warnings():
        graphs = Graphs.prepare(linked, recipe.clip, recipe.balance)
        return choose_k(graphs, recipe, least)[0].k


def _without_chance(
    matrix: Matrix, recipe: Recipe, known: Tensor | None, start: Tensor | None
) -> Answer:
    """The answer for the first k, from the recipe's down, at which no cluster is dissolved."""
    answer = cluster_matrix(matrix, recipe, known, start)
    if 0 < (found := _count(answer.labelling.labels)) < answer.k:
        return _without_chance(matrix, replace(recipe, k=found), known, start)
    return answer


@dataclass(frozen=True)
class _Stages:
    graphs: Graphs
    recipe: Recipe
    known: Tensor | None
    start: Tensor | None
    k: int

    @cached_property
    def first_k(self) -> int:
        """A search needs only a start, and can make more clusters than the embedding shows."""
        if self.recipe.searches and self.recipe.dim:
            return max(min(self.k, self.recipe.dim + 1), _count(self.known))
        return self.k

    def run(self, is_rough: bool) -> tuple[Embedding, Labelling]:
        """Only a true block model's fit forgets its start, so only there may that stay rough."""
        embedding = self.embed(is_rough)
        with held_warnings() as held:
            result = finish(self.graphs, self.recipe, self.draft(embedding))
        if is_rough and not embedding.pairs.converged:
            if result.refines[0] is None:
                embedding = self.embed(is_rough=False)
                return embedding, replace(self.draft(embedding).labelling, notes=result.notes)
            if not is_block_model(self.graphs, result.labels[0]):
                return self.run(is_rough=False)
        for warning in held:
            warn(*warning)
        return embedding, result

    def embed(self, is_rough: bool) -> Embedding:
        spare = 0 if self.known is None else EXTRA_FOR_LEARNING
        pairs = solve(self.graphs, self.recipe, self.first_k, self.start, spare, is_rough)
        return embedding_of(pairs, self.graphs, self.recipe, self.first_k)

    def draft(self, embedding: Embedding) -> Draft:
        draft = Draft(assign(embedding, self.recipe, self.first_k), embedding, self.k)
        if self.known is None:
            return draft
        return follow_known(self.graphs, self.recipe, draft, self.known, self.first_k)

    def members_only(
        self, first: Labelling, embedding: Embedding, may_cut_again: bool
    ) -> Labelling:
        """With -1 for the nodes that belong to no cluster."""
        pinned = None if self.known is None else self.known != UNKNOWN
        result = set_aside(self.graphs, self.recipe, first, pinned)
        members = result.labels != BYSTANDER
        is_short = len(result.labels[members].unique()) < (self.recipe.k or 1) <= members.sum()
        if not (is_short and may_cut_again) or self.recipe.searches:
            return result
        # A cluster went to the others, so two groups may have had to share one.
        draft = self.draft(replace(embedding, seen=members, mass=embedding.mass * members))
        recipe = replace(self.recipe, refine=first.refines[0], judges_fit=False)
        again = finish(self.graphs, recipe, draft)
        if recipe.refine is None:
            again = replace(again, labels=again.labels.where(members, BYSTANDER), notes=first.notes)
        return set_aside(self.graphs, self.recipe, again, pinned)


def _count(labels: Tensor | None) -> int:
    return 0 if labels is None else int(labels.max()) + 1


def _numbered(labels: Tensor, present: Tensor | None, known: Tensor | None) -> Tensor:
    if present is not None:
        return number_by_size(labels, present) * present
    members, labels = labels != BYSTANDER, labels.clamp_min(0)
    if known is None:
        return number_by_size(labels, members).where(members, BYSTANDER)
    is_known = known != UNKNOWN
    group_of = labels.new_full((_count(labels),), UNKNOWN)
    group_of[labels[0, is_known]] = known[is_known]
    is_new = (group_of[labels] == UNKNOWN) & members
    numbers = torch.where(is_new, number_by_size(labels, is_new) + _count(known), group_of[labels])
    return numbers.where(members, BYSTANDER)


def _warn_of_components(graphs: Graphs, recipe: Recipe) -> None:
    if recipe.searches and recipe.k == graphs.given.size:
        return  # Then no cluster needs to span two.
    if (count := int(graphs.components.max()) + 1) > 1:
        subject = "The graph has" if graphs.given.graphs == 1 else "A graph of the batch has"
        warn(
            f"{subject} {count:,} connected components with edges, and nothing relates the "
            "clusters of one to those of another. Consider as_graph(adj).largest_component()."
        )


def _warn_of_ties(embedding: Embedding, k: int) -> None:
    if embedding.cuts_a_tie.any():
        warn(
            f"The last eigenvalue used ties with the next, so these {k} clusters are one of "
            "several equally good answers. Try another k."
        )
