"""Files with several relations on the same nodes, such as who likes and who dislikes whom."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from torchsponge.io.graphs.edges import ReadEdges, ReadRequest
from torchsponge.io.members import choose_member, find_member
from torchsponge.io.origin import Origin
from torchsponge.support.spelling import listing, quote

_HINT = ", and name any whose edges are negative with negative=NAME"


def read_relations(
    names: list[str], read: Callable[[str, ReadRequest], ReadEdges], request: ReadRequest, what: str
) -> ReadEdges:
    """Read the relation that `member` names, less those that `negative` names."""
    found = [find_member(names, value) for value in request.choices.negative_values]
    negative = list(dict.fromkeys(name for name in found if name is not None))
    if negative and None in found:
        raise ValueError(f"negative must name only {what}, and those are {listing(names)}")
    if negative:
        request = replace(request, choices=replace(request.choices, negative=None))
    others = [name for name in names if name not in negative]
    member = request.options.member if len(names) > 1 else None
    positive = [choose_member(others, member, what, _HINT)] if others else []
    parts = [read(name, request) for name in positive + negative]
    roles = {"member": quote(positive[0])} if positive and len(names) > 1 else {}
    if not negative:
        return replace(
            parts[0], origin=replace(parts[0].origin, roles=roles | parts[0].origin.roles)
        )
    if len({part.num_nodes for part in parts}) > 1:
        raise ValueError(f"{listing(positive + negative)} differ in their number of nodes")
    parts = [part.listed() for part in parts]
    weights = [p.weight if i < len(positive) else -np.abs(p.weight) for i, p in enumerate(parts)]
    return replace(
        parts[0],
        index=np.concatenate([part.index for part in parts], axis=1),
        weight=np.concatenate(weights),
        undirected=np.concatenate([np.broadcast_to(p.undirected, len(p.weight)) for p in parts]),
        origin=Origin(roles=roles | {"negative": listing(negative)}),
    )
