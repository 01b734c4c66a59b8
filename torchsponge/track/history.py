"""What `track_clusters` returns."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import torch

from torchsponge.graph import SignedGraph, matrix_of
from torchsponge.nn.models import SignedSpectral
from torchsponge.results import Clustering, relabelled
from torchsponge.series.steps import Steps
from torchsponge.support.spelling import printable, spelled_time
from torchsponge.track.lineage import OUTSIDE, Event

_EVENTS_SHOWN = 12


class Record(NamedTuple):
    """All that is kept of a step. Its arrays follow the nodes of that step's graph."""

    columns: np.ndarray
    labels: np.ndarray
    is_held: np.ndarray
    fingerprint: tuple[float, ...]


def fingerprint(graph: SignedGraph) -> tuple[float, ...]:
    """The number of edges, a checksum uᵀAv for two irregular vectors, and its usual size."""
    matrix = matrix_of(graph).detach()
    squares = torch.arange(1, matrix.size + 1, device=matrix.device).double().square()
    image = matrix.product(squares.cos()[None, :, None])[0, :, 0]
    return graph.num_edges, float(image @ squares.sin()), float(image.norm())


def _is_unchanged(graph: SignedGraph, stored: tuple[float, ...]) -> bool:
    if len(stored) == 2:  # Version 0.4 stored a checksum of the degrees' sizes.
        degrees = matrix_of(graph).detach().row_sums[0].double().abs()
        factors = torch.arange(1, len(degrees) + 1, device=degrees.device).double().sqrt()
        return graph.num_edges == stored[0] and math.isclose(
            degrees @ factors, stored[1], rel_tol=1e-4
        )
    edges, checksum, size = fingerprint(graph)
    return edges == stored[0] and abs(checksum - stored[1]) <= 1e-5 * size


@dataclass(frozen=True, repr=False, eq=False)
class History:
    """Clusters through time, from `track_clusters`. Printing it tells their story in short.

    Attributes:
        labels: A row for each time and a column for each node, with -1 where the node was absent,
            had no edge, or was in no cluster. A number belongs to one cluster for ever.
        events: A row for each `"birth"`, `"death"`, `"split"` or `"merge"`: its `time` and `kind`,
            the clusters `before` and `after` it as tuples, and how many `nodes` it took.
    """

    labels: pd.DataFrame
    events: pd.DataFrame
    _steps: Steps = field(kw_only=True)
    _model: SignedSpectral = field(kw_only=True)
    _records: list[Record] = field(kw_only=True)

    @classmethod
    def of(
        cls,
        steps: Steps,
        model: SignedSpectral,
        nodes: list[Hashable],
        records: list[Record],
        events: list[tuple[int, Event]],
    ) -> Self:
        table = np.full((len(records), len(nodes)), OUTSIDE)
        for row, record in zip(table, records, strict=True):
            row[record.columns] = record.labels.clip(min=OUTSIDE)
        times = steps.times
        labels = pd.DataFrame(table, index=times, columns=pd.Index(nodes, tupleize_cols=False))
        listed = pd.DataFrame([event for _, event in events], columns=list(Event._fields))
        listed.insert(0, "time", times[[number for number, _ in events]])
        return cls(labels, listed, _steps=steps, _model=model, _records=records)

    def result(self, time: Any) -> Clustering:
        """One step's `Clustering`, with the tracked labels. It is worked out again on each call.

        Its `cluster_names` are the lasting numbers. A node that was held has a confidence of 0.

        Args:
            time: An entry of `labels.index`.
        """
        number = self._number_of(time)
        record, graph = self._records[number], self._steps.graph(number)
        if not _is_unchanged(graph, record.fingerprint):
            raise ValueError(
                f"The data of {self._steps.describe(number)} have changed since they were "
                "tracked. Run track_clusters again."
            )
        labels = torch.from_numpy(record.labels.clip(min=OUTSIDE)).to(graph.device)
        result = relabelled(self._model.analyze(graph), graph, labels)
        is_held = torch.from_numpy(record.is_held).to(graph.device)
        return replace(result, confidence=result.confidence.masked_fill(is_held, 0))

    def _number_of(self, time: Any) -> int:
        times = self.labels.index
        numbers = np.arange(len(times))[times.get_loc(time)] if time in times else []
        if np.size(numbers) != 1:
            raise ValueError(
                f"{time!r} is not one of the times, which run from {spelled_time(times[0])} to "
                f"{spelled_time(times[-1])}. Take one from labels.index, such as labels.index[-1]."
            )
        return int(np.ravel(numbers)[0])

    def __repr__(self) -> str:
        lines = [_overview(self.labels)]
        if self.events.empty:
            lines.append("No cluster began, ended, split or merged.")
        shown = self.events
        if len(shown) > _EVENTS_SHOWN:
            lines.append(f"Of {len(shown):,} events, these took the most nodes:")
            shown = shown.nlargest(_EVENTS_SHOWN, "nodes").sort_index()
        for time, *event in shown.itertuples(index=False):
            lines.append(f"  {printable(spelled_time(time))}: {_told(Event(*event))}")
        return "\n".join(lines)


def _overview(labels: pd.DataFrame) -> str:
    table, (first, last) = (
        labels.to_numpy(),
        (printable(spelled_time(t)) for t in labels.index[[0, -1]]),
    )
    counts = [len(np.unique(row[row >= 0])) for row in table]
    clusters = f"{min(counts):,}" + (f" to {max(counts):,}" if max(counts) > min(counts) else "")
    text = f"{table.shape[1]:,} nodes in {clusters} cluster{'s' * (max(counts) != 1)}"
    if len(table) == 1:
        return f"{text}, at {first} alone."
    text += f", over {len(table):,} steps from {first} to {last}."
    is_in_both = (table[1:] >= 0) & (table[:-1] >= 0)
    if not is_in_both.any():
        return text
    moved = (table[1:] != table[:-1])[is_in_both].mean()
    return f"{text}\nFrom one step to the next, {moved:.1%} of the nodes change cluster."


def _told(event: Event) -> str:
    before, after = _listed(event.before), _listed(event.after)
    nodes = f"{event.nodes:,} node{'s' * (event.nodes != 1)}"
    if event.kind == "birth":
        return f"cluster {after} began, with {nodes}"
    if event.kind == "death":
        return f"cluster {before} ended, whose {nodes} left or scattered"
    if event.kind == "split":
        return f"cluster {before} split into {after}, which moved {nodes}"
    return f"clusters {before} merged into {after}, which moved {nodes}"


def _listed(clusters: tuple[int, ...]) -> str:
    names = [str(cluster) for cluster in clusters]
    if len(names) > 5:
        names = [*names[:4], f"{len(names) - 4:,} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
