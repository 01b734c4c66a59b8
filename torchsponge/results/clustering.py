"""The result of `analyze`: a partition of a signed graph, with its evidence."""

import math
from collections.abc import Hashable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from torchsponge.diagnostics import warn
from torchsponge.graph import Conversion
from torchsponge.linalg import Spectrum, uncompiled
from torchsponge.results.k_evidence import KEvidence
from torchsponge.results.notebook import as_html
from torchsponge.results.placement.placer import Placement
from torchsponge.results.placement.weights import as_table, runs_of_rows
from torchsponge.results.quality import Quality
from torchsponge.results.summary import summarize
from torchsponge.support.labels import BYSTANDER, as_labels

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class Clustering:
    """A partition and its evidence, from `analyze`. Printing it gives a short summary.

    Attributes:
        labels: int64 [n] in 0..k-1, numbered by falling size, and -1 for a node in no cluster.
            With groups known by number, those numbers.
        k: The number of clusters asked for, or chosen. Refinement can leave the last ones empty.
        confidence: [n] in [0, 1]. After the likelihood refinement, the posterior probability of
            the label. Otherwise a margin, which ranks nodes but is no probability. 0 if isolated.
        embedding: [n, dim], the points that were clustered. After a contraction it is only to
            look at, and has up to ten columns.
        spectrum: The eigenpairs behind the embedding.
        quality: Violated edges, objectives and each cluster's weights.
        names: The graph's node names, or None.
        isolated: int64, the indices of the nodes without edges. They join the largest cluster,
            unless they are known, or the model may label nodes -1. After a contraction, or under
            the fewest conflicts, each is a cluster of its own as far as k allows.
        method: The spectral method that was used.
        refinement: What refinement was done, or why none was.
        k_evidence: Why `k="auto"` chose this k; None if k was given.
        tree: A SciPy linkage matrix [k - 1, 4] that merges the clusters, the most alike first.
        strategy: How the first labels were made.
        cluster_names: With known groups, each cluster's own number or name, in the order of
            `quality` and `tree`. Otherwise None.
        num_known: The number of nodes whose group was known.
        bystanders: Whether the clusters are camps among bystanders.
        options: The model's options, with every `"auto"` resolved: `SignedSpectral(**options)`
            gives these labels again. For a search, its k is the limit that the search had. If
            constraints or `min_size` changed the k that `"auto"` chose, they are as you gave them.
        sample: If `cluster_series` clustered only some of the series, their indices; else None.
            `spectrum`, `tree` and `k_evidence` are then the sample's. `quality` has the true sizes,
            and estimates the rest from the sample.
        num_tiles: On a graph of local edges, how many clusters have a border that the graph gives
            no reason for. Their nodes have little confidence.
        blocks: With `directed=True`, float64 [k, k]: the mean weight from a node of the row's
            cluster to one of the column's, with 0 for no edge. Otherwise None. `embedding` and
            `spectrum` then hold each node as a source and as a target, side by side, while
            `quality` and `tree` describe the merged graph.

    Examples:
        >>> from torchsponge import SPONGE
        >>> result = SPONGE(2).analyze([[0, 1, -1], [1, 0, -1], [-1, -1, 0]])
        >>> result.labels, result.quality.sizes
        (tensor([0, 0, 1]), tensor([2, 1]))
    """

    labels: Tensor
    k: int
    confidence: Tensor
    embedding: Tensor
    spectrum: Spectrum
    quality: Quality
    names: tuple[Hashable, ...] | None
    isolated: Tensor
    method: str
    refinement: str
    k_evidence: KEvidence | None
    # A result that was pickled by an earlier version falls back on these defaults.
    tree: np.ndarray | None = None
    strategy: str = "k-means"
    cluster_names: tuple[Hashable, ...] | None = None
    num_known: int = 0
    bystanders: bool = False
    options: dict[str, Any] | None = None
    sample: Tensor | None = None
    _placement: dict[str, Any] | None = None
    num_tiles: int = 0
    _conversion: tuple[Any, ...] | None = None
    _resolved: dict[str, Any] | None = None  # what ran, if `options` can't say it
    _verdict: dict[str, Any] | None = None  # how the two starts compared, if both were made
    _is_sparse: bool = False  # whether most pairs of nodes have no edge
    blocks: Tensor | None = None
    _one_way: float = 0.0  # the share of the pairs with one direction, if those were merged

    @property
    def _ran(self) -> dict[str, Any] | None:
        """The options that ran, with every "auto" resolved."""
        return self._resolved or self.options

    def __setstate__(self, state: dict[str, Any]) -> None:
        if isinstance(state.get("_placement"), Placement):  # as version 0.3 stored it
            state = {**state, "_placement": state["_placement"].to_data()}
        vars(self).update(state)

    @uncompiled
    @torch.no_grad()
    def assign(self, weights: Any) -> Tensor:
        """Return labels for new nodes, as int64 [m]. The clusters stay as they are.

        Args:
            weights: [m, n], from each new node to the n clustered ones, with 0 for no edge: dense,
                sparse, or a table whose columns are matched to the nodes by name. If the graph was
                made with `meaning` or `neutral`, these are converted alike. After
                `cluster_series`, the columns of the `sample` alone will do.

        Examples:
            >>> from torchsponge import SPONGE
            >>> result = SPONGE(2).analyze([[0, 1, -1], [1, 0, -1], [-1, -1, 0]])
            >>> result.assign([[-1, 0, 1], [1, 1, 0]])
            tensor([1, 0])
        """
        if self.blocks is not None:
            raise ValueError(
                "A result of directed=True can't place new nodes. Cluster the graph with them."
            )
        if self._placement is None:
            raise ValueError(
                "This result was made by a release that could not place new nodes. Run analyze "
                "again, and call assign on its result."
            )
        placement = Placement.from_data(self._placement)
        table = as_table(weights, self.names, len(self.labels), self.sample)
        conversion = Conversion(*self._conversion) if self._conversion else None
        runs = runs_of_rows(table, placement.width, self.labels.device, conversion)
        found = [(placement.place(rows)[0], rows.counts == 0) for rows in runs]
        places, are_isolated = map(torch.cat, zip(*found, strict=True))
        count = int(are_isolated.sum())
        if count:
            fate = "get the label -1" if placement.default < 0 else "join the largest cluster"
            warn(f"{count:,} of the new nodes have no weight to a clustered node, and {fate}.")
        return as_labels(places, self.cluster_names)

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each node, with the columns `node`, `cluster` and `confidence`."""
        import pandas as pd

        return pd.DataFrame(
            {
                "node": list(self.names or range(len(self.labels))),
                "cluster": named_labels(self),
                "confidence": self.confidence.numpy(force=True),
            }
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the summary in JSON's types, without the arrays that have an entry per node."""
        spectrum = {key: value for key, value in vars(self.spectrum).items() if key != "vectors"}
        return _plain(
            {
                "num_nodes": len(self.labels),
                "num_isolated": len(self.isolated),
                "num_known": self.num_known,
                "num_tiles": self.num_tiles,
                "num_bystanders": int((self.labels < 0).sum()),
                "num_sampled": None if self.sample is None else len(self.sample),
                "k": self.k,
                "cluster_names": self.cluster_names,
                "method": self.method,
                "strategy": self.strategy,
                "refinement": self.refinement,
                "options": self.options,
                "k_evidence": self.k_evidence and asdict(self.k_evidence),
                "tree": self.tree,
                "blocks": self.blocks,
                "quality": vars(self.quality),
                "spectrum": spectrum,
            }
        )

    def __repr__(self) -> str:
        return str(summarize(self))

    def _repr_html_(self) -> str:
        return as_html(self)


def cluster_places(result: Clustering) -> np.ndarray:
    """Return each node's cluster as its place in `quality` and `tree`, or -1."""
    labels, names = result.labels.numpy(force=True), np.array(result.cluster_names or ())
    if names.dtype.kind != "i":
        return labels
    return np.where(labels == BYSTANDER, BYSTANDER, np.searchsorted(names, labels))


def named_labels(result: Clustering) -> np.ndarray:
    """Return each node's cluster under the name that the user gave it, if any."""
    names = result.cluster_names or ()
    if all(isinstance(name, int) for name in names):
        return result.labels.numpy(force=True)
    return np.array([*names, str(BYSTANDER)], dtype=object)[cluster_places(result)]


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, Tensor | np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
