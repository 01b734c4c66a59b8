"""`refine="likelihood"`, and `"auto"`, which lets the judge turn the fit down."""

from torch import Tensor

from torchsponge.cluster.finish.block_model.fit import Fit, fit_block_model
from torchsponge.cluster.finish.block_model.judge import (
    FITTED_DISPERSION,
    Judge,
    dispersion,
    excess_dispersion,
    misfit_note,
)
from torchsponge.cluster.finish.block_model.model import FEWEST_EDGES_FOR_BANDS
from torchsponge.cluster.finish.draft import Draft
from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.labelling import Labelling
from torchsponge.cluster.recipe import Recipe
from torchsponge.diagnostics import ConvergenceWarning, warn


def fit_labels(graphs: Graphs, recipe: Recipe, draft: Draft) -> Labelling:
    if recipe.judges_fit:
        return _fit_where_better(graphs, draft)
    labels, k = draft.labelling.labels, draft.k
    fit = fit_block_model(
        graphs.significant, labels, k, draft.pinned, may_be_clear=graphs.is_dear(k)
    )
    if not all(fit.settled):
        warn(
            f"The likelihood refinement had not settled after {max(fit.sweeps)} sweeps, so "
            "confidence may be overstated. The block model may not fit this graph with this k: "
            "compare with refine=None.",
            ConvergenceWarning,
        )
    return _labelling(fit)


def _labelling(fit: Fit) -> Labelling:
    confidence, labels = fit.beliefs.max(0)
    notes = [f"likelihood ({fit.method}, {sweeps} sweeps)" for sweeps in fit.sweeps]
    return Labelling(labels, confidence, ["likelihood"] * len(notes), notes)


def _fit_where_better(graphs: Graphs, draft: Draft) -> Labelling:
    result, k = draft.labelling, draft.k

    def passing(members: list[int], objections: list[str | None]) -> list[int]:
        """The places in `members` without an objection. The others get it as their note."""
        for member, objection in zip(members, objections, strict=True):
            if objection:
                result.notes[member] = f"none ({objection})"
        return [place for place, objection in enumerate(objections) if not objection]

    everyone = list(range(graphs.given.graphs))
    if not (tried := passing(everyone, reasons_not_to_try(graphs, result.labels, k))):
        return result
    judge = Judge(graphs.clipped.select(tried), result.labels[tried], k)
    matrix = graphs.significant.select(tried)
    fit = fit_block_model(
        matrix, judge.before, k, draft.pinned, judge.are_hopeless, may_be_clear=graphs.is_dear(k)
    )
    kept = passing(tried, judge.objections(fit.beliefs))
    result.take([tried[place] for place in kept], _labelling(fit), kept)
    return result


def is_block_model(graphs: Graphs, labels: Tensor, most: float = FITTED_DISPERSION) -> bool:
    return bool(dispersion(graphs.clipped, labels[None], int(labels.max()) + 1) <= most)


def reasons_not_to_try(graphs: Graphs, labels: Tensor, k: int) -> list[str | None]:
    reasons = [
        misfit_note(spread) if spread else None
        for spread in excess_dispersion(graphs.clipped, labels, k)
    ]
    for graph, edges in enumerate(graphs.edges):
        if edges < FEWEST_EDGES_FOR_BANDS and graphs.graded[graph]:
            reasons[graph] = "too few edges to learn what their weights say"
    return reasons
