"""The selector: it settles the start and k for one matrix, and runs the pipeline with those."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from torch import Tensor

from torchsponge.algorithms.statistics import Split
from torchsponge.cluster.advice import warn_of_the_run
from torchsponge.cluster.answer import Answer
from torchsponge.cluster.choose_init.rule import Contender, verdict_on
from torchsponge.cluster.choose_init.shortcuts import (
    has_a_chance,
    loses_on_a_sample,
    wins_without_eigenvectors,
)
from torchsponge.cluster.choose_k import after_search, choose_k, count_camps, count_groups
from torchsponge.cluster.giant import distinct_clusters, slices_a_giant
from torchsponge.cluster.graphs import Graphs, Problem
from torchsponge.cluster.pipeline import run_route
from torchsponge.cluster.recipe import Recipe, Route
from torchsponge.cluster.strays import run_without_strays
from torchsponge.diagnostics import Held, held_warnings, release
from torchsponge.results import KEvidence, Verdict
from torchsponge.support.labels import BYSTANDER, count_of

# With more strays than this share, k is chosen again among the other nodes.
_MANY_STRAYS = 0.1
# A search that `k="auto"` calls for starts from an embedding this wide.
_SEARCH_DIM = 8


def partition(problem: Problem, recipe: Recipe, k: int | None, init: str) -> Answer:
    """Cluster into k clusters from the start `init`. None and "auto" leave those to the graph.

    The graphs of a stack are not compared from both starts, but get spectral labels.
    """
    graphs = problem.graphs
    if init != "auto":
        return _from_start(problem, recipe.route(init), k)
    spectral, contraction = recipe.route("spectral"), recipe.route("contraction")
    if graphs.given.graphs > 1:
        return _from_start(problem, spectral, k)
    if recipe.goal == "search":
        is_multicut = recipe.refine == "violations" and graphs.is_multicut
        needs_no_vectors = is_multicut or problem.searches_from_scratch
        return _from_start(problem, contraction if needs_no_vectors else spectral, k)

    contender = Contender(graphs, problem.contracted, k)
    if k is None and recipe.min_k > 1 and contender.groups.count < recipe.min_k:
        return _from_start(problem, spectral, k)
    if wins_without_eigenvectors(contender.unaided):
        return _from_start(problem, contraction, k)

    with held_warnings() as held:
        answer = _from_start(problem, spectral, k)
    if k and slices_a_giant(graphs, recipe.spectral, answer.routed.labels[0]):
        answer, held = _without_regularization(answer, held, k)
    verdict = _compare(contender, answer.routed.labels[0])
    if verdict and not verdict.objection:
        return replace(_from_start(problem, contraction, k), verdict=verdict)
    release(held)
    return replace(answer, verdict=verdict)


def _without_regularization(answer: Answer, held: Held, k: int) -> tuple[Answer, Held]:
    """Cluster again, and return whichever answer has more distinct clusters, with its warnings."""
    problem, route = answer.problem, answer.route
    plain = replace(route, spectral=replace(route.spectral, regularization=0.0))
    with held_warnings() as its_held:
        rival = _from_start(problem, plain, k)
    before, after = (distinct_clusters(problem.graphs, a.routed.labels[0]) for a in (answer, rival))
    return (rival, its_held) if after > before else (answer, held)


def _compare(contender: Contender, spectral: Tensor) -> Verdict | None:
    """Compare the two starts, unless a shortcut shows that the `spectral` labels would win."""
    graphs, k = contender.graphs, contender.k
    if not has_a_chance(graphs, k, spectral[None])[0] or loses_on_a_sample(graphs, k, spectral):
        return None
    return verdict_on(contender, Split(contender.groups.edges, spectral))


def _from_start(problem: Problem, route: Route, k: int | None) -> Answer:
    if k is None:
        answer = _with_open_k(problem, route)
    else:
        run = _runner(route, needs_all_k=bool(route.asked.required_k))
        answer = replace(run(problem, route, _limit(problem, route, k)), settled_k=k)
    warn_of_the_run(answer, k)
    return _with_isolated(answer, k)


def _runner(route: Route, needs_all_k: bool) -> Callable[[Problem, Route, int], Answer]:
    if route.asked.outsiders == "unassigned":
        return partial(run_without_strays, needs_all_k=needs_all_k)
    return run_route


def _run(problem: Problem, route: Route, k: int, needs_all_k: bool = False) -> Answer:
    answer = _runner(route, needs_all_k)(problem, route, _limit(problem, route, k))
    return replace(answer, settled_k=k)


def _limit(problem: Problem, route: Route, k: int) -> int:
    """Return the part of k that the nodes with edges must make up, or raise if they can't."""
    size = problem.graphs.given.size
    if route.parts_strangers and k <= size + problem.isolated:
        return min(k, size)
    return problem.graphs.at_most_nodes("k", k)


def _with_isolated(answer: Answer, k: int | None) -> Answer:
    """Where strangers are parted, make each node without edges a cluster, as far as k allows."""
    asked, isolated = answer.route.asked, answer.problem.isolated
    if asked.outsiders or not answer.route.parts_strangers:
        return answer
    found = count_of(answer.labelling.labels)
    alone = max(min(isolated, (k or asked.max_k or found + isolated) - found), 0)
    return replace(answer, k=k or found + alone, alone=alone)


def _with_open_k(problem: Problem, route: Route) -> Answer:
    graphs, asked, least = problem.graphs, route.asked, count_of(problem.known)
    if asked.goal == "camps":
        choice = count_camps(graphs, asked)
        return replace(_run(problem, route, choice.k), evidence=choice.evidence)

    if asked.goal == "search":  # It chooses k for itself, and needs only a limit.
        size = graphs.given.size
        limit = max(min(asked.max_k or size, size), least)
        answer = _run(problem, _searching(route, str(route.refine), size), limit)
        return _counted(answer, after_search(graphs, asked, answer.routed.labels[0]))

    if route.contracts:
        choice = count_groups(problem.contracted, asked, least)
    else:
        choice = choose_k(graphs, asked, least)
    if choice.search:
        route = _searching(route, choice.search, graphs.given.size)
        if asked.init == "auto" and problem.searches_from_scratch:
            route = replace(route, init="contraction")
    answer = _run(problem, route, choice.k)
    if count_of(answer.routed.labels) < asked.min_k:  # The refinement merged too many.
        answer = _run(problem, replace(route, refine=None), choice.k)
    if asked.outsiders and route.cuts_embedding and count_of(answer.labelling.labels):
        answer = _without_chance_clusters(answer)
        return replace(answer, evidence=replace(choice.evidence, dissolved=choice.k - answer.k))
    return _counted(answer, choice.evidence)


def _searching(route: Route, objective: str, nodes: int) -> Route:
    return replace(route, refine=objective, dim=route.dim or min(_SEARCH_DIM, nodes))


def _counted(answer: Answer, evidence: KEvidence) -> Answer:
    """Let k be the number of clusters that the run has filled, unless it has filled none."""
    found = count_of(answer.labelling.labels)
    k = max(found, answer.route.asked.min_k) if found else answer.k
    return replace(answer, k=k, evidence=evidence)


def _without_chance_clusters(answer: Answer) -> Answer:
    """Lower k until no cluster is dissolved, and the members alone show no fewer."""
    while found := count_of(answer.labelling.labels):
        k = min(found, _k_of_members(answer) or found)
        if k == answer.k:
            break
        answer = _run(answer.problem, answer.route, k, needs_all_k=True)
    return answer


def _k_of_members(answer: Answer) -> int | None:
    """Choose k again without the strays, whose own clusters can cut through a real one."""
    labels, asked = answer.labelling.labels[0], answer.route.asked
    members = (labels != BYSTANDER).nonzero()[:, 0]
    if len(members) > (1 - _MANY_STRAYS) * len(labels):
        return None
    linked = answer.problem.graphs.given.among(members)
    has_edges = linked.counts[0] > 0
    if not has_edges.all():
        linked = linked.among(has_edges.nonzero()[:, 0])
    if linked.size < 3:
        return None
    with held_warnings():
        graphs = Graphs.prepare(linked, asked.spectral.clip, asked.spectral.balance)
        return choose_k(graphs, asked, count_of(answer.problem.known)).k
