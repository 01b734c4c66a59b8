"""The scikit-learn estimator."""

from contextlib import suppress
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data
from torch import Tensor

from torchsponge._compat.options import LaterOptions
from torchsponge.graph import SignedGraph, as_frame, graph_of, is_edge_table, read_entries
from torchsponge.graph.columns import Choices
from torchsponge.nn.models import SignedSpectral
from torchsponge.option_types import Assignment, Auto, Init, Meaning, Method, Refine, Solver
from torchsponge.support.containers import as_pandas
from torchsponge.support.docstrings import documented


@documented(SignedSpectral)
class SignedSpectralClustering(LaterOptions, ClusterMixin, BaseEstimator):
    """Cluster a precomputed signed graph, as a scikit-learn estimator.

    Its other options are those of `SignedSpectral`.

    Args:
        n_clusters: The number of clusters, or `"auto"` to let the graph decide.
        meaning: What `X` holds: `"distance"`, `"probability"`, `"precision"` or `"weight"`, as for
            `as_graph`. `predict` converts its input alike.
        neutral: The value in `X` that means neither alike nor unlike, as for `as_graph`.
        random_state: A seed, a NumPy `RandomState`, or None for fresh entropy.

    Attributes:
        labels_: [n], numbered by falling size.
        embedding_: [n, dim], the points that were clustered.
        eigenvalues_: [dim], ascending.
        confidence_: [n], from 0 to 1.
        n_clusters_: k, which `"auto"` leaves to the data.
        n_iter_: The solver's steps; a dense solve counts as one.

    Examples:
        >>> SignedSpectralClustering(2).fit_predict([[0, 1, -1], [1, 0, -1], [-1, -1, 0]])
        array([0, 0, 1])
    """

    # For an estimator that was pickled before these options existed.
    meaning: Meaning = None
    neutral: float | None = None

    def __init__(
        self,
        n_clusters: int | Auto = 8,
        *,
        method: Method = "auto",
        tau_pos: float = 1.0,
        tau_neg: float = 1.0,
        dim: int | None = None,
        regularization: float = 1.0,
        normalize_rows: bool = True,
        refine: Refine = "auto",
        solver: Solver = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
        max_k: int | None = 20,
        bystanders: bool = False,
        unassigned: bool = False,
        resolution: float = 1.0,
        clip: bool | Auto = "auto",
        balance: bool | Auto = "auto",
        gap_weighting: bool | Auto = "auto",
        assign_labels: Assignment = "auto",
        init: Init = "auto",
        min_k: int = 1,
        min_size: int = 1,
        directed: bool = False,
        meaning: Meaning = None,
        neutral: float | None = None,
        random_state: Any = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.method = method
        self.tau_pos = tau_pos
        self.tau_neg = tau_neg
        self.dim = dim
        self.regularization = regularization
        self.normalize_rows = normalize_rows
        self.refine = refine
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.max_k = max_k
        self.bystanders = bystanders
        self.unassigned = unassigned
        self.resolution = resolution
        self.clip = clip
        self.balance = balance
        self.gap_weighting = gap_weighting
        self.assign_labels = assign_labels
        self.init = init
        self.min_k = min_k
        self.min_size = min_size
        self.directed = directed
        self.meaning = meaning
        self.neutral = neutral
        self.random_state = random_state

    @documented(SignedSpectral.cluster)
    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        known: Any = None,
        must_link: Any = None,
        cannot_link: Any = None,
        sources: Any = None,
    ) -> Self:
        """Cluster a graph, and return the estimator.

        Args:
            X: The adjacency matrix [n, n], dense or sparse, or anything that `as_graph` takes.
            y: Ignored, as in every clusterer.
        """
        options, X = self.get_params(), as_frame(X)
        k, state = options.pop("n_clusters"), options.pop("random_state")
        meaning, neutral = options.pop("meaning"), options.pop("neutral")
        model = SignedSpectral(k, seed=_seed(state), **options)
        with suppress(AttributeError):
            del self.feature_names_in_  # Only a table sets it anew.
        is_matrix = isinstance(X, list) or hasattr(X, "__array__") or hasattr(X, "tocsr")
        if is_matrix and not (isinstance(X, Tensor) or is_edge_table(X)):
            shape = X.shape if hasattr(X, "shape") else np.asarray(X).shape
            # In a square matrix, as_graph knows where NaN and infinity have a meaning.
            checked = validate_data(
                self,
                X,
                accept_sparse=["csr", "csc", "coo"],
                ensure_min_samples=2,
                ensure_all_finite=len(set(shape)) > 1,
            )
            # A DataFrame goes on as it is, so that its columns are matched to its rows by name.
            X = X if hasattr(X, "columns") and hasattr(X, "index") else checked
        meaning = meaning or ("weight" if isinstance(X, SignedGraph) else None)
        entries = read_entries(X, choices=Choices(meaning=meaning, neutral=neutral))
        where = " in SignedSpectralClustering"
        graph = graph_of(entries, "mean", meaning, neutral, where, self.directed)
        result = model.analyze(
            graph, known=known, must_link=must_link, cannot_link=cannot_link, sources=sources
        )
        self.n_features_in_ = len(result.labels)
        self.labels_ = result.labels.numpy(force=True)
        self.embedding_ = result.embedding.numpy(force=True)
        self.eigenvalues_ = result.spectrum.values.numpy(force=True)
        self.confidence_ = result.confidence.numpy(force=True)
        self.n_clusters_ = result.k
        self.n_iter_ = max(result.spectrum.iterations, 1)
        self._result = result
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Labels [m] for new nodes. The clusters stay as they are.

        Args:
            X: [m, n], the weights from the new nodes to the n nodes of `fit`.
        """
        check_is_fitted(self)
        if not hasattr(self, "_result"):
            raise ValueError(
                "This estimator was fitted by a release without predict. Fit it again."
            )
        X = as_pandas(X, xarray=True)
        if not (hasattr(X, "columns") or isinstance(X, Tensor)):
            X = validate_data(self, X, accept_sparse=["csr", "csc", "coo"], reset=False)
        return self._result.assign(X).numpy(force=True)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = True
        tags.input_tags.sparse = True
        return tags


def _seed(random_state: Any) -> int:
    if isinstance(random_state, Integral):
        return int(random_state)
    # None means fresh entropy here, so that NumPy's global generator stays untouched.
    source = np.random.RandomState() if random_state is None else check_random_state(random_state)
    return int(source.randint(2**31 - 1))
