"""The one route from weights to labels: embed, assign, finish."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torchsponge.cluster.assign import assign
from torchsponge.cluster.choose_k import KEvidence, after_search, choose_k
from torchsponge.cluster.embed import Embedding, embedding_of, may_be_rough, solve
from torchsponge.cluster.finish import finish
from torchsponge.cluster.finish.draft import Draft
from torchsponge.cluster.finish.known.run import EXTRA_FOR_LEARNING, follow_known
from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.labelling import BYSTANDER, UNKNOWN, Labelling
from torchsponge.cluster.recipe import Recipe
from torchsponge.diagnostics import warn
from torchsponge.graph.signed_graph import number_by_size
from torchsponge.linalg.matrices.base import Matrix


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
    groups = 0 if known is None else int(known.max()) + 1
    is_free, evidence = recipe.k is None, None
    if is_free:
        recipe, evidence = choose_k(graphs, recipe, least=groups)
    k = graphs.at_most_nodes("k", recipe.k or 1)
    # A search needs only a start, and can make more clusters than the embedding shows.
    first_k = max(min(k, recipe.dim + 1), groups) if recipe.searches and recipe.dim else k

    def embed(is_rough: bool) -> Embedding:
        pairs = solve(graphs, recipe, first_k, start, EXTRA_FOR_LEARNING * bool(groups), is_rough)
        return embedding_of(pairs, graphs, recipe, first_k)

    def first_labels(embedding: Embedding) -> Draft:
        draft = Draft(assign(embedding, recipe, first_k), embedding, k)
        return draft if known is None else follow_known(graphs, recipe, draft, known, first_k)

    embedding = embed(is_rough := start is None and may_be_rough(graphs, recipe, k))
    result = finish(graphs, recipe, first_labels(embedding))
    is_unrefined = result.refines[0] is None
    if is_rough and not embedding.pairs.converged and (is_unrefined or recipe.shows_spectrum):
        embedding = embed(is_rough=False)
        if is_unrefined:
            result = replace(first_labels(embedding).labelling, notes=result.notes)

    result = replace(result, labels=_numbered(result.labels, matrix.present, known))
    if is_free and evidence is None:
        evidence = after_search(graphs, recipe, result.labels[0])
    if is_free and not recipe.bystanders:
        k = int(result.labels.max()) + 1
    _warn_of_components(graphs, recipe)
    if not (recipe.searches or recipe.bystanders):
        _warn_of_ties(embedding, k)
    return Answer(result, k, embedding, recipe, evidence)


def _numbered(labels: Tensor, present: Tensor | None, known: Tensor | None) -> Tensor:
    if present is not None:
        return number_by_size(labels, present) * present
    if known is None:
        members = labels != BYSTANDER
        return number_by_size(labels.clamp_min(0), members).where(members, BYSTANDER)
    is_known, groups = known != UNKNOWN, int(known.max()) + 1
    group_of = labels.new_full((int(labels.max()) + 1,), UNKNOWN)
    group_of[labels[0, is_known]] = known[is_known]
    is_new = group_of[labels] == UNKNOWN
    return torch.where(is_new, number_by_size(labels, is_new) + groups, group_of[labels])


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
