"""What a clustering model is handed: its graph, and all else that is known of the nodes."""

from typing import Any

from torchsponge.cluster import Constraints, Recipe
from torchsponge.graph import Groups, SignedGraph, as_graph, borrow_graph, node_groups


def graph_for(adj: Any, recipe: Recipe, notes_direction: bool = False) -> SignedGraph:
    """Read `adj` for the length of one call, with its directions if the `recipe` uses them."""
    return as_graph(adj, directed=True) if recipe.directed else borrow_graph(adj, notes_direction)


def knowledge_of(
    graph: SignedGraph, recipe: Recipe, known: Any, *links: Any
) -> tuple[Groups | None, Constraints]:
    """Check the `known` groups and the `links`: must_link, cannot_link and sources."""
    constraints = Constraints.of(graph, *links)
    if constraints and recipe.goal == "camps":
        raise ValueError(
            "must_link, cannot_link and sources can't be combined with bystanders=True. Drop "
            "that, or try unassigned=True."
        )
    if known is not None and recipe.goal == "camps":
        raise ValueError(
            "Known groups can't be combined with bystanders=True. Drop that, and give some "
            "bystanders a group of their own among the known ones."
        )
    if constraints or known is not None:
        recipe.refuse_directed("Known groups and constraints")
    return None if known is None else node_groups(known, graph, "known"), constraints
