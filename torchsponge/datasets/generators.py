"""Random signed graphs with planted clusters.

All take (n, k, p, eta), so that a dataset or a sweep can swap one for another.
"""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from torchsponge.datasets import topology
from torchsponge.datasets.checks import check_model, check_probability, checked_blocks, require_room
from torchsponge.datasets.planting import (
    Sizes,
    Streams,
    Weights,
    across,
    build_graph,
    planted_labels,
    planted_signs,
)
from torchsponge.graph import SignedGraph
from torchsponge.support.checks import positive_number, whole_number
from torchsponge.support.docstrings import documented


@documented()
def ssbm(
    n: int,
    k: int,
    p: float,
    eta: float,
    *,
    p_out: float | None = None,
    eta_out: float | None = None,
    sizes: Sizes = "equal",
    weights: Weights = "unit",
    num_features: int = 0,
    feature_noise: float = 1.0,
    seed: int = 0,
) -> SignedGraph:
    """Draw a signed stochastic block model, in time and memory proportional to nodes plus edges.

    Each pair is an edge with probability `p`: positive inside a cluster and negative across.
    Each sign then flips with probability `eta`.

    Args:
        n: Number of nodes.
        k: Number of clusters. Nodes are numbered cluster by cluster.
        p: Edge probability.
        eta: Probability that a sign flips.
        p_out: Edge probability across clusters; by default `p`.
        eta_out: Flip probability across clusters; by default `eta`.
        sizes: "equal", a list of k sizes, or "uneven": each cluster gets one node, and the rest
            are assigned by k shares drawn uniformly from [0, 1] and normalized. With "pareto" the
            shares follow a Pareto law of exponent 1.5, capped at 10 times the least.
        weights: Distribution of the magnitudes: "unit", "uniform", "exponential" or "lognormal",
            all of mean 1, or a function `(numpy_generator, count) -> positive magnitudes`.
        num_features: Width of `x`. A row is its cluster's standard normal centre plus noise.
        feature_noise: Standard deviation of that noise.
        seed: Fixes the graph. Global random state is neither read nor changed.

    Returns:
        A float32 graph on the CPU, with the planted labels in `y` [n].

    References:
        The SSBM is that of Cucuringu, Davies, Glielmo and Tyagi, AISTATS 2019.
        https://arxiv.org/abs/1904.08575

    Examples:
        >>> graph = ssbm(6, 2, p=1, eta=0)
        >>> graph.y.tolist(), graph.num_edges
        ([0, 0, 0, 1, 1, 1], 15)
    """
    check_model(n, k, p, eta)
    require_room(n, _density(k, p, across("p_out", p_out, p)))
    streams = Streams.from_seed(seed)
    labels = planted_labels(n, k, sizes, streams.sizes)
    edges = topology.block_edges(labels, p, across("p_out", p_out, p), streams.edges)
    positive = planted_signs(edges, labels, eta, eta_out, streams.signs)
    return build_graph(edges, positive, labels, weights, num_features, feature_noise, streams)


@documented(ssbm)
def degree_corrected_ssbm(
    n: int,
    k: int,
    p: float,
    eta: float,
    *,
    exponent: float = 2.5,
    p_out: float | None = None,
    eta_out: float | None = None,
    sizes: Sizes = "equal",
    weights: Weights = "unit",
    num_features: int = 0,
    feature_noise: float = 1.0,
    seed: int = 0,
) -> SignedGraph:
    """Draw an SSBM with heavy-tailed degrees: i and j are joined with probability min(1, p θᵢθⱼ).

    The θ have a density proportional to θ^-exponent, and are scaled to mean 1. The other
    arguments are those of `ssbm`.

    Args:
        exponent: Above 2. The nearer to 2, the larger the hubs, and the further the cap at 1 holds
            the density below `p`.

    Examples:
        >>> degrees = degree_corrected_ssbm(2000, 2, 0.01, 0.1).edge_index[0].bincount()
        >>> bool(degrees.max() > 10 * degrees.median())
        True
    """
    check_model(n, k, p, eta)
    require_room(n, _density(k, p, across("p_out", p_out, p)))
    if positive_number("exponent", exponent) <= 2:
        raise ValueError(f"exponent must be above 2, or degrees have no mean; got {exponent!r}")
    streams = Streams.from_seed(seed)
    labels = planted_labels(n, k, sizes, streams.sizes)
    propensity = 1 + streams.edges.pareto(exponent - 1, size=n)
    edges = topology.weighted_block_edges(
        labels, p, across("p_out", p_out, p), propensity / propensity.mean(), streams.edges
    )
    positive = planted_signs(edges, labels, eta, eta_out, streams.signs)
    return build_graph(edges, positive, labels, weights, num_features, feature_noise, streams)


@documented(ssbm)
def uneven_ssbm(
    n: int,
    k: int,
    p: float,
    eta: float,
    *,
    inside: float = 0.5,
    eta_out: float | None = None,
    sizes: Sizes = "pareto",
    weights: Weights = "unit",
    num_features: int = 0,
    feature_noise: float = 1.0,
    seed: int = 0,
) -> SignedGraph:
    """Draw a sparse network with hubs and unequal groups, which are denser inside than between.

    Degrees follow a Pareto law of exponent 1.8, capped at 40 times the least. An edge that is drawn
    twice counts once, which holds the density a little below `p`. The other arguments are those of
    `ssbm`.

    Args:
        inside: The share of the edges that is drawn within a group, whatever its size, so that
            small groups are the densest. The others join any two nodes.

    Examples:
        >>> graph = uneven_ssbm(2000, 10, 0.0075, 0.1, eta_out=0.3)
        >>> ends = graph.y[graph.edge_index]
        >>> round(float((ends[0] == ends[1]).float().mean()), 1)  # Others land inside too.
        0.6
    """
    check_model(n, k, p, eta)
    check_probability("inside", inside)
    require_room(n, p)
    streams = Streams.from_seed(seed)
    labels = planted_labels(n, k, sizes, streams.sizes)
    propensity = np.minimum(1 + streams.edges.pareto(1.8, size=n), 40)
    count = round(p * n * (n - 1) / 2)
    edges = topology.mixed_edges(labels, count, inside, propensity, streams.edges)
    positive = planted_signs(edges, labels, eta, eta_out, streams.signs)
    return build_graph(edges, positive, labels, weights, num_features, feature_noise, streams)


@documented(ssbm)
def polarized_ssbm(
    n: int,
    k: int,
    p: float,
    eta: float,
    *,
    num_communities: int = 1,
    background: float = 0.5,
    p_background: float | None = None,
    eta_out: float | None = None,
    sizes: Sizes = "equal",
    weights: Weights = "unit",
    num_features: int = 0,
    feature_noise: float = 1.0,
    seed: int = 0,
) -> SignedGraph:
    """Plant polarized communities, each an SSBM of k factions, in a graph of random signs.

    Faction f of community c has the label c * k + f, and the background has the last one,
    num_communities * k. `sizes` applies to all the factions together. The other arguments are
    those of `ssbm`.

    Args:
        k: Number of factions in each community.
        num_communities: Number of communities.
        background: The share of the nodes that belongs to no community.
        p_background: Edge probability of a pair that is not within one community; by default `p`.
            Such an edge has either sign with equal chance.

    Examples:
        >>> polarized_ssbm(12, 2, 0.5, 0.0, num_communities=2, background=1 / 3).y.tolist()
        [0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 4, 4]
    """
    check_model(n, k, p, eta)
    require_room(n, min(p, across("p_background", p_background, p)))
    whole_number("num_communities", num_communities, least=1)
    check_probability("background", background)
    factions, members = num_communities * k, n - round(background * n)
    if members < factions:
        raise ValueError(
            f"background={background} leaves {members} of {n} nodes for {factions} factions; "
            "lower background, k or num_communities, or raise n"
        )
    if not isinstance(sizes, str) and (np.shape(sizes) != (factions,) or sum(sizes) != members):
        raise ValueError(
            f"sizes must list all {factions} factions and add up to the {members} nodes "
            f"outside the background, got {sizes!r}"
        )
    streams = Streams.from_seed(seed)
    faction = planted_labels(members, factions, sizes, streams.sizes)
    labels = np.concatenate([faction, np.full(n - members, factions)])
    # Each background node is a community of its own, so all its pairs count as across.
    community = np.concatenate([faction // k, num_communities + np.arange(n - members)])
    edges = topology.block_edges(
        community, p, across("p_background", p_background, p), streams.edges
    )
    positive = np.where(
        community[edges[0]] == community[edges[1]],
        planted_signs(edges, labels, eta, eta_out, streams.signs),
        streams.signs.random(edges.shape[1]) < 0.5,
    )
    return build_graph(edges, positive, labels, weights, num_features, feature_noise, streams)


@documented(ssbm)
def preferential_ssbm(
    n: int,
    k: int,
    p: float,
    eta: float,
    *,
    eta_out: float | None = None,
    sizes: Sizes = "equal",
    weights: Weights = "unit",
    num_features: int = 0,
    feature_noise: float = 1.0,
    seed: int = 0,
) -> SignedGraph:
    """Put an SSBM's signs on a Barabási–Albert preferential-attachment graph.

    Each new node links to m earlier ones, where m brings the share of joined pairs nearest to `p`:
    about pn/2 in a sparse graph. The other arguments are those of `ssbm`.

    Examples:
        >>> int(preferential_ssbm(1000, 2, 0.01, 0.1).edge_index[0].bincount().min())
        5
    """
    check_model(n, k, p, eta)
    require_room(n, p)
    streams = Streams.from_seed(seed)
    labels = planted_labels(n, k, sizes, streams.sizes)
    edges = topology.preferential_edges(n, _links_per_new_node(n, p), streams.edges)
    positive = planted_signs(edges, labels, eta, eta_out, streams.signs)
    return build_graph(edges, positive, labels, weights, num_features, feature_noise, streams)


@documented(ssbm)
def regular_ssbm(
    n: int,
    k: int,
    p: float,
    eta: float,
    *,
    eta_out: float | None = None,
    sizes: Sizes = "equal",
    weights: Weights = "unit",
    num_features: int = 0,
    feature_noise: float = 1.0,
    seed: int = 0,
) -> SignedGraph:
    """Put an SSBM's signs on a random graph in which all nodes have the same degree.

    The degree is the integer nearest to p (n - 1); for odd n, which has no regular graph of odd
    degree, the nearest even one. The other arguments are those of `ssbm`.

    Examples:
        >>> regular_ssbm(100, 2, 0.1, 0.1).edge_index[0].bincount().unique().tolist()
        [10]
    """
    check_model(n, k, p, eta)
    require_room(n, p)
    streams = Streams.from_seed(seed)
    labels = planted_labels(n, k, sizes, streams.sizes)
    edges = topology.regular_edges(n, _regular_degree(n, p), streams.edges)
    positive = planted_signs(edges, labels, eta, eta_out, streams.signs)
    return build_graph(edges, positive, labels, weights, num_features, feature_noise, streams)


@documented(ssbm)
def directed_ssbm(
    n: int,
    k: int,
    p: float,
    eta: float,
    *,
    blocks: Any = None,
    sizes: Sizes = "equal",
    weights: Weights = "unit",
    num_features: int = 0,
    feature_noise: float = 1.0,
    seed: int = 0,
) -> SignedGraph:
    """Draw a signed directed block model, as a `SignedGraph` that is `directed`.

    An edge runs from a node of cluster a to one of cluster b with probability
    `p * abs(blocks[a, b])`, and has that entry's sign. Each sign then flips with probability `eta`.
    The two directions of a pair are drawn independently. The other arguments are those of `ssbm`.

    Args:
        blocks: [k, k], the sign and relative density from each cluster to each. By default 1 inside
            a cluster and -1 across, so that direction tells nothing.

    References:
        `blocks` is the matrix F of He, Perlmutter, Reinert and Cucuringu, LoG 2022.
        https://arxiv.org/abs/2209.00546

    Examples:
        >>> directed_ssbm(4, 2, p=1, eta=0, blocks=[[0, 1], [-1, 0]]).to_dense().int()
        tensor([[ 0,  0,  1,  1],
                [ 0,  0,  1,  1],
                [-1, -1,  0,  0],
                [-1, -1,  0,  0]], dtype=torch.int32)
    """
    check_model(n, k, p, eta)
    table = checked_blocks(blocks, k, p)
    require_room(n, 2 * p * float(np.abs(table).mean()))
    streams = Streams.from_seed(seed)
    labels = planted_labels(n, k, sizes, streams.sizes)
    edges = topology.directed_edges(labels, p * np.abs(table), streams.edges)
    is_flipped = streams.signs.random(edges.shape[1]) < eta
    positive = (table[labels[edges[0]], labels[edges[1]]] > 0) != is_flipped
    return build_graph(
        edges, positive, labels, weights, num_features, feature_noise, streams, directed=True
    )


GENERATORS: dict[str, Callable[..., SignedGraph]] = {
    generator.__name__: generator
    for generator in (
        ssbm,
        degree_corrected_ssbm,
        directed_ssbm,
        polarized_ssbm,
        preferential_ssbm,
        regular_ssbm,
        uneven_ssbm,
    )
}


def check_arguments(generator: Callable[..., SignedGraph], arguments: dict[str, Any]) -> None:
    """Raise what `generator(**arguments)` would, without the cost of drawing its edges."""
    try:
        inspect.signature(generator).bind(**arguments, seed=0)
    except TypeError as error:
        raise ValueError(f"{getattr(generator, '__name__', 'generator')}() {error}") from None
    if generator not in GENERATORS.values():
        return
    edgeless = dict(arguments)
    for name in ("p", "p_out", "p_background"):
        if arguments.get(name) is not None:
            check_probability(name, arguments[name])
            edgeless[name] = 0
    generator(**edgeless)
    if generator is directed_ssbm:
        checked_blocks(arguments.get("blocks"), arguments["k"], arguments["p"])
    elif generator is preferential_ssbm:
        _links_per_new_node(arguments["n"], arguments["p"])
    elif generator is regular_ssbm:
        _regular_degree(arguments["n"], arguments["p"])


def _density(k: int, inside: float, outside: float) -> float:
    """The share of pairs that are joined, if the k clusters have equal sizes."""
    return inside / k + outside * (1 - 1 / k)


def _links_per_new_node(n: int, p: float) -> int:
    # The root of m n - m (m + 1) / 2 = p n (n - 1) / 2, whose left side counts the edges.
    links = round(n - 0.5 - math.sqrt(0.25 + (1 - p) * n * (n - 1)))
    _check_not_rounded_away(links, n, p, smallest=2 / n)
    return links


def _regular_degree(n: int, p: float) -> int:
    step = 1 + n % 2
    degree = step * round(p * (n - 1) / step)
    _check_not_rounded_away(degree, n, p, smallest=step / max(n - 1, 1))
    return degree


def _check_not_rounded_away(links: int, n: int, p: float, smallest: float) -> None:
    if links == 0 and p > 0 and n > 1:
        raise ValueError(
            f"p={p} rounds to no edges per node at n={n}; raise p to {smallest:.2g} or more"
        )
