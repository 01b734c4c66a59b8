"""The checks of `min_k`, `min_size`, pairs and sources: before a run, and on every answer."""

from torchsponge.cluster.answer import Answer
from torchsponge.cluster.constraints.given import Constraints, named
from torchsponge.cluster.constraints.merging import Merged
from torchsponge.cluster.recipe import Recipe
from torchsponge.diagnostics import warn
from torchsponge.graph import SignedGraph
from torchsponge.support.labels import UNKNOWN, count_of


def require_room(graph: SignedGraph, recipe: Recipe, constraints: Constraints) -> None:
    units, limit = count_of(constraints.units), recipe.k or recipe.max_k
    if units < recipe.required_k:
        largest = (constraints.units == constraints.units.mode().values).nonzero()[:, 0]
        raise ValueError(
            f"must_link leaves only {units:,} set(s) of nodes, which is fewer than k={recipe.k}. "
            f"The largest joins {named(graph, largest.tolist())}. Lower k, or drop some links."
        )
    sources = constraints.sources
    if sources and limit and limit < constraints.largest_source:
        place = int(sources.places[sources.places != UNKNOWN].mode().values)
        nodes = (sources.places == place).nonzero()[:, 0].tolist()
        raise ValueError(
            f"The source {sources.names[place]!r} has {len(nodes):,} nodes, and each needs another "
            f"cluster, but {'k' if recipe.k else 'max_k'}={limit}. They are {named(graph, nodes)}. "
            'Raise that limit, or use k="auto" with max_k=None.'
        )


def require_edges_left(graph: SignedGraph, merged: Merged) -> None:
    if graph.num_edges and not merged.graph.num_edges:
        raise ValueError(
            "Once the nodes of must_link are joined, the weights between the joined sets cancel "
            "out, so nothing says how to cluster them. Drop some links."
        )


def confirm_promises(answer: Answer, constraints: Constraints | None) -> None:
    """Check a single graph's finished answer against all that the user demanded of it."""
    places, recipe = answer.places, answer.route.asked
    if constraints:
        first, second = places[constraints.must_link]
        if (first != second).any() or constraints.broken_by(places).numel():
            raise RuntimeError(
                "The answer breaks a must_link, a cannot_link or a source. That is a fault of "
                "torchsponge, so please report it. Meanwhile, another seed or init may avoid it."
            )
    if recipe.min_k == recipe.min_size == 1:
        return
    sizes = (places + 1).bincount()[1:]
    sizes = sizes[sizes > 0]
    if (sizes < recipe.min_size).any():
        warn(f"A known group has under min_size={recipe.min_size} nodes, and was kept as it is.")
    if recipe.k is None and len(sizes) < recipe.min_k > 1:
        remedies = ["Lower min_k"] + ["lower min_size"] * (recipe.min_size > 1)
        remedies += ['cut the groups with init="spectral"'] * answer.route.contracts
        warn(
            f"Only {len(sizes)} cluster(s) were found, which is fewer than min_k={recipe.min_k}. "
            f"{', or '.join(remedies)}."
        )
