"""Run the refinement that was asked for; for "auto", only where the policy lets it."""

import torch
from torch import Tensor

from torchsponge.cluster import policy
from torchsponge.cluster.labelling import Labelling
from torchsponge.cluster.prepared import PreparedGraphs
from torchsponge.cluster.refine.block_model import sign_dispersion
from torchsponge.cluster.refine.likelihood import Fit, fit_block_model
from torchsponge.cluster.refine.mbo import diffuse_and_threshold
from torchsponge.diagnostics import ConvergenceWarning, warn
from torchsponge.linalg.matrices.base import Matrix


def refine(graphs: PreparedGraphs, result: Labelling, k: int, pinned: Tensor | None) -> None:
    """Improve `result` in place. The `pinned` nodes [size] of a single graph keep their labels."""
    everyone = list(range(len(graphs.facts)))
    if graphs.options.refine == "auto":
        _refine_where_fitting(graphs, result, k, pinned)
    elif graphs.options.refine == "mbo":
        result.put(everyone, diffuse_and_threshold(graphs.matrix, result.labels[0], k, pinned))
    else:
        fit = fit_block_model(graphs.significant, result.labels, k, pinned)
        if not all(fit.settled):
            warn(
                f"The likelihood refinement had not settled after {max(fit.sweeps)} sweeps, so "
                "confidence may be overstated. The block model may not fit this graph with this k: "
                "compare with refine=None.",
                ConvergenceWarning,
            )
        result.put(everyone, _labelling(fit))


def _labelling(fit: Fit) -> Labelling:
    confidence, labels = fit.beliefs.max(0)
    notes = [f"likelihood ({fit.method}, {sweeps} sweeps)" for sweeps in fit.sweeps]
    return Labelling(labels, confidence, notes)


def _refine_where_fitting(
    graphs: PreparedGraphs, result: Labelling, k: int, pinned: Tensor | None
) -> None:
    def accepted(members: list[int], objections: list[str | None]) -> list[int]:
        """The places in `members` without an objection. The others get it as their note."""
        for member, objection in zip(members, objections, strict=True):
            if objection:
                result.notes[member] = f"none ({objection})"
        return [place for place, objection in enumerate(objections) if not objection]

    objections = [policy.objection_to_graph(facts) for facts in graphs.facts]
    if not (members := accepted(list(range(len(objections))), objections)):
        return
    matrix = graphs.significant.select(members)
    dispersions = sign_dispersion(matrix, result.labels[members], k)
    if not (places := accepted(members, [policy.objection_to_start(d) for d in dispersions])):
        return
    matrix, members = matrix.select(places), [members[place] for place in places]
    at_start, before = [dispersions[place] for place in places], result.labels[members]

    def are_hopeless(running: list[int], labels: Tensor) -> list[bool]:
        now = sign_dispersion(matrix.select(running), labels, k)
        return [policy.is_hopeless(d, at_start[g]) for g, d in zip(running, now, strict=True)]

    fit = fit_block_model(matrix, before, k, pinned, are_hopeless)
    refined = _labelling(fit)
    reports = zip(members, _reports(matrix, fit, before, refined), strict=True)
    objections = [policy.objection_to_fit(graphs.facts[member], each) for member, each in reports]
    places = accepted(members, objections)
    result.put([members[place] for place in places], refined.select(places))


def _reports(
    matrix: Matrix, fit: Fit, before: Tensor, refined: Labelling
) -> list[policy.FitReport]:
    k, after = len(fit.beliefs), refined.labels
    members = torch.zeros_like(fit.beliefs).scatter_(0, after[None], 1.0)
    columns = [
        1 - matrix.mean(refined.confidence),
        1 - matrix.mean(fit.beliefs).amax(0),
        matrix.mean((after != before).float()),
        matrix.mean(members).amin(0),
    ]
    rows = torch.cat(columns, 1).tolist()
    # Only a fit that changed something needs the passes over the edges.
    changed = [graph for graph, row in enumerate(rows) if row[2]]
    measures = {}
    if changed:
        part = matrix.select(changed)
        scores = (_modularity(part, labels[changed], k) for labels in (before, after))
        found = zip(sign_dispersion(part, after[changed], k), *scores, strict=True)
        measures = dict(zip(changed, found, strict=True))
    return [
        policy.FitReport(
            error, guessing, fit.settled[g], moved > 0, least == 0, *measures.get(g, ())
        )
        for g, (error, guessing, moved, least) in enumerate(rows)
    ]


def _modularity(matrix: Matrix, labels: Tensor, k: int) -> list[float]:
    """The signed weight inside clusters, beyond what the degrees explain."""
    between = matrix.between(labels, k)
    totals = between.sum((2, 3))
    expected = (between.sum(3).square().sum(2) / totals).nan_to_num_(0)
    positive, negative = between.diagonal(0, 2, 3).sum(2) - expected
    return ((positive - negative) / totals.sum(0)).tolist()
