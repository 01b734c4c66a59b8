"""The constraints as a user gives them, read and checked against each other."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import torch
from torch import Tensor

from torchsponge.algorithms import Edges, renumbered
from torchsponge.graph import Groups, SignedGraph, node_groups, refuse_strangers
from torchsponge.support.containers import as_pandas, places_by_name
from torchsponge.support.labels import UNKNOWN

_MOST_NAMED = 8


@dataclass(frozen=True)
class Constraints:
    """The must-links, cannot-links and sources of a graph's `size` nodes."""

    size: int
    must_link: Tensor  # [2, m]
    cannot_link: Tensor  # [2, m]
    sources: Groups | None

    @classmethod
    def of(
        cls, graph: SignedGraph, must_link: Any = None, cannot_link: Any = None, sources: Any = None
    ) -> "Constraints":
        must = _pairs(must_link, graph, "must_link")
        cannot = _pairs(cannot_link, graph, "cannot_link")
        if sources is not None:
            # A table of records also lists those that are in no pair.
            sources = node_groups(sources, graph, "sources", may_list_others=True)
        return cls(graph.num_nodes, must, cannot, sources)

    def __bool__(self) -> bool:
        return bool(self.must_link.numel() or self.cannot_link.numel() or self.sources)

    @cached_property
    def units(self) -> Tensor:
        """A number [n] from 0, which the nodes share that a chain of must-links joins."""
        first, second = self.must_link
        return renumbered(Edges(self.size, first, second, first.double()).components())[0]

    @property
    def largest_source(self) -> int:
        if self.sources is None:
            return 0
        return int((self.sources.places + 1).bincount(minlength=2)[1:].max())

    def among(self, nodes: Tensor) -> "Constraints":
        """Return the constraints of `graph.subgraph(nodes)`."""
        places = nodes.new_full((self.size,), UNKNOWN)
        places[nodes] = torch.arange(len(nodes), device=nodes.device)
        must, cannot = places[self.must_link], places[self.cannot_link]
        must, cannot = must[:, must.amin(0) != UNKNOWN], cannot[:, cannot.amin(0) != UNKNOWN]
        return Constraints(len(nodes), must, cannot, self.sources and self.sources.among(nodes))

    def broken_by(self, labels: Tensor) -> Tensor:
        """Return the pairs [2, m] that share one of the `labels` but must not. -1 is none."""
        first, second = labels[self.cannot_link]
        broken = self.cannot_link[:, (first == second) & (first != UNKNOWN)]
        if self.sources is None:
            return broken
        nodes = ((self.sources.places != UNKNOWN) & (labels != UNKNOWN)).nonzero()[:, 0]
        keys = labels[nodes] * len(self.sources.names) + self.sources.places[nodes]
        keys, order = keys.sort(stable=True)
        neighbours = torch.stack([nodes[order[:-1]], nodes[order[1:]]])
        return torch.cat([broken, neighbours[:, keys.diff() == 0]], 1)

    def checked_known(self, graph: SignedGraph, known: Groups | None) -> Groups | None:
        """Extend the `known` groups along the must-links. A contradiction is an error."""
        self._refuse_broken(graph, self.units, "must_link joins")
        if known is None:
            return None
        places = known.merged(self.units).places[self.units]
        clashes = ((known.places != UNKNOWN) & (known.places != places)).nonzero()[:, 0]
        if len(clashes):
            is_linked = self.units == self.units[clashes[0]]
            other = (is_linked & (known.places == places)).nonzero()[0, 0]
            chain = self._chain(graph, int(clashes[0]), int(other))
            _contradiction(f"must_link joins {chain}, but known has those ends in different groups")
        self._refuse_broken(graph, places, "known puts together")
        return Groups(places, known.names)

    def _refuse_broken(self, graph: SignedGraph, labels: Tensor, cause: str) -> None:
        broken = self.broken_by(labels)
        if not broken.numel():
            return
        first, second = broken[:, 0].tolist()
        if first == second:
            _contradiction(f"cannot_link pairs {named(graph, [first])} with itself")
        rule = "cannot_link parts"
        if not (self.cannot_link == broken[:, :1]).all(0).any():
            rule = "one source holds"
        pair = named(graph, [first, second], " and ")
        _contradiction(f"{rule} {pair}, but {cause} {self._chain(graph, first, second)}")

    def _chain(self, graph: SignedGraph, first: int, second: int) -> str:
        """Name the shortest way along must-links, or else just the two ends."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import breadth_first_order

        ends = self.must_link.numpy(force=True)
        links = coo_array((np.ones(ends.shape[1]), tuple(ends)), (self.size, self.size))
        _, before = breadth_first_order(links.tocsr(), second, directed=False)
        chain = [first]
        while before[chain[-1]] >= 0:
            chain.append(int(before[chain[-1]]))
        return named(graph, chain, " - ") if chain[1:] else "them"


def named(graph: SignedGraph, nodes: list[int], between: str = ", ") -> str:
    names = [repr(graph.names[node] if graph.names else node) for node in nodes]
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], "...", names[-1]]
    return between.join(names)


def _contradiction(problem: str) -> NoReturn:
    raise ValueError(f"The constraints contradict each other: {problem}. Drop one of them.")


def _pairs(given: Any, graph: SignedGraph, argument: str) -> Tensor:
    """Read pairs [2, m] from rows of two names, or of two numbers if the nodes have no names."""
    rows = _rows(given, argument)
    ends = [end.item() if isinstance(end, Tensor) else end for row in rows for end in row]
    numbers = places_by_name(ends, graph.names or range(graph.num_nodes)) if ends else []
    strangers = [end for end, number in zip(ends, numbers, strict=True) if number is None]
    if strangers:
        refuse_strangers(list(dict.fromkeys(strangers)), graph, argument)
    pairs = torch.tensor(numbers, dtype=torch.long, device=graph.device).view(-1, 2).T
    if graph.batch is not None:
        crossing = pairs[:, graph.batch[pairs[0]] != graph.batch[pairs[1]]]
        if crossing.numel():
            raise ValueError(
                f"{argument} pairs {named(graph, crossing[:, 0].tolist(), ' and ')}, of different "
                "graphs of the batch. Shift each graph's pairs by the number of nodes before it."
            )
    return pairs


def _rows(given: Any, argument: str) -> list[Any]:
    given = [] if given is None else as_pandas(given)
    if hasattr(given, "itertuples"):
        given = given.itertuples(index=False)
    rows = given.tolist() if hasattr(given, "tolist") else given
    is_listed = hasattr(rows, "__iter__") and not isinstance(rows, str)
    rows = list(rows) if is_listed else [rows]
    if any(isinstance(row, str) or not hasattr(row, "__len__") or len(row) != 2 for row in rows):
        raise ValueError(
            f"{argument} must hold a row for each pair of nodes, [m, 2], such as [(0, 1), (2, 5)]. "
            "Transpose an edge_index."
        )
    return rows
