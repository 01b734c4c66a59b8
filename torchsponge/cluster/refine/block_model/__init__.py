"""`refine="likelihood"`, and `"auto"`, which lets the judge turn the fit down."""

from dataclasses import replace

from torch import Tensor

from torchsponge.cluster.draft import Draft
from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.labelling import Labelling, count_of
from torchsponge.cluster.refine.block_model.dispersion import (
    FITTED_DISPERSION,
    Judge,
    dispersion,
    excess_dispersion,
    misfit_note,
)
from torchsponge.cluster.refine.block_model.fit import Fit, fit_block_model
from torchsponge.cluster.refine.block_model.model import FEWEST_EDGES_FOR_BANDS
from torchsponge.diagnostics import ConvergenceWarning, held_warnings, warn


def fit_labels(draft: Draft) -> Labelling:
    """A true block model's fit forgets its start, so a rough solve is tried where that pays."""
    rough = start_of_fit(draft)
    if rough is draft:
        return _fit(draft)
    with held_warnings() as held:
        result = _fit(rough)
    if result.refines[0] is None:
        return replace(draft.labelling, notes=result.notes)
    if not is_block_model(draft.graphs, result.labels[0]):
        return _fit(draft)
    for warning in held:
        warn(*warning)
    return result


def start_of_fit(draft: Draft) -> Draft:
    """The `draft` itself, or one whose vectors only roughly span the right space."""
    graphs, spectral = draft.graphs, draft.recipe.spectral
    solving = spectral.solving
    is_left_to_us = solving.tol is None and solving.max_iter is None and draft.start is None
    is_worth_it = draft.k > 1 and graphs.shortcuts.tries_cheap_fit(draft.k) and not graphs.is_full
    if spectral.gap_weighting and is_left_to_us and is_worth_it and not draft.recipe.contracts:
        return replace(draft, recipe=draft.recipe.solving_with(is_rough=True))
    return draft


def is_block_model(graphs: Graphs, labels: Tensor, most: float = FITTED_DISPERSION) -> bool:
    return bool(dispersion(graphs.clipped, labels[None], count_of(labels)) <= most)


def reasons_not_to_try(graphs: Graphs, labels: Tensor, k: int) -> list[str | None]:
    reasons: list[str | None] = []
    for graph, spread in enumerate(excess_dispersion(graphs.clipped, labels, k)):
        if graphs.edges[graph] < FEWEST_EDGES_FOR_BANDS and graphs.graded[graph]:
            reasons.append("too few edges to learn what their weights say")
        elif spread:
            reasons.append(misfit_note(spread))
        else:
            reasons.append(None)
    return reasons


def _fit(draft: Draft) -> Labelling:
    if draft.recipe.judges_fit:
        return _fit_where_better(draft)
    graphs, labels, k = draft.graphs, draft.labelling.labels, draft.k
    may_be_clear = graphs.shortcuts.tries_cheap_fit(k)
    fit = fit_block_model(graphs.significant, labels, k, draft.pinned, may_be_clear=may_be_clear)
    if not all(fit.settled):
        warn(
            f"The likelihood refinement had not settled after {max(fit.sweeps)} sweeps, so "
            "confidence may be overstated. The block model may not fit this graph with this k: "
            "compare with refine=None.",
            ConvergenceWarning,
        )
    return _labelling(fit)


def _fit_where_better(draft: Draft) -> Labelling:
    graphs, k, result = draft.graphs, draft.k, draft.labelling.copy()

    def passing(members: list[int], objections: list[str | None]) -> list[int]:
        """The places in `members` without an objection. The others get it as their note."""
        for member, objection in zip(members, objections, strict=True):
            if objection:
                result.notes[member] = f"none ({objection})"
        return [place for place, objection in enumerate(objections) if not objection]

    everyone = list(range(graphs.given.graphs))
    tried = passing(everyone, reasons_not_to_try(graphs, result.labels, k))
    if not tried:
        return result
    judge = Judge(graphs.clipped.select(tried), result.labels[tried], k)
    fit = fit_block_model(
        graphs.significant.select(tried),
        judge.before,
        k,
        draft.pinned,
        judge.are_hopeless,
        may_be_clear=graphs.shortcuts.tries_cheap_fit(k),
    )
    kept = passing(tried, judge.objections(fit.beliefs))
    result.take([tried[place] for place in kept], _labelling(fit), kept)
    return result


def _labelling(fit: Fit) -> Labelling:
    confidence, labels = fit.beliefs.max(0)
    notes = [f"likelihood ({fit.method}, {sweeps} sweeps)" for sweeps in fit.sweeps]
    return Labelling(labels, confidence, ["likelihood"] * len(notes), notes)
