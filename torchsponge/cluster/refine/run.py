"""Run the refinement that was asked for; for "auto", only where the policy lets it."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torchsponge.cluster import policy
from torchsponge.cluster.facts import Facts
from torchsponge.cluster.refine.block_model import sign_dispersion
from torchsponge.cluster.refine.likelihood import Fit, fit_block_model
from torchsponge.cluster.refine.violations import minimize_violations
from torchsponge.diagnostics import ConvergenceWarning, warn
from torchsponge.linalg.matrices.sparse import Pattern


@dataclass(frozen=True)
class Labelling:
    labels: Tensor
    confidence: Tensor
    note: str = "none"


def refine(
    mode: str | None,
    pattern: Pattern,
    weight: Tensor,
    facts: Facts,
    spectral: Labelling,
    k: int,
    seed: int,
) -> Labelling:
    if mode is None or k == 1:
        return spectral
    if mode == "violations":
        labels, confidence = minimize_violations(pattern, weight, spectral.labels, k, seed)
        return Labelling(labels, confidence, "violations (local search from several starts)")
    if mode == "auto":
        return _refine_if_fitting(pattern, weight, facts, spectral, k)
    fit = fit_block_model(pattern, weight, spectral.labels, k)
    if not fit.settled:
        warn(
            f"The likelihood refinement had not settled after {fit.sweeps} sweeps, so confidence "
            "may be overstated. The block model may not fit this graph with this k: compare with "
            "refine=None.",
            ConvergenceWarning,
        )
    return _labelling(fit)


def _labelling(fit: Fit) -> Labelling:
    confidence, labels = fit.beliefs.max(0)
    return Labelling(labels, confidence, f"likelihood ({fit.method}, {fit.sweeps} sweeps)")


def _refine_if_fitting(
    pattern: Pattern, weight: Tensor, facts: Facts, spectral: Labelling, k: int
) -> Labelling:
    def unrefined(reason: str) -> Labelling:
        return replace(spectral, note=f"none ({reason})")

    def dispersion(labels: Tensor) -> float:
        return sign_dispersion(pattern, weight, labels, k)

    if objection := policy.objection_to_graph(facts):
        return unrefined(objection)
    if objection := policy.objection_to_start(at_start := dispersion(spectral.labels)):
        return unrefined(objection)
    fit = fit_block_model(
        pattern,
        weight,
        spectral.labels,
        k,
        lambda now: policy.is_hopeless(dispersion(now), at_start),
    )
    refined = _labelling(fit)
    changed = not torch.equal(refined.labels, spectral.labels)
    outcome = policy.FitReport(
        error=1 - float(refined.confidence.mean()),
        guessing_error=1 - float(fit.beliefs.mean(1).max()),
        settled=fit.settled,
        changed=changed,
        merged=bool(refined.labels.bincount(minlength=k).min() == 0),
        dispersion=dispersion(refined.labels) if changed else at_start,
        modularity_before=_modularity(pattern, weight, spectral.labels, k) if changed else 0,
        modularity_after=_modularity(pattern, weight, refined.labels, k) if changed else 0,
    )
    objection = policy.objection_to_fit(facts, outcome)
    return unrefined(objection) if objection else refined


def _modularity(pattern: Pattern, weight: Tensor, labels: Tensor, k: int) -> float:
    """The signed weight inside clusters beyond what the degrees explain, on a sample if large."""
    step = 1 + len(weight) // 2**20
    ends = [labels.index_select(0, end[::step]) for end in (pattern.row, pattern.col)]
    sample = weight[::step].double()
    cell = (ends[0] * k + ends[1]) * 2 + (sample < 0)
    between = sample.new_zeros(k * k * 2).index_add_(0, cell, sample).view(k, k, 2)
    expected = (between.sum(1).square().sum(0) / between.sum((0, 1))).nan_to_num_(0)
    return float((between.diagonal().sum() - expected.sum()) / sample.abs().sum())
