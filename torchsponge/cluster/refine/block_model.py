"""The steps `refine="likelihood"`, which fits a block model, and `"auto"`, which may drop it."""

from torch import Tensor

from torchsponge.algorithms.block_model import (
    FEWEST_EDGES_FOR_BANDS,
    Fit,
    FitReview,
    excess_dispersion,
    fit_block_model,
    misfit_note,
)
from torchsponge.cluster.graphs import Graphs, Problem
from torchsponge.cluster.labelling import Labelling
from torchsponge.cluster.recipe import Route
from torchsponge.diagnostics import ConvergenceWarning, warn


def fit_labels(problem: Problem, route: Route, k: int, first: Labelling) -> Labelling:
    """Fit a block model from the `first` labels. Under "auto", keep it only where it is better."""
    if route.refine == "auto":
        return _fit_where_better(problem, k, first)
    graphs = problem.graphs
    fit = fit_block_model(
        graphs.significant, first.labels, k, problem.pinned, may_be_clear=graphs.tries_cheap_fit(k)
    )
    if not all(fit.settled):
        warn(
            f"The likelihood refinement had not settled after {max(fit.sweeps)} sweeps, so "
            "confidence may be overstated. The block model may not fit this graph with this k: "
            "compare with refine=None.",
            ConvergenceWarning,
        )
    return _labelling(fit)


def reasons_not_to_try(graphs: Graphs, labels: Tensor, k: int) -> list[str | None]:
    """Say for each graph why a block model is not worth fitting from `labels`, or None."""
    reasons: list[str | None] = []
    for graph, spread in enumerate(excess_dispersion(graphs.clipped, labels, k)):
        if graphs.edges[graph] < FEWEST_EDGES_FOR_BANDS and graphs.graded[graph]:
            reasons.append("too few edges to learn what their weights say")
        elif spread:
            reasons.append(misfit_note(spread))
        else:
            reasons.append(None)
    return reasons


def _fit_where_better(problem: Problem, k: int, first: Labelling) -> Labelling:
    graphs, result = problem.graphs, first.copy()

    def passing(members: list[int], objections: list[str | None]) -> list[int]:
        """Return the places in `members` without an objection. Others get it as a note."""
        for member, objection in zip(members, objections, strict=True):
            if objection:
                result.notes[member] = f"none ({objection})"
        return [place for place, objection in enumerate(objections) if not objection]

    everyone = list(range(graphs.given.graphs))
    tried = passing(everyone, reasons_not_to_try(graphs, result.labels, k))
    if not tried:
        return result
    review = FitReview(graphs.clipped.select(tried), result.labels[tried], k)
    fit = fit_block_model(
        graphs.significant.select(tried),
        review.before,
        k,
        problem.pinned,
        review.are_hopeless,
        may_be_clear=graphs.tries_cheap_fit(k),
    )
    kept = passing(tried, review.objections(fit.beliefs))
    result.take([tried[place] for place in kept], _labelling(fit), kept)
    return result


def _labelling(fit: Fit) -> Labelling:
    confidence, labels = fit.beliefs.max(0)
    notes = [f"likelihood ({fit.method}, {sweeps} sweeps)" for sweeps in fit.sweeps]
    return Labelling(labels, confidence, ["likelihood"] * len(notes), notes)
