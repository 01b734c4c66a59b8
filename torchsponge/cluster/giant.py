"""Beside one giant group, regularization hides tiny ones, and the giant is cut along its noise.

The degrees of a tiny group are far below the mean that is added to them. A dense graph can do
without that, so where the clusters are only slices of one group, it is tried again without.
"""

import torch
from torch import Tensor

from torchsponge.cluster.edges import Edges
from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.labelling import count_of
from torchsponge.cluster.recipe import Recipe
from torchsponge.cluster.structure import find_contrasts

# The median deviation of a normal distribution, in standard ones.
_MEDIAN_DEVIATION = 0.675


def slices_a_giant(graphs: Graphs, recipe: Recipe, labels: Tensor) -> bool:
    """Whether most nodes of a single graph are in clusters that only noise tells apart."""
    if not (graphs.shortcuts.may_hold_a_giant and graphs.holds_similarities):
        return False
    merged = without_slices(graphs, labels)
    has_slices = merged[merged != labels].bincount(minlength=count_of(labels)) > 0
    sizes = merged.bincount(minlength=len(has_slices)) * has_slices
    if 2 * sizes.sum() <= len(labels):
        return False
    nodes = (merged == sizes.argmax()).nonzero()[:, 0]
    giant = Graphs.prepare(graphs.clipped.among(nodes[: graphs.shortcuts.exact_spectrum_nodes]))
    return not find_contrasts(giant, recipe.spectral, depth=0).has_structure


def distinct_clusters(graphs: Graphs, labels: Tensor) -> int:
    return len(without_slices(graphs, labels).unique())


def without_slices(graphs: Graphs, labels: Tensor) -> Tensor:
    """Clusters whose mean weights differ less than single ones do get the lowest's label."""
    k, (part, nodes) = count_of(labels), graphs.clipped.thinned()
    of_part = labels if nodes is None else labels[nodes]
    positive, negative = part.between(of_part[None], k)[:, 0]
    sizes = of_part.bincount(minlength=k).double()
    means = (positive - negative) / (sizes[:, None] * sizes - sizes.diag())
    entries = part.sample(2**14)[0]
    noise = (entries - entries.median()).abs().median() / _MEDIAN_DEVIATION
    inside = means.diagonal()
    are_alike = (torch.maximum(inside[:, None], inside) - means).abs() < noise
    first, second = are_alike.triu(1).nonzero(as_tuple=True)
    return Edges(k, first, second, means[first, second]).components()[labels]
