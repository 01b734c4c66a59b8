"""The warnings about an answer that is valid, but may not be what the user expects."""

from torchsponge.cluster.answer import Answer
from torchsponge.diagnostics import warn
from torchsponge.support.labels import count_of

# A k that forces over this share of the nodes among strangers is probably too low.
_MANY_SPARE = 0.25
# Where so many clusters are asked for, one with over this share of the nodes is a surprise.
_MANY_ASKED, _LUMP = 10, 0.5
_HUGE = 30
# So few edges at a node can't hold its group together.
_FEW = 8


def warn_of_forcing_weights(answer: Answer) -> None:
    """Warn of constraints that were put into the weights, where they drown the graph.

    They are too many to be clipped, and have one magnitude for each sign, far above the rest.
    """
    graphs = answer.problem.graphs
    if answer.route.parts_strangers or not answer.route.spectral.clip:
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


def warn_of_empty_clusters(answer: Answer, found: int, graph: int = 0) -> None:
    """Warn if only `found` of the k clusters are in use, in that `graph` of the answer's stack."""
    route = answer.route
    has_strays = route.asked.outsiders == "unassigned"
    if has_strays and not found:
        warn("No cluster is tighter than chance would make it, so every node is unassigned.")
    elif found < answer.k and route.asked.goal == "clusters" and not route.searches:
        cause = "the embedding has too few distinct points; lower k"
        if route.contracts:
            cause = 'the signs show no more groups; lower k, or cut them with init="spectral"'
        elif has_strays:
            cause = "the others were no tighter than chance would make them; lower k"
        elif answer.labelling.refines[graph] == "likelihood":
            cause = "the block model merged the others; lower k, or keep them with refine=None"
        warn(f"Only {found} of the k={answer.k} clusters are in use: {cause}.")


def warn_of_the_run(answer: Answer, k: int | None) -> None:
    """Warn of spare groups, separate components and lumps, where the user wanted k clusters."""
    route = answer.route
    required = k if k and route.asked.required_k else 0
    if route.contracts:
        _warn_of_spare_groups(answer, required)
    else:
        _warn_of_components(answer)
    if required >= _MANY_ASKED:
        _warn_of_a_lump(answer, required)


def _warn_of_spare_groups(answer: Answer, k: int) -> None:
    if not k or answer.route.asked.outsiders:
        return
    contracted = answer.problem.contracted
    share = float(contracted.are_spare(k).double().mean())
    if share > _MANY_SPARE:
        warn(
            f"The graph holds {len(contracted.sizes):,} groups, so k={k} puts {share:.0%} of the "
            'nodes with others that are not their friends. To get every group, use k="auto" with '
            "max_k=None."
        )


def _warn_of_components(answer: Answer) -> None:
    graphs = answer.problem.graphs
    if answer.route.searches and answer.settled_k == graphs.given.size:
        return  # Then no cluster needs to span two.
    count = count_of(graphs.components)
    if count > 1:
        subject = "The graph has" if graphs.given.graphs == 1 else "A graph of the batch has"
        warn(
            f"{subject} {count:,} connected components with edges, and nothing relates the "
            "clusters of one to those of another. Consider as_graph(adj).largest_component()."
        )


def _warn_of_a_lump(answer: Answer, k: int) -> None:
    labels, matrix = answer.labelling.labels, answer.problem.graphs.given
    counted = labels >= 0 if matrix.present is None else matrix.present
    sizes = labels.new_zeros(len(labels), count_of(labels) + 1)
    sizes.scatter_add_(1, labels.clamp_min(0), counted.long())
    share = float((sizes / matrix.sizes).max())
    if _LUMP < share < 1:  # A single cluster has a warning of its own.
        other = "contraction" if answer.route.init == "spectral" else "spectral"
        warn(
            f"One of the k={k} clusters holds {share:.0%} of the nodes with edges. Unless you "
            f'expect so large a group, compare with init="{other}". If the weights are '
            "similarities less a threshold, try another threshold."
        )
