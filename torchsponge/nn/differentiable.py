"""The differentiable outputs of a clustering model: `model(adj)` and `memberships`.

Both are tasks of `nn.tasks`, and get the model as its `options`.
"""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

from torch import Tensor

from torchsponge.cluster import FIXED_METHOD, Recipe
from torchsponge.graph import SignedGraph, as_graph
from torchsponge.nn.inputs import layer_input
from torchsponge.nn.soft import memberships_of
from torchsponge.nn.tracing import Graph
from torchsponge.spectral import (
    METHODS,
    OwnSolver,
    SpectralOptions,
    Weights,
    embed,
    group_graph,
    require_single,
)
from torchsponge.spectral.rank import fixed_count
from torchsponge.support.checks import positive_number

_USE_THE_LAYER = "For gradients, use SPONGEEmbedding(dim, directed=True)."


def fixed_options(model: Any) -> SpectralOptions:
    """Return the options of `model(adj)` and `spectrum`, whose values trained models depend on."""
    method = FIXED_METHOD if model.method == "auto" else model.method
    recipe = Recipe.of(model)
    recipe.refuse_directed("model(adj) and spectrum", _USE_THE_LAYER)
    return replace(recipe.spectral, method=method, clip=False, balance=False, gap_weighting=False)


def k_for_width(weights: Weights, model: Any, options: SpectralOptions) -> int:
    """Return the k that sets the width of one graph's embedding: the model's, or a fixed count."""
    if model.k == "auto":
        return fixed_count(weights, options, model.max_k)
    return weights.at_most_nodes("k", model.k)


def width_of_method(name: str, k: int) -> int:
    method = METHODS.get(name)
    return method.width(k) if isinstance(method, OwnSolver) else max(k - 1, 1)


def embed_as_model(graph: Graph, options: dict[str, Any]) -> Tensor:
    model = SimpleNamespace(**options)
    spectral, (given, mask) = fixed_options(model), _read(graph)
    grouping, weight = group_graph(given, spectral.solving, may_stack=not spectral.own_solver)
    k = None if model.k == "auto" else model.k
    if not model.dim and (given.num_graphs == 1 or k is None):
        require_single(given, grouping)
        k = k_for_width(Weights.prepare(grouping.matrices(weight.detach())[0]), model, spectral)
    width = model.dim or width_of_method(spectral.method, k or 1)
    return _padded(embed(grouping, weight, width, spectral).rows, mask)


def memberships_as_model(graph: Graph, options: dict[str, Any], temperature: float) -> Tensor:
    if isinstance(temperature, Tensor) and temperature.numel() > 1:
        raise ValueError("temperature must be one number. Pass a mask by name: mask=...")
    plain = temperature.item() if isinstance(temperature, Tensor) else temperature
    positive_number("temperature", plain)
    recipe = Recipe.of(SimpleNamespace(**options))
    recipe.refuse_directed("memberships", _USE_THE_LAYER)
    given, mask = _read(graph)
    return _padded(memberships_of(given, recipe, temperature), mask)


def _read(graph: Graph) -> tuple[SignedGraph, Tensor | None]:
    """Return the graph without its padding, and the checked mask."""
    if graph["mask"] is None:
        return as_graph(graph["adj"], num_nodes=graph.get("num_nodes")), None
    given = layer_input(**graph)
    assert given.mask is not None
    return given.to_graph().subgraph(given.mask.flatten()), given.mask


def _padded(rows: Tensor, mask: Tensor | None) -> Tensor:
    if mask is None:
        return rows
    return rows.new_zeros(*mask.shape, rows.shape[1]).index_put((mask,), rows)
