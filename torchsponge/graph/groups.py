"""Groups that a user gives for the nodes, in any of the forms that `known=` takes."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from itertools import count, islice
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import torch
from torch import Tensor

from torchsponge.graph.signed_graph import SignedGraph
from torchsponge.support.containers import as_pandas, places_by_name
from torchsponge.support.labels import UNKNOWN, count_of, looked_up


@dataclass(frozen=True)
class Groups:
    """A partition of some of a graph's nodes, under the user's own names or numbers."""

    places: Tensor  # [n]: each node's group, as a place in `names`, or UNKNOWN
    names: tuple[Hashable, ...]  # all whole numbers, or else names; sorted

    @property
    def are_numbers(self) -> bool:
        return all(isinstance(name, int) for name in self.names)

    def among(self, nodes: Tensor) -> "Groups":
        return Groups(self.places[nodes], self.names)

    def merged(self, nodes: Tensor) -> "Groups":
        """Make one node of those that share a number in `nodes` [n]. The highest place wins."""
        places = self.places.new_full((count_of(nodes),), UNKNOWN)
        return Groups(places.scatter_reduce_(0, nodes, self.places, "amax"), self.names)

    def with_new(self, k: int) -> tuple[Hashable, ...]:
        """Return a name for each of k groups. New ones take the lowest numbers that are free."""
        fresh = count() if self.are_numbers else (f"new {number}" for number in count(1))
        taken = set(self.names)
        free = (name for name in fresh if name not in taken)
        return (*self.names, *islice(free, max(k - len(self.names), 0)))

    def in_order(
        self, places: Tensor, names: tuple[Hashable, ...]
    ) -> tuple[Tensor, tuple[Hashable, ...]]:
        """Sort the clusters' `names`, new ones included, if they are numbers; `places` follow."""
        if not self.are_numbers:
            return places, names
        order = places.new_tensor(names).argsort()
        return looked_up(order.argsort(), places), tuple(names[place] for place in order.tolist())


def node_groups(
    known: Any, graph: SignedGraph, argument: str, may_list_others: bool = False
) -> Groups | None:
    """Read the user's `argument`, which errors speak of. Return None if no node has a group."""
    import pandas as pd

    known = as_pandas(known, xarray=True)
    is_series = isinstance(known, pd.Series)
    if is_series and known.index.equals(pd.RangeIndex(graph.num_nodes)) and not graph.names:
        known = known.to_numpy()
    if hasattr(known, "items"):
        codes, distinct = pd.factorize(_by_node(known, graph, argument, may_list_others))
    else:
        codes, distinct = pd.factorize(_in_order(known, graph, argument))
    groups = [_group(value, argument) for value in distinct.tolist()]
    names = sorted(set(groups) - {None}, key=lambda name: (isinstance(name, str), name))
    place = {name: number for number, name in enumerate(names)}
    places = np.array([*(place.get(group, UNKNOWN) for group in groups), UNKNOWN], np.int64)[codes]
    return Groups(torch.from_numpy(places).to(graph.device), tuple(names)) if names else None


def refuse_strangers(strangers: list[Hashable], graph: SignedGraph, argument: str) -> NoReturn:
    example = graph.names[0] if graph.names else 0
    raise ValueError(
        f"{argument} names {len(strangers):,} node(s) that the graph lacks, such as "
        f"{strangers[0]!r}. Its nodes have names such as {example!r}: correct or drop those."
    )


def _group(value: Any, argument: str) -> Any:
    value = value.item() if isinstance(value, Tensor | np.generic) else value
    if isinstance(value, str):
        return value or None
    if isinstance(value, Real) and value >= UNKNOWN and float(value).is_integer():  # type: ignore[operator]
        return None if value == UNKNOWN else int(value)  # type: ignore[call-overload]
    raise ValueError(
        f"{argument} holds {value!r}. Give each group as a name or a whole number from 0, and -1 "
        "or None where it is unknown."
    )


def _in_order(known: Any, graph: SignedGraph, argument: str) -> np.ndarray:
    values = known.numpy(force=True) if isinstance(known, Tensor) else known
    if isinstance(values, np.ma.MaskedArray) and values.mask.any():
        values = np.ma.filled(values.astype(object), np.nan)
    values = values if isinstance(values, np.ndarray) else np.array(values, dtype=object)
    if values.shape != (graph.num_nodes,):
        raise ValueError(
            f"{argument} must have an entry for each of the {graph.num_nodes} nodes, but has shape "
            f"{list(values.shape)}. Use -1 where a group is unknown, or a dict from node to group."
        )
    if values.dtype == bool:
        raise ValueError(f"{argument} looks like a mask. Give the groups: labels.where(mask, -1).")
    return values


def _by_node(
    known: Mapping[Hashable, Any], graph: SignedGraph, argument: str, may_list_others: bool
) -> np.ndarray:
    import pandas as pd

    if isinstance(known, pd.DataFrame):
        raise ValueError(f"{argument} is a DataFrame. Pass its column of groups, indexed by node.")
    listed = [name for name, _ in known.items()]
    places = places_by_name(listed, graph.names or range(graph.num_nodes))
    number = {name: node for name, node in zip(listed, places, strict=True) if node is not None}
    strangers = [name for name in listed if name not in number]
    if strangers and not (may_list_others and len(strangers) < len(known)):
        refuse_strangers(strangers, graph, argument)
    values = np.full(graph.num_nodes, None)
    for name, group in known.items():
        if pd.isna(group) or name not in number:
            continue
        earlier = values[number[name]]
        if earlier is not None and earlier != group:
            raise ValueError(
                f"{argument} puts {name!r} in both {earlier!r} and {group!r}. Keep one."
            )
        values[number[name]] = group
    return values
