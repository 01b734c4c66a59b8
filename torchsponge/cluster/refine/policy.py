"""Run the refinement that was asked for; for "auto", only where the block model holds."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torchsponge.cluster.refine.block_model import FEWEST_EDGES_FOR_BANDS, sign_dispersion
from torchsponge.cluster.refine.likelihood import Fit, fit_block_model
from torchsponge.cluster.refine.violations import minimize_violations
from torchsponge.diagnostics import ConvergenceWarning, warn
from torchsponge.linalg.pattern import Pattern

REFINEMENTS = ("auto", "likelihood", "violations", None)

# Block-model graphs have a dispersion near 1 after the fit, and below 2 before it. Rating
# networks and correlation graphs reach 3 to 50.
_HOPELESS_DISPERSION = 4.0
_FITTED_DISPERSION = 1.6
_KEPT_MODULARITY = 0.5


@dataclass(frozen=True)
class Labelling:
    labels: Tensor
    confidence: Tensor
    note: str = "none"


def refine(
    mode: str | None, pattern: Pattern, weight: Tensor, spectral: Labelling, k: int, seed: int
) -> Labelling:
    if mode is None or k == 1:
        return spectral
    if mode == "violations":
        labels, confidence = minimize_violations(pattern, weight, spectral.labels, k, seed)
        return Labelling(labels, confidence, "violations (local search from several starts)")
    if mode == "auto":
        return _refine_if_fitting(pattern, weight, spectral, k)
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


def _refine_if_fitting(pattern: Pattern, weight: Tensor, spectral: Labelling, k: int) -> Labelling:
    def unrefined(reason: str) -> Labelling:
        return replace(spectral, note=f"none ({reason})")

    if len(weight) > pattern.size**2 / 2 and _is_weighted(weight):
        return unrefined("a dense weighted graph, such as correlations, is no block model")
    if len(weight) < 2 * FEWEST_EDGES_FOR_BANDS and _is_weighted(weight):
        return unrefined("too few edges to learn what their weights say")
    first = sign_dispersion(pattern, weight, spectral.labels, k)
    if misfit := _misfit(first, _HOPELESS_DISPERSION):
        return unrefined(misfit)

    def is_hopeless(labels: Tensor) -> bool:
        return sign_dispersion(pattern, weight, labels, k) > max(_FITTED_DISPERSION, 0.9 * first)

    fit = fit_block_model(pattern, weight, spectral.labels, k, is_hopeless)
    refined = _labelling(fit)
    objection = _objection_to_fit(pattern, weight, spectral, refined.labels, fit)
    return unrefined(objection) if objection else refined


def _objection_to_fit(
    pattern: Pattern, weight: Tensor, spectral: Labelling, labels: Tensor, fit: Fit
) -> str | None:
    k = len(fit.beliefs)
    # The error of guessing the largest cluster for every node, against the posterior's own.
    if 1 - fit.beliefs.amax(0).mean() > 0.97 * (1 - fit.beliefs.mean(1).max()):
        return "the block model finds no clusters that beat chance"
    unchanged = torch.equal(labels, spectral.labels)
    if not unchanged and (
        misfit := _misfit(sign_dispersion(pattern, weight, labels, k), _FITTED_DISPERSION)
    ):
        return misfit
    if not fit.settled:
        return "the block model's fit did not settle"
    if unchanged:
        return None
    # Weights that vary often stand for similarities, where the k clusters asked for are wanted.
    if _is_weighted(weight) and labels.bincount(minlength=k).min() == 0:
        return "the block model would merge clusters"
    before, after = (_modularity(pattern, weight, each, k) for each in (spectral.labels, labels))
    if after < _KEPT_MODULARITY * before:
        return "the block model would dissolve the spectral clusters"
    return None


def _is_weighted(weight: Tensor) -> bool:
    """Whether edges of one sign differ in magnitude, judged on a sample of a large graph."""
    sample = weight[:: 1 + len(weight) // 2**14]
    return len(sample.unique()) > len(sample.sign().unique())


def _misfit(dispersion: float, limit: float) -> str | None:
    if dispersion <= limit:
        return None
    return f"nodes differ {dispersion:.1f} times more in their signs than a block model allows"


def _modularity(pattern: Pattern, weight: Tensor, labels: Tensor, k: int) -> float:
    """The signed weight inside clusters beyond what the degrees explain, on a sample if large."""
    step = 1 + len(weight) // 2**20
    ends = [labels.index_select(0, end[::step]) for end in (pattern.row, pattern.col)]
    sample = weight[::step].double()
    cell = (ends[0] * k + ends[1]) * 2 + (sample < 0)
    between = sample.new_zeros(k * k * 2).index_add_(0, cell, sample).view(k, k, 2)
    expected = (between.sum(1).square().sum(0) / between.sum((0, 1))).nan_to_num_(0)
    return float((between.diagonal().sum() - expected.sum()) / sample.abs().sum())
