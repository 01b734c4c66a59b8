"""Clusters of directed graphs."""

import json
import pickle
import warnings

import numpy as np
import pytest
import torch
from matplotlib.figure import Figure
from sklearn.metrics import adjusted_rand_score as ari

import torchsponge as ts
from benchmarks.directed import growing_sizes, he
from tests.largest_tensor import LargestTensor
from torchsponge.datasets import directed_ssbm
from torchsponge.integrations.sklearn import SignedSpectralClustering

CYCLE = [[0.5, 1, -1], [-1, 0.5, 1], [1, -1, 0.5]]


def cycle(n=90, p=0.4, **options):
    return directed_ssbm(n, 3, p, 0.05, blocks=CYCLE, **options)


def merged_labels(adj, k):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ts.SpongeWarning)
        return ts.SPONGE(k).cluster(adj)


@pytest.mark.parametrize("k", [3, 4])
def test_direction_tells_apart_what_merging_cannot(k):
    graph = directed_ssbm(1000, k, 0.02, 0.1, blocks=he(k, 0.1), sizes=growing_sizes(k))
    assert ari(graph.y, ts.SPONGE(k, directed=True).cluster(graph)) > 0.93
    assert ari(graph.y, merged_labels(graph, k)) < 0.8


def test_busy_senders_and_popular_targets_make_no_clusters():
    rng, labels = np.random.default_rng(0), np.arange(600) % 3
    sending, receiving = np.minimum(1 + rng.pareto(1.5, (2, 600)), 20)
    means = np.array(CYCLE)[labels][:, labels]
    is_edge = rng.random((600, 600)) < 0.01 * abs(means) * np.outer(sending, receiving)
    assert ari(labels, ts.SPONGE(3, directed=True).cluster(is_edge * np.sign(means))) > 0.95


@pytest.mark.parametrize("is_antisymmetric", [False, True])
def test_a_full_matrix_whose_magnitudes_tell(is_antisymmetric):
    rng, labels = np.random.default_rng(0), np.arange(150) % 3
    matrix = 0.5 * np.array(CYCLE)[labels][:, labels] + rng.normal(size=(150, 150))
    matrix = matrix - matrix.T if is_antisymmetric else matrix + 9
    result = ts.SPONGE(3, directed=True).analyze(matrix)
    assert ari(labels, result.labels) > 0.95 and "Who likes whom" in str(result)


def test_where_direction_tells_nothing_the_labels_are_the_merged_ones():
    rng = np.random.default_rng(0)
    series = rng.normal(size=(80, 4))[:, np.arange(60) % 4] + 2 * rng.normal(size=(80, 60))
    upper = np.triu(np.corrcoef(series.T), 1)
    is_turned = rng.random(upper.shape) < 0.5
    for adj in (directed_ssbm(600, 4, 0.02, 0.2), upper * ~is_turned + (upper * is_turned).T):
        result = ts.SPONGE(4, directed=True).analyze(adj)
        assert torch.equal(result.labels, merged_labels(adj, 4))
        assert "these are the merged graph's" in str(result)
        forced = ts.SPONGE(4, directed=True, refine="likelihood").analyze(adj)
        assert forced.refinement.startswith("likelihood (directed")


def test_the_result_shows_who_likes_whom():
    graph = cycle(sizes=[40, 30, 20], weights="uniform")
    model = ts.SPONGE(3, directed=True)
    result, matrix = model.analyze(graph), graph.to_dense().double()
    assert torch.equal(result.labels, graph.y) and torch.equal(model.cluster(graph), graph.y)
    for a, b in np.ndindex(3, 3):
        part = matrix[graph.y == a][:, graph.y == b]
        assert result.blocks[a, b] == pytest.approx(
            part.sum() / (part.numel() - len(part) * (a == b))
        )
    cell = f"{100 * result.blocks[0, 2]:+.1f}"
    assert cell in str(result) and cell in result._repr_html_()
    ax = ts.plot.blocks(result, ax=Figure().subplots())
    assert ax.texts[2].get_text() == cell
    drawn = ts.plot.adjacency(graph, labels=result, ax=Figure().subplots()).images[0].get_array()
    assert not np.allclose(drawn, drawn.T)
    assert json.loads(json.dumps(result.to_dict()))["blocks"] == result.blocks.tolist()
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    assert torch.equal(ts.SignedSpectral(**result.options).cluster(graph), result.labels)
    estimator = SignedSpectralClustering(3, directed=True)
    np.testing.assert_array_equal(estimator.fit_predict(matrix.numpy()), graph.y)


@pytest.mark.parametrize(
    "options", [{"refine": None}, {"dim": 2}, {"symmetric": True}, {"solver": "lobpcg"}]
)
def test_options_of_the_embedding(options):
    graph = cycle()
    assert ari(graph.y, ts.SPONGE(3, directed=True, **options).cluster(graph)) > 0.9


def test_batches_and_nodes_without_edges():
    lonely = torch.nn.functional.pad(cycle(seed=1).to_dense(), (0, 2, 0, 2))
    graphs = [ts.as_graph(each, directed=True) for each in (cycle().to_dense(), lonely)]
    model = ts.SPONGE(3, directed=True)
    assert torch.equal(model.cluster(ts.collate(graphs)), torch.cat([*map(model.cluster, graphs)]))
    result = model.analyze(lonely)
    assert result.isolated.tolist() == [90, 91] and not result.confidence[90:].any()
    assert result.embedding.shape == result.spectrum.vectors.shape == (92, 16)


@pytest.mark.filterwarnings("ignore::torchsponge.SpongeWarning")
@pytest.mark.parametrize("seed", range(30))
def test_tiny_graphs_get_labels_or_a_clear_error(seed):
    rng = np.random.default_rng(seed)
    n, k = rng.integers(2, 7), int(rng.integers(1, 4))
    matrix = rng.choice([-1.0, 0, 0, 1], (n, n))
    try:
        result = ts.SPONGE(k, directed=True).analyze(matrix)
    except ValueError as error:
        assert any(cause in str(error) for cause in ("no edges", "both ways", "with edges"))
        return
    assert 0 <= result.labels.min() <= result.labels.max() < k and "from" in str(result)
    assert result.confidence.isfinite().all() and result.blocks.isfinite().all()


def test_memory_follows_the_edges():
    graph = cycle(4000, 0.003)
    with LargestTensor() as watch:
        labels = ts.SPONGE(3, directed=True).cluster(graph)
    assert ari(graph.y, labels) > 0.95 and watch.largest < 4000**2 / 10


def test_merged_graphs_are_refused_and_halves_are_doubted():
    graph, model = ts.ssbm(40, 2, 0.5, 0.0), ts.SPONGE(2, directed=True)
    for adj in (graph, graph.to_dense(), graph.to_pyg(), graph.to_networkx()):
        with pytest.raises(ValueError, match="unless they get directed=True"):
            model.cluster(adj)
    with pytest.warns(ts.SpongeWarning, match="lists each pair once"):
        model.cluster(graph.to_dense().triu())


@pytest.mark.parametrize(
    "options",
    [
        {"k": "auto"},
        {"refine": "modularity"},
        {"init": "contraction"},
        {"assign_labels": "ward"},
        {"min_size": 2},
        {"unassigned": True},
        {"bystanders": True},
    ],
)
def test_an_option_that_cannot_go_with_it_is_refused(options):
    with pytest.raises(ValueError, match="directed=True"):
        ts.SPONGE(**{"k": 3, **options}, directed=True)


@pytest.mark.parametrize(
    "call",
    [
        lambda model, graph: model.cluster(graph, known=graph.y),
        lambda model, graph: model.analyze(graph, must_link=[(0, 1)]),
        lambda model, graph: model.analyze(graph, start=torch.ones(90, 2)),
        lambda model, graph: model.analyze(graph).assign(torch.ones(1, 90)),
        lambda model, graph: model.stability(graph),
        lambda model, graph: model.memberships(graph),
        lambda model, graph: model.spectrum(graph),
        lambda model, graph: model(graph),
        lambda model, graph: ts.track_clusters([graph, graph], model=model),
        lambda model, graph: ts.cluster_series(np.eye(9), model=model),
        lambda model, graph: ts.plot.blocks(graph.y),
    ],
)
def test_a_call_that_would_ignore_direction_is_refused(call):
    with pytest.raises(ValueError, match="directed=True"):
        call(ts.SPONGE(3, directed=True), cycle())
