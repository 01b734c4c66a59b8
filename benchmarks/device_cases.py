"""Calls of every public function that takes a tensor, with their backward passes.

A case gets a device, and a number of nodes from 450 up, which takes the iterative solver. It
returns results that don't depend on the solver's random start: tensors, which must be on that
device, and plain numbers.
"""

import io
import pickle
from collections.abc import Callable
from functools import cache, partial
from typing import Any
from unittest import mock

import numpy as np
import torch
from sklearn.metrics import adjusted_rand_score, roc_auc_score
from torch import Tensor

import torchsponge as ts
from benchmarks.local_graphs import image
from torchsponge.spectral.methods import METHODS

CASES: dict[str, Callable[[torch.device, int], list]] = {}
COVERED: set[str] = set()
K, SMALL = 3, 45


def case(*names: str, **variants: dict) -> Callable:
    """Register a function that calls the public `names`, once for each of the `variants`."""

    def register(function: Callable) -> Callable:
        COVERED.update(names)
        for title, options in (variants or {"": {}}).items():
            CASES[f"{function.__name__} {title}".strip()] = partial(function, **options)
        return function

    return register


@cache
def planted(n: int, degree: int = 30) -> ts.SignedGraph:
    return ts.ssbm(n, K, min(degree / n, 0.9), 0.02, weights="uniform")


@cache
def prices(n: int) -> Tensor:
    generator = torch.Generator().manual_seed(0)
    factors, noise = (torch.randn(120, count, generator=generator) for count in (K, n))
    return (factors[:, torch.arange(n) % K] + noise).mul(0.01).cumsum(0).exp()


def summary(labels: Tensor, truth: Tensor) -> list:
    return [labels.max(), adjusted_rand_score(truth.cpu(), labels.cpu())]


def with_gradients(loss: Tensor, *sources: Tensor) -> list:
    return [loss, *torch.autograd.grad(loss, sources)]


def geometry(rows: Tensor) -> Tensor:
    """A number that the signs and the basis of the columns don't change."""
    return (rows[:20] @ rows[20:40].T).sin().sum()


@case("SignedGraph", "as_graph", "collate")
def conversion(device: torch.device, n: int) -> list:
    graph = planted(SMALL).to(device)
    index, weight = graph.edge_index, graph.edge_weight.clone().requires_grad_()
    dense, plus = graph.to_dense(), weight > 0
    forms = [
        dense,
        graph.to_sparse(),
        graph.to_sparse(torch.sparse_csr),
        (dense.relu(), (-dense).relu()),
        (index[:, plus], weight[plus], index[:, ~plus], -weight[~plus]),
        ts.SignedGraph(index.flip(1), weight.flip(0), symmetrize="sum"),
        pickle.loads(pickle.dumps(graph)),
    ]
    batch = ts.collate([ts.as_graph(form) for form in forms[:-1]])
    part = graph.subgraph(graph.y == 0).largest_component()
    exported = graph.to_scipy().sum(), graph.to_pandas().sum().sum(), graph.to_signet()[0].sum()
    results = batch.components(), part.edge_weight, ts.as_graph(forms[-1]).edge_index, *exported
    return [*results, len(repr(graph)), *with_gradients(batch.edge_weight.square().sum(), weight)]


@case("AddSPONGEEmbedding")
def pyg(device: torch.device, n: int) -> list:
    graph = planted(SMALL).to(device)
    data = ts.AddSPONGEEmbedding(2)(graph.to_pyg())
    data.edge_sign, data.edge_weight = data.edge_weight.sign(), data.edge_weight.abs()
    return [geometry(data.sponge_pe), ts.as_graph(data).edge_weight, len(graph.to_networkx())]


@case(
    "SPONGE",
    default={},
    paper={"method": "sponge", "regularization": 0.0, "normalize_rows": False, "refine": None},
    auto={"k": "auto"},
    mbo={"refine": "mbo"},
    camps={"bystanders": True},
    unassigned={"unassigned": True, "shape": lambda n: (n // 10, 30)},
    many_edges={"shape": lambda n: (4 * n, 200)},
    dense={"shape": lambda n: (min(n, 4000), n)},
    modularity={"refine": "modularity", "k": "auto", "shape": lambda n: (n // 10, 30)},
    violations={"refine": "violations", "shape": lambda n: (n // 10, 30)},
)
def cluster(device: torch.device, n: int, shape: Callable = lambda n: (n, 30), **options) -> list:
    """`shape` gives the nodes and the mean degree."""
    graph = planted(*shape(n)).to(device)
    return summary(ts.SignedSpectral(**{"k": K, **options}).cluster(graph), graph.y)


# The tiles of a large image depend on the solver's random start, on one device too.
@case(default={}, violations={"refine": "violations"}, tiles={"init": "spectral", "most": 900})
def segments(device: torch.device, n: int, most: int = 10**9, **options) -> list:
    matrix, truth = image("quadrants", 0.3, side=int(min(n, most) ** 0.5))
    result = ts.SPONGE(4, **options).analyze(ts.as_graph(matrix).to(device))
    return [*summary(result.labels, torch.as_tensor(truth)), result.confidence.mean()]


@case(sparse={}, dense={"is_dense": True})
def constraints(device: torch.device, n: int, is_dense: bool = False) -> list:
    n = min(n, 1600)
    graph = planted(n, n if is_dense else 30).to(device)
    pairs = {"must_link": [(0, 1), (2, n - 1)], "cannot_link": [(3, 4)], "sources": {5: 0, 6: 0}}
    adj = graph.to_dense() if is_dense else graph
    result = ts.SPONGE(K, min_size=5).analyze(adj, known={7: 0}, **pairs)
    return [*summary(result.labels, graph.y), result.confidence.mean()]


@case("SignedSpectral", **{name: {"method": name} for name in METHODS})
def method(device: torch.device, n: int, method: str) -> list:
    graph = planted(SMALL).to(device)
    return summary(ts.SignedSpectral(K, method=method, refine=None).cluster(graph), graph.y)


@case("Clustering", "measure_quality", "SignedSpectralClustering")
def analyze(device: torch.device, n: int) -> list:
    graph = planted(n).to(device)
    known = graph.y.where(torch.arange(n, device=device) % 7 == 0, -1)
    known[-1] = 0  # One that contradicts the graph, so that the groups must be learned.
    result = ts.SPONGE(K).analyze(graph, known=known, start=graph.y[:, None].float())
    assert str(result) and result.to_dict() and len(result.to_frame()) == n
    estimator = ts.SignedSpectralClustering(K).fit(planted(SMALL).to(device).to_dense())
    quality = ts.measure_quality(graph, graph.y)
    results = result.confidence.mean(), result.spectrum.values[:2], quality.positive_inside
    return [*summary(result.labels, graph.y), *results, int(estimator.labels_.max())]


@case(sparse={}, dense={"is_dense": True})
def solver(device: torch.device, n: int, is_dense: bool = False) -> list:
    """A fallback would hide a failure of `torch.lobpcg`."""
    adj = planted(min(n, 1600), n).to(device).to_dense() if is_dense else planted(n).to(device)
    found = ts.SPONGE(K, solver="lobpcg").spectrum(adj)
    assert found.converged and found.solver == "lobpcg", found
    return [found.values]


@case(vote={}, projection={"refine": None})
def assign(device: torch.device, n: int, **options) -> list:
    graph, model = planted(SMALL).to(device), ts.SPONGE(K, **options)
    result, rows = model.analyze(graph), graph.to_dense()
    stability = model.stability(graph, rounds=2)
    labels = [summary(result.assign(form), graph.y) for form in (rows, rows.to_sparse())]
    return [*labels[0], *labels[1], stability.clusters, stability.nodes]


@case()
def batch(device: torch.device, n: int) -> list:
    graphs = ts.collate([planted(SMALL + extra).to(device) for extra in (0, 3, 6, 30)])
    weight = graphs.edge_weight.clone().requires_grad_()
    rows = ts.SPONGEEmbedding(2)(graphs.edge_index, weight, batch=graphs.batch)
    labels = ts.SPONGE(K).cluster(graphs) + K * graphs.batch
    return [*summary(labels, graphs.y + K * graphs.batch), *with_gradients(geometry(rows), weight)]


@case("Spectrum", "datasets.sin_theta_distance", sparse={}, float64={"dtype": torch.float64})
def spectrum(device: torch.device, n: int, dtype: torch.dtype = torch.float32) -> list:
    graph = planted(n).to(device)
    weight = graph.edge_weight.to(dtype).clone().requires_grad_()
    found = ts.SPONGE(K).spectrum((graph.edge_index, weight), 2)
    rows = ts.SPONGE(K)((graph.edge_index, weight))
    distance = ts.datasets.sin_theta_distance(found.vectors.detach(), rows.detach())
    return [distance, *with_gradients(found.values.sum() + geometry(rows), weight)]


@case(
    "SPONGEEmbedding",
    "SPONGEFeatures",
    "sponge_loss",
    sparse={},
    dense={"is_dense": True},
    stages={"clip": True, "balance": True, "gap_weighting": True},
)
def layers(device: torch.device, n: int, is_dense: bool = False, **stages: Any) -> list:
    n = min(n, 1600) if is_dense else n
    graph = planted(n, n if is_dense else 30).to(device)
    weight = (graph.to_dense() if is_dense else graph.edge_weight.clone()).requires_grad_()
    adj = weight if is_dense else (graph.edge_index, weight)
    layer = ts.SPONGEFeatures(2, learn_tau=True, warm_start=True, **stages).to(device)
    x = torch.linspace(0, 1, n, device=device)[:, None]
    layer(x, adj)
    layer.load_state_dict(layer.state_dict())
    loss = geometry(layer(x, adj)) + ts.sponge_loss((x * x.new_tensor([0, 3])).softmax(1), adj)
    return with_gradients(loss, weight, layer.embedding.log_tau)


@case()
def frames(device: torch.device, n: int) -> list:
    """The columns themselves must agree between devices."""
    batch = ts.collate([planted(n), planted(SMALL), planted(SMALL - 3)]).to(device)
    index, weight = batch.edge_index, batch.edge_weight.clone().requires_grad_()
    ids = torch.arange(batch.num_nodes, device=device) * 7
    frame = torch.nn.functional.one_hot(batch.y).float().requires_grad_()
    layer = ts.SPONGEEmbedding(2, steady=True).to(device)
    given = {}, {"node_ids": ids}, {"align_to": frame}
    rows = torch.cat([layer(index, weight, batch=batch.batch, **each) for each in given], 1)
    adj = planted(SMALL).to(device).to_dense().repeat(2, 1, 1)
    padded = layer(adj, mask=torch.arange(SMALL, device=device) >= adj.new_tensor([[0], [5]]))
    block = ts.SPONGEFeatures(2)  # It compares its columns from call to call.
    unturned = [geometry(block(None, index, scale * weight, batch.batch)) for scale in (1, 2)]
    loss = (rows * ids[:, None].sin()).sum()
    return [rows, padded, *unturned, *with_gradients(loss, weight, frame)]


@case()
def dense_batch(device: torch.device, n: int) -> list:
    adj = planted(SMALL).to(device).to_dense().repeat(3, 1, 1).requires_grad_()
    mask = torch.arange(SMALL, device=device) < adj.new_tensor([[SMALL], [40], [42]])
    torch.manual_seed(0)
    block = ts.SPONGEFeatures.for_clusters(K, in_channels=1).to(device)
    rows = block(mask[..., None].float(), adj, mask=mask)
    pairs = ts.SPONGEPairFeatures(2, 2).to(device)(adj, mask=mask)
    loss = ts.sponge_loss(ts.SPONGE(K).memberships(adj, 4.0, mask=mask), adj, mask=mask)
    return with_gradients(geometry(rows[1]) + pairs.sin().mean() + loss, adj)


@case(embedding={}, ties={"refine": "violations"})
def memberships(device: torch.device, n: int, **options) -> list:
    graph = planted(SMALL).to(device)
    weight = graph.edge_weight.clone().requires_grad_()
    shares = ts.SPONGE(K, **options).memberships((graph.edge_index, weight), 4.0)
    return with_gradients(geometry(shares), weight)


@case()
def operators(device: torch.device, n: int) -> list:
    graph, layer = planted(n).to(device), ts.SPONGEEmbedding(2, learn_tau=True).to(device)

    def loss(weight: Tensor) -> Tensor:
        return geometry(layer(graph.edge_index, weight))

    weights = torch.stack([graph.edge_weight, graph.edge_weight + 0.01])
    return [
        torch.func.jacrev(loss)(weights[0]),
        *torch.vmap(torch.func.grad_and_value(loss))(weights),
    ]


@case("SPONGEPairFeatures", "hide_edges", "edge_folds")
def pair_features(device: torch.device, n: int) -> list:
    graph = planted(n).to(device)
    index, weight = graph.edge_index, graph.edge_weight.clone().requires_grad_()
    seen = ts.edge_folds(index, 5, torch.Generator().manual_seed(0)) > 0
    hidden = ts.hide_edges(index, 0.1, torch.Generator(device).manual_seed(0))[1]
    torch.manual_seed(0)
    layer = ts.SPONGEPairFeatures(2, 4, remember=2).to(device)
    for factor in (1.0, 1.1):
        features = layer(index[:, seen], factor * weight[seen], index[:, ~seen], n)
    return [hidden.sum(), *with_gradients(features.sin().mean(), weight, layer.filters.log_scale)]


@case()
def directed(device: torch.device, n: int) -> list:
    blocks = [[1, 1, -1], [-1, 1, 1], [1, -1, 1]]
    graph = ts.datasets.directed_ssbm(n, K, min(30 / n, 0.9), 0.02, blocks=blocks).to(device)
    result = ts.SPONGE(K, directed=True).analyze(graph)
    weight = graph.edge_weight.clone().requires_grad_()
    rows = ts.SPONGEEmbedding(2, directed=True, steady=True)(graph.edge_index, weight, n)
    loss = rows[:, 0].sin().mean()
    return [*summary(result.labels, graph.y), result.blocks.max(), *with_gradients(loss, weight)]


@case("SignPredictor")
def predictor(device: torch.device, n: int) -> list:
    graph = planted(max(n // 10, SMALL)).to(device)
    index, weight = graph.edge_index[:, ::2], graph.edge_weight[::2]
    model = ts.SignPredictor(dim=2).fit(index[:, 9:], weight[9:])
    model.update(index[:, :9], weight[:9])
    torch.save(
        {key: value.cpu() for key, value in model.state_dict().items()}, file := io.BytesIO()
    )
    with torch.device(device):
        loaded = ts.SignPredictor(dim=2)
    loaded.load_state_dict(torch.load(io.BytesIO(file.getvalue())))
    chances = loaded.predict_proba(index)
    elsewhere = [key for key, value in loaded.state_dict().items() if value.device != index.device]
    auc = roc_auc_score(weight.cpu() > 0, chances.cpu())
    return [(chances - model.predict_proba(index)).abs().max(), len(elsewhere), auc]


@case(
    "correlation_graph",
    plain={},
    adjusted={"adjust": "factor", "neighbors": 10},
    with_market={"adjust": "beta", "market": 0, "p_value": 0.01},
    ranks={"correlation": "spearman", "threshold": 0.3},
)
def correlations(device: torch.device, n: int, **options) -> list:
    series = prices(min(n, 2000)).to(device).clone()
    series[:9, 1] = torch.nan
    weight = ts.correlation_graph(series.requires_grad_(), **options).edge_weight
    loss = weight.square().mean()
    return with_gradients(loss, series) if weight.requires_grad else [loss]


@case("cluster_series")
def many_series(device: torch.device, n: int) -> list:
    series = prices(n).to(device)
    with mock.patch.multiple("torchsponge.series.sampling", _MOST_UNSAMPLED=n - 1, _SAMPLE=n // 5):
        result = ts.cluster_series(series, model=ts.SPONGE(K), adjust="beta")
    return [*summary(result.labels, torch.arange(n) % K), result.sample, result.quality.sizes]


@case("rolling_clusters")
def rolling(device: torch.device, n: int) -> list:
    table = ts.rolling_clusters(prices(SMALL).to(device), model=ts.SPONGE(K), window=80, step=30)
    return [adjusted_rand_score(np.arange(SMALL) % K, row) for row in table.to_numpy()]


@case("track_clusters")
def tracking(device: torch.device, n: int) -> list:
    history = ts.track_clusters(prices(SMALL).to(device), model=ts.SPONGE(K), window=80, step=20)
    graphs = [planted(SMALL).to(device), planted(SMALL + 3).to(device)]
    last = ts.track_clusters(graphs, model=ts.SPONGE(K)).result(1)
    return [
        len(history.events),
        *summary(history.result(119).labels, torch.arange(SMALL) % K),
        last.k,
    ]


@case(*(f"plot.{name}" for name in ts.plot.__all__))
def pictures(device: torch.device, n: int) -> list:
    from matplotlib.figure import Figure

    graph = planted(SMALL).to(device)
    result, axes = ts.SPONGE("auto").analyze(graph), Figure().subplots(6)
    ts.plot.adjacency(graph, labels=result.labels, ax=axes[0])
    ts.plot.composition(result.labels, categories=graph.y, ax=axes[1])
    ts.plot.embedding(result.embedding, labels=result.labels, ax=axes[2])
    ts.plot.k_scores(result, ax=axes[3])
    ts.plot.spectrum(result.spectrum.values, ax=axes[4])
    ts.plot.flows(ts.track_clusters([graph, graph], model=ts.SPONGE(K)), ax=axes[5])
    return [sum(ax.has_data() for ax in axes)]
