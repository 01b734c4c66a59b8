"""Notice constraints that were put into the weights, where they drown the graph."""

from torchsponge.cluster.pipeline import Answer
from torchsponge.diagnostics import warn

_HUGE = 30
# So few edges at a node can't hold its group together.
_FEW = 8


def warn_of_forcing_weights(answer: Answer) -> None:
    """They are too many to be clipped, and have one magnitude for each sign, far above the rest."""
    graphs = answer.draft.graphs
    if answer.recipe.parts_strangers or not answer.recipe.spectral.clip:
        return
    entries, stands_for = graphs.clipped.sample(2**12)
    entries = entries[entries != 0]
    usual = entries.abs().median()
    huge = entries[entries.abs() > _HUGE * usual]
    are_few = len(huge) * stands_for < _FEW * graphs.given.size
    if are_few and 0 < len(huge.unique()) <= 2 and 2 * huge.square().sum() > entries.square().sum():
        factor = float(graphs.given.largest() / usual)
        warn(
            f"Some weights are {factor:,.0f} times the usual one, and drown the rest. If they "
            "stand for constraints, take them out of the graph, and pass them as must_link=PAIRS "
            "and cannot_link=PAIRS."
        )
