"""Move nodes one at a time, until no rule is broken and no cluster is too small.

With few clusters this is graph colouring, so a node that no cluster admits pushes others out. Each
push makes those harder to push again, so the search doesn't go in circles.
Few nodes move, and each move depends on the last, so this runs on the CPU.
"""

import bisect
import heapq
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from torchsponge.cluster.constraints.given import Constraints, named
from torchsponge.graph import SignedGraph, dense_of
from torchsponge.support.labels import BYSTANDER

# The search gives up after this many pushes, and so many more for each node that first had to move.
_PUSHES, _PUSHES_PER_NODE = 3000, 100


class Repair:
    """A local search that moves *units*, the sets of must-linked nodes, among `limit` clusters."""

    def __init__(
        self,
        graph: SignedGraph,
        constraints: Constraints,
        labels: Tensor,
        fixed: Tensor,
        limit: int,
    ) -> None:
        """Start from the `labels` [n]. The nodes that are `fixed` [n] never move."""
        self._graph, self._constraints = graph, constraints
        self._units = constraints.units.numpy(force=True)
        self._nodes = np.argsort(self._units, kind="stable")
        self._starts = np.r_[0, np.bincount(self._units).cumsum()]
        first_nodes = self._nodes[self._starts[:-1]]
        self._labels = labels.numpy(force=True)[first_nodes]
        self._is_fixed = fixed.numpy(force=True)[first_nodes]
        self._sizes = np.bincount(self._labels[self._units] + 1, minlength=limit + 1)[1:]
        self._empty = np.flatnonzero(self._sizes == 0).tolist()  # sorted
        # A heap of (size, cluster). An entry is stale once that cluster has another size.
        self._by_size = sorted((size, c) for c, size in enumerate(self._sizes.tolist()) if size)
        self._first_clusters, self.clusters_opened = int(self._labels.max()) + 1, 0
        self._pushes: Counter[int] = Counter()
        self._enemies = defaultdict(list)
        for first, second in self._units[constraints.cannot_link.numpy(force=True)].T.tolist():
            self._enemies[first].append(second)
            self._enemies[second].append(first)
        self._sources: dict[int, list[int]] = defaultdict(list)
        if constraints.sources is not None:
            places = constraints.sources.places.numpy(force=True)
            for node in np.flatnonzero(places >= 0).tolist():
                self._sources[int(self._units[node])].append(int(places[node]))
        self._members: dict[int, set[int]] = defaultdict(set)  # by cluster
        self._holders: dict[int, dict[int, int]] = defaultdict(dict)  # by source, and then cluster

    @property
    def labels(self) -> Tensor:
        return torch.from_numpy(self._labels[self._units]).to(self._graph.device)

    @cached_property
    def _neighbours(self) -> "_Neighbours":
        """A copy of the graph, which is spared if no node has to move."""
        return _Neighbours(self._graph)

    def honour_rules(self, parts_strangers: bool, settled: Tensor) -> None:
        """Move the units that break a cannot-link or a source.

        If it `parts_strangers`, a unit that no cluster attracts starts one of its own. Otherwise it
        does so only if none admits it. `settled` nodes [n] move only if pushed.
        """
        offenders = np.unique(self._units[self._constraints.broken_by(self.labels).cpu().numpy()])
        offenders = np.setdiff1d(offenders, self._units[settled.numpy(force=True)]).tolist()
        for unit in offenders:
            self._resize(int(self._labels[unit]), -len(self._nodes_of(unit)))
            self._labels[unit] = BYSTANDER
        for unit in np.flatnonzero(self._labels != BYSTANDER).tolist():
            self._register(unit)
        # In this order, each unit's best friend is placed before it, or right after it.
        offenders.sort(
            key=lambda unit: -self._neighbours.of(self._nodes_of(unit))[1].max(initial=0)
        )
        self._place_all(offenders, parts_strangers)

    def dissolve_below(self, min_size: int, leaves_out: bool) -> None:
        """Dissolve small clusters, the smallest first, as its nodes may make another large enough.

        One that the rules don't let go is filled up instead.
        """
        is_known = np.isin(np.arange(len(self._sizes)), self._labels[self._is_fixed])
        small = np.flatnonzero((self._sizes > 0) & (self._sizes < min_size) & ~is_known).tolist()
        queue = [(int(self._sizes[cluster]), cluster) for cluster in small]
        heapq.heapify(queue)
        while queue:
            size, cluster = heapq.heappop(queue)
            if size < self._sizes[cluster] < min_size:
                heapq.heappush(queue, (int(self._sizes[cluster]), cluster))
            elif 0 < self._sizes[cluster] < min_size and (leaves_out or self._count > 1):
                units = sorted(self._members[cluster])
                for unit in units:
                    self._remove(unit)
                if not (leaves_out or self._rehouse(units, cluster)):
                    self._fill(cluster, min_size)

    def _rehouse(self, units: list[int], home: int) -> bool:
        """Move the `units` to other clusters. If one fits none, they all go back `home`."""
        for count, unit in enumerate(units):
            cluster = self._admitting(unit, parts_strangers=False, may_add=False)
            if cluster is None:
                for placed in units[:count]:
                    self._remove(placed)
                for each in units:
                    self._add(each, home)
                return False
            self._add(unit, cluster)
        return True

    def _fill(self, cluster: int, min_size: int) -> None:
        """Fill a cluster with the units that it attracts most, of those that others can spare."""
        members = np.flatnonzero(self._labels[self._units] == cluster)
        nodes, weights = self._neighbours.of(members)
        pulls = np.bincount(self._units[nodes], weights, len(self._labels))
        may_move = ~self._is_fixed & (self._labels != cluster)
        for unit in np.flatnonzero(may_move)[np.argsort(-pulls[may_move], kind="stable")].tolist():
            size = self._sizes[self._labels[unit]]
            is_needed = size - len(self._nodes_of(unit)) < min_size <= size
            if not is_needed and self._first_admitting(unit, [cluster]) is not None:
                self._remove(unit)
                self._add(unit, cluster)
            if self._sizes[cluster] >= min_size:
                return
        raise ValueError(
            f"No way was found to give the cluster of {named(self._graph, members.tolist())} "
            f"min_size={min_size} nodes, and keep the constraints. Lower that, drop some "
            "constraints, or leave such nodes out with unassigned=True."
        )

    @property
    def _count(self) -> int:
        return len(self._sizes) - len(self._empty)

    def _nodes_of(self, unit: int) -> np.ndarray:
        return self._nodes[self._starts[unit] : self._starts[unit + 1]]

    def _place_all(self, units: list[int], parts_strangers: bool) -> None:
        waiting, budget = deque(units), _PUSHES + _PUSHES_PER_NODE * len(units)
        while waiting:
            unit = waiting.popleft()
            cluster = self._admitting(unit, parts_strangers, may_add=True)
            if cluster is None:
                cluster, blockers = self._least_blocked(unit)
                budget -= len(blockers)
                if budget < 0 or self._is_fixed[blockers].any():
                    self._give_up(unit)
                for blocker in blockers:
                    self._remove(blocker)
                self._pushes.update(blockers)
                waiting.extend(blockers)
            self._add(unit, cluster)

    def _admitting(self, unit: int, parts_strangers: bool, may_add: bool) -> int | None:
        """Find the best cluster that breaks no rule."""
        near, pulls = self._pulls(unit)
        if not parts_strangers:
            pulls = pulls / self._sizes[near]
        order = np.argsort(-pulls, kind="stable")
        near, pulls = near[order], pulls[order]
        cluster = self._first_admitting(unit, near[pulls > 0].tolist())
        if cluster is not None:
            return cluster
        empty = self._empty[0] if may_add and self._empty else None
        if empty is not None and parts_strangers:
            return empty
        # With no edge to go by, the smallest cluster gets the fewest strangers.
        cluster = self._smallest_admitting(unit, set(near.tolist()))
        if cluster is None:
            cluster = self._first_admitting(unit, near.tolist())
        return empty if cluster is None else cluster

    def _smallest_admitting(self, unit: int, excluded: set[int]) -> int | None:
        seen: dict[int, int] = {}

        def by_rising_size() -> Iterator[int]:
            while self._by_size:
                size, cluster = heapq.heappop(self._by_size)
                if size == self._sizes[cluster] and cluster not in seen:
                    seen[cluster] = size
                    if cluster not in excluded:
                        yield cluster

        found = self._first_admitting(unit, by_rising_size())
        for cluster, size in seen.items():
            heapq.heappush(self._by_size, (size, cluster))
        return found

    def _resize(self, cluster: int, change: int) -> None:
        if not self._sizes[cluster]:
            del self._empty[bisect.bisect_left(self._empty, cluster)]
            self.clusters_opened += cluster >= self._first_clusters
        self._sizes[cluster] += change
        if self._sizes[cluster]:
            heapq.heappush(self._by_size, (int(self._sizes[cluster]), cluster))
        else:
            bisect.insort(self._empty, cluster)

    def _first_admitting(self, unit: int, clusters: Iterable[int]) -> int | None:
        hostile = set(self._labels[self._enemies.get(unit, [])].tolist())
        holders = [self._holders[source] for source in self._sources.get(unit, ())]
        for cluster in clusters:
            if cluster not in hostile and not any(cluster in each for each in holders):
                return cluster
        return None

    def _pulls(self, unit: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the clusters that the unit has edges to, and its net weight to each."""
        nodes, weights = self._neighbours.of(self._nodes_of(unit))
        clusters, slots = np.unique(self._labels[self._units[nodes]], return_inverse=True)
        is_cluster = clusters != BYSTANDER
        return clusters[is_cluster], np.bincount(slots, weights, len(clusters))[is_cluster]

    def _blockers(self, unit: int) -> dict[int, set[int]]:
        """List for each cluster the units that keep this one out."""
        blockers = defaultdict(set)
        for enemy in self._enemies.get(unit, ()):
            blockers[int(self._labels[enemy])].add(enemy)
        for source in self._sources.get(unit, ()):
            for cluster, holder in self._holders[source].items():
                blockers[cluster].add(holder)
        blockers.pop(BYSTANDER, None)
        return blockers

    def _least_blocked(self, unit: int) -> tuple[int, list[int]]:
        blockers, pulls = self._blockers(unit), dict(zip(*self._pulls(unit), strict=True))

        def cost(cluster: int) -> tuple[bool, int, float]:
            units = list(blockers[cluster])
            pushes = sum(1 + self._pushes[other] for other in units)
            return bool(self._is_fixed[units].any()), pushes, -pulls.get(cluster, 0)

        cluster = min(blockers, key=cost)
        return cluster, sorted(blockers[cluster])

    def _add(self, unit: int, cluster: int) -> None:
        self._labels[unit] = cluster
        self._resize(cluster, len(self._nodes_of(unit)))
        self._register(unit)

    def _register(self, unit: int) -> None:
        cluster = int(self._labels[unit])
        self._members[cluster].add(unit)
        for source in self._sources.get(unit, ()):
            self._holders[source][cluster] = unit

    def _remove(self, unit: int) -> None:
        cluster = int(self._labels[unit])
        self._labels[unit] = BYSTANDER
        self._resize(cluster, -len(self._nodes_of(unit)))
        self._members[cluster].remove(unit)
        for source in self._sources.get(unit, ()):
            del self._holders[source][cluster]

    def _give_up(self, unit: int) -> None:
        units = [unit, *sorted(set().union(*self._blockers(unit).values()))]
        node, *others = (int(self._nodes_of(each)[0]) for each in units)
        raise ValueError(
            f"No way was found to keep the constraints in {max(self._count, 1):,} cluster(s): "
            f"{named(self._graph, [node])} must stay apart from {named(self._graph, others)}, "
            "which take up all of them. Raise k or max_k, or drop some constraints."
        )


class _Neighbours:
    """The rows of a graph, in either of its forms."""

    def __init__(self, graph: SignedGraph) -> None:
        self._dense = dense_of(graph)
        if self._dense is None:
            self._sparse = graph.to_scipy()

    def of(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the far ends and the weights of those nodes' edges."""
        if self._dense is not None:
            sums = self._dense[nodes.tolist()].sum(0).numpy(force=True)
            return np.arange(len(sums)), sums
        offsets = self._sparse.indptr
        places = np.concatenate([np.arange(offsets[node], offsets[node + 1]) for node in nodes])
        return self._sparse.indices[places], self._sparse.data[places]
