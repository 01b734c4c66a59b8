"""From a matrix to labels: settle `init` and k, and run the route, or the step that wraps it."""

from dataclasses import dataclass, replace

from torch import Tensor

from torchsponge.cluster.assign.contracted import Contracted
from torchsponge.cluster.choose_init.rule import Contender
from torchsponge.cluster.choose_init.shortcuts import (
    has_a_chance,
    loses_on_a_sample,
    suits_search,
    wins_without_eigenvectors,
)
from torchsponge.cluster.choose_init.split import Split
from torchsponge.cluster.choose_init.verdict import Verdict
from torchsponge.cluster.choose_k import KEvidence, after_search, choose_k, count_groups
from torchsponge.cluster.draft import Draft
from torchsponge.cluster.giant import distinct_clusters, slices_a_giant
from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.labelling import BYSTANDER, count_of
from torchsponge.cluster.pipeline import Answer, run_route
from torchsponge.cluster.recipe import Recipe
from torchsponge.cluster.strays import run_without_strays
from torchsponge.diagnostics import held_warnings, warn
from torchsponge.linalg.matrices.base import Matrix

_MANY_STRAYS = 0.1
_MANY_SPARE = 0.25
# Where so many clusters are asked for, one with over this share of the nodes is a surprise.
_MANY_ASKED, _LUMP = 10, 0.5

Found = tuple[Answer, KEvidence | None]


def partition(
    matrix: Matrix,
    recipe: Recipe,
    known: Tensor | None = None,
    start: Tensor | None = None,
    isolated: int = 0,
) -> Found:
    """`known` [size] numbers a single graph's known groups from 0.

    `start` may hold similar eigenvectors, and `isolated` counts the nodes that the `matrix` lacks.
    There is evidence if the recipe left k open. A stack is not judged, but gets spectral labels.
    """
    graphs = Graphs.prepare(matrix, recipe.spectral.clip, recipe.spectral.balance)
    task = _Task(graphs, Contracted(graphs.clipped, recipe.seed, known), known, start, isolated)
    if recipe.init != "auto":
        return task.solve(recipe)
    spectral, contraction = recipe.starting_from("spectral"), recipe.starting_from("contraction")
    if matrix.graphs > 1:
        return task.solve(spectral)
    if recipe.searches:
        return task.solve(contraction if suits_search(graphs) else spectral)

    contender = Contender(graphs, task.contracted, recipe.k)
    if recipe.k is None and recipe.min_k > 1 and contender.groups.count < recipe.min_k:
        return task.solve(spectral)
    # Known groups give the contraction a head start, so they can't spare it the contest.
    unaided = contender
    if known is not None:
        unaided = replace(contender, contracted=replace(task.contracted, known=None))
    if wins_without_eigenvectors(unaided):
        return task.solve(contraction)
    with held_warnings() as held:
        answer, evidence = task.solve(spectral)
    if recipe.k and slices_a_giant(graphs, spectral, answer.routed.labels[0]):
        with held_warnings() as its_held:
            rival, _ = task.solve(spectral.embedding_with(regularization=0.0))
        before, after = (distinct_clusters(graphs, a.routed.labels[0]) for a in (answer, rival))
        if after > before:
            answer, held = rival, its_held
    verdict = _compare(contender, answer.routed.labels[0])
    if verdict and verdict.init == "contraction":
        answer, evidence = task.solve(contraction)
    else:
        for warning in held:
            warn(*warning)
    return replace(answer, verdict=verdict), evidence


def _compare(contender: Contender, spectral: Tensor) -> Verdict | None:
    """None if a shortcut shows that the `spectral` labels [size] would win."""
    graphs, k = contender.graphs, contender.k
    if not has_a_chance(graphs, k, spectral[None])[0] or loses_on_a_sample(graphs, k, spectral):
        return None
    return Verdict.of(contender, Split(contender.groups.edges, spectral))


@dataclass(frozen=True)
class _Task:
    graphs: Graphs
    contracted: Contracted
    known: Tensor | None
    start: Tensor | None
    isolated: int

    def solve(self, recipe: Recipe) -> Found:
        """The `recipe` has settled `init`."""
        if recipe.k is None:
            answer, evidence = self._with_best_k(recipe)
        else:
            answer, evidence = self._run(recipe, needs_all_k=True), None
        if recipe.contracts:
            self._warn_of_spare_groups(recipe)
        else:
            _warn_of_components(self.graphs, answer.recipe)
        _warn_of_a_lump(answer, recipe)
        return self._with_isolated(answer, recipe), evidence

    def _with_isolated(self, answer: Answer, recipe: Recipe) -> Answer:
        """Each node without edges is a cluster of its own, as far as k allows."""
        if recipe.leaves_out or not answer.recipe.parts_strangers:
            return answer
        found = count_of(answer.labelling.labels)
        limit = recipe.k or recipe.max_k or found + self.isolated
        alone = max(min(self.isolated, limit - found), 0)
        return replace(answer, k=recipe.k or found + alone, alone=alone)

    def _run(self, recipe: Recipe, needs_all_k: bool) -> Answer:
        contracted = self.contracted if recipe.contracts else None
        k, size = recipe.k or 1, self.graphs.given.size
        if recipe.parts_strangers and k <= size + self.isolated:
            k = min(k, size)
        k = self.graphs.at_most_nodes("k", k)
        draft = Draft(self.graphs, recipe, k, self.known, self.start, contracted)
        if recipe.unassigned:
            return run_without_strays(draft, needs_all_k)
        return run_route(draft)

    def _with_best_k(self, recipe: Recipe) -> tuple[Answer, KEvidence]:
        graphs, least = self.graphs, count_of(self.known)
        if recipe.contracts and not recipe.searches:
            choice = count_groups(self.contracted, recipe, least)
        else:
            choice = choose_k(graphs, recipe, least)
        settled = choice.applied_to(recipe, graphs.given.size)
        answer = self._run(settled, needs_all_k=False)
        if count_of(answer.routed.labels) < recipe.min_k:  # The refinement merged too many.
            answer = self._run(replace(settled, refine=None, judges_fit=False), needs_all_k=False)
        evidence = choice.evidence or after_search(graphs, settled, answer.routed.labels[0])
        found = count_of(answer.labelling.labels)
        if recipe.bystanders or not found:
            return answer, evidence
        if recipe.unassigned and not (settled.searches or settled.contracts):
            answer = self._without_chance_clusters(answer, recipe)
            return answer, replace(evidence, dissolved=choice.k - answer.k)
        return replace(answer, k=max(found, recipe.min_k)), evidence

    def _without_chance_clusters(self, answer: Answer, recipe: Recipe) -> Answer:
        """Lower k until no cluster is dissolved, and the members alone show no fewer."""
        while True:
            labels = answer.labelling.labels[0]
            found = count_of(labels)
            if not found:
                return answer
            shown = _k_of_members(self.graphs.given, recipe, labels, count_of(self.known))
            k = min(found, shown or found)
            if k == answer.k:
                return answer
            answer = self._run(replace(answer.recipe, k=k), needs_all_k=True)

    def _warn_of_spare_groups(self, recipe: Recipe) -> None:
        if recipe.k is None or recipe.searches or recipe.unassigned:
            return
        share = float(self.contracted.are_spare(recipe.k).double().mean())
        if share > _MANY_SPARE:
            warn(
                f"The graph holds {len(self.contracted.sizes):,} groups, so k={recipe.k} puts "
                f"{share:.0%} of the nodes with others that are not their friends. To get every "
                'group, use k="auto" with max_k=None.'
            )


def _k_of_members(matrix: Matrix, recipe: Recipe, labels: Tensor, least: int) -> int | None:
    """Chosen again without the strays, whose own clusters can cut through a real one."""
    members = (labels != BYSTANDER).nonzero()[:, 0]
    if len(members) > (1 - _MANY_STRAYS) * len(labels):
        return None
    linked = matrix.among(members)
    has_edges = linked.counts[0] > 0
    if not has_edges.all():
        linked = linked.among(has_edges.nonzero()[:, 0])
    if linked.size < 3:
        return None
    with held_warnings():
        graphs = Graphs.prepare(linked, recipe.spectral.clip, recipe.spectral.balance)
        return choose_k(graphs, recipe, least).k


def warn_of_empty_clusters(answer: Answer, found: int, graph: int = 0) -> None:
    if answer.recipe.unassigned and not found:
        warn("No cluster is tighter than chance would make it, so every node is unassigned.")
    elif found < answer.k and not (answer.recipe.searches or answer.recipe.bystanders):
        cause = "the embedding has too few distinct points; lower k"
        if answer.recipe.contracts:
            cause = 'the signs show no more groups; lower k, or cut them with init="spectral"'
        elif answer.recipe.unassigned:
            cause = "the others were no tighter than chance would make them; lower k"
        elif answer.labelling.refines[graph] == "likelihood":
            cause = "the block model merged the others; lower k, or keep them with refine=None"
        warn(f"Only {found} of the k={answer.k} clusters are in use: {cause}.")


def _warn_of_a_lump(answer: Answer, asked: Recipe) -> None:
    """A search or a set of camps may well be lopsided, since k is only a limit for those."""
    if (asked.k or 1) < _MANY_ASKED or asked.searches or asked.bystanders:
        return
    labels, matrix = answer.labelling.labels, answer.draft.graphs.given
    counted = labels >= 0 if matrix.present is None else matrix.present
    sizes = labels.new_zeros(len(labels), count_of(labels) + 1)
    sizes.scatter_add_(1, labels.clamp_min(0), counted.long())
    share = float((sizes / matrix.sizes).max())
    if _LUMP < share < 1:  # A single cluster has a warning of its own.
        other = "spectral" if asked.contracts else "contraction"
        warn(
            f"One of the k={asked.k} clusters holds {share:.0%} of the nodes with edges. Unless "
            f'you expect so large a group, compare with init="{other}". If the weights are '
            "similarities less a threshold, try another threshold."
        )


def _warn_of_components(graphs: Graphs, recipe: Recipe) -> None:
    if recipe.searches and recipe.k == graphs.given.size:
        return  # Then no cluster needs to span two.
    count = count_of(graphs.components)
    if count > 1:
        subject = "The graph has" if graphs.given.graphs == 1 else "A graph of the batch has"
        warn(
            f"{subject} {count:,} connected components with edges, and nothing relates the "
            "clusters of one to those of another. Consider as_graph(adj).largest_component()."
        )
