"""What a clustering model gives under autograd: `model(adj)` and `memberships`.

Both are tasks of `nn.tasks`, and get the model as its `options`.
"""

from types import SimpleNamespace
from typing import Any

from torch import Tensor

from torchsponge.cluster._compat.fixed_count import fixed_count
from torchsponge.cluster.graphs import Graphs
from torchsponge.cluster.outcome import require_single
from torchsponge.cluster.recipe import FIXED_METHOD, Recipe
from torchsponge.cluster.soft import memberships_of
from torchsponge.graph.convert import as_graph
from torchsponge.graph.signed_graph import SignedGraph
from torchsponge.nn.inputs import layer_input
from torchsponge.nn.tracing import Graph
from torchsponge.spectral.embed import embed
from torchsponge.spectral.grouping import group_graph
from torchsponge.spectral.methods import METHODS, OwnSolver
from torchsponge.support.checks import positive_number


def embedding_recipe(model: Any) -> Recipe:
    """For `model(adj)` and `spectrum`, whose values trained models depend on."""
    method = FIXED_METHOD if model.method == "auto" else model.method
    steps = {"clip": False, "balance": False, "gap_weighting": False}
    return Recipe.of(model).embedding_with(method=method, **steps)


def k_for_width(graphs: Graphs, recipe: Recipe) -> int:
    if recipe.k:
        return graphs.at_most_nodes("k", recipe.k)
    return fixed_count(graphs, recipe.spectral, recipe.max_k)


def width_of_method(name: str, k: int) -> int:
    method = METHODS.get(name)
    return method.width(k) if isinstance(method, OwnSolver) else max(k - 1, 1)


def embed_as_model(graph: Graph, options: dict[str, Any]) -> Tensor:
    (given, mask), recipe = _read(graph), embedding_recipe(SimpleNamespace(**options))
    spectral = recipe.spectral
    grouping, weight = group_graph(given, spectral.solving, may_stack=not spectral.own_solver)
    k = recipe.k
    if not recipe.dim and (given.num_graphs == 1 or k is None):
        require_single(given, grouping)
        k = k_for_width(Graphs.prepare(grouping.matrices(weight.detach())[0]), recipe)
    width = recipe.dim or width_of_method(spectral.method, k or 1)
    return _padded(embed(grouping, weight, width, spectral).rows, mask)


def memberships_as_model(graph: Graph, options: dict[str, Any], temperature: float) -> Tensor:
    if isinstance(temperature, Tensor) and temperature.numel() > 1:
        raise ValueError("temperature must be one number. Pass a mask by name: mask=...")
    plain = temperature.item() if isinstance(temperature, Tensor) else temperature
    positive_number("temperature", plain)
    (given, mask), recipe = _read(graph), Recipe.of(SimpleNamespace(**options))
    return _padded(memberships_of(given, recipe, temperature), mask)


def _read(graph: Graph) -> tuple[SignedGraph, Tensor | None]:
    """The graph without its padding, and the checked mask."""
    if graph["mask"] is None:
        return as_graph(graph["adj"], num_nodes=graph.get("num_nodes")), None
    given = layer_input(**graph)
    assert given.mask is not None
    return given.to_graph().subgraph(given.mask.flatten()), given.mask


def _padded(rows: Tensor, mask: Tensor | None) -> Tensor:
    if mask is None:
        return rows
    return rows.new_zeros(*mask.shape, rows.shape[1]).index_put((mask,), rows)
