from unittest import mock

import pytest
import torch
from torch.testing import assert_close

import torchsponge as ts
from benchmarks.labelled import load
from benchmarks.local_graphs import image
from torchsponge.diagnostics import held_warnings
from torchsponge.linalg import solve

NOISY = ts.ssbm(200, 4, 0.15, 0.2, weights="uniform").to(torch.float64)
MODELS = {
    "default": ts.SPONGE(4),
    "auto": ts.SPONGE("auto"),
    "paper": ts.SPONGE.paper(4),
    "other method": ts.SignedSpectral(4, method="bnc"),
    "violations": ts.SPONGE(4, refine="violations"),
    "modularity": ts.SPONGE("auto", refine="modularity"),
    "contraction": ts.SPONGE("auto", init="contraction"),
}
pytestmark = pytest.mark.filterwarnings("ignore:(Only|The graph h|The choice|k=)")


@pytest.mark.parametrize("name", MODELS)
def test_shares_sum_to_one_and_the_largest_is_the_label(name):
    model = MODELS[name]
    shares, labels = model.memberships(NOISY), model.cluster(NOISY)
    assert shares.shape == (200, labels.max() + 1) and shares.min() >= 0
    assert_close(shares.sum(1), torch.ones(200, dtype=torch.float64))
    assert torch.equal(shares.argmax(1), labels)
    cold, hot = (model.memberships(NOISY, t).amax(1) for t in (1e-4, 1e4))
    assert cold.min() > 0.99 and hot.max() < 1.01 / shares.shape[1]


@pytest.mark.parametrize("name", ["default", "paper", "violations"])
def test_the_gradient_is_that_of_finite_differences(name):
    generator = torch.Generator().manual_seed(0)
    graph = ts.ssbm(60, 4, 0.5, 0.1, weights="uniform").to(torch.float64)
    once = graph.edge_index[0] < graph.edge_index[1]
    index, weight = graph.edge_index[:, once], graph.edge_weight[once]
    probe, step = (torch.randn(s, generator=generator).double() for s in ((60, 4), len(weight)))

    def loss(weight):
        return (MODELS[name].memberships((index, weight), 3.0) * probe).sum()

    slope = torch.autograd.grad(loss(weight.requires_grad_()), weight)[0] @ step
    assert_close(
        slope, (loss(weight + 1e-6 * step) - loss(weight - 1e-6 * step)) / 2e-6, atol=0, rtol=1e-5
    )


def test_neither_the_signs_of_the_vectors_nor_the_order_or_scale_count():
    expected = ts.SPONGE(4).memberships(NOISY)
    with mock.patch.object(solve, "_fix_signs", torch.neg):
        assert_close(ts.SPONGE(4).memberships(NOISY), expected)
    order = torch.randperm(200, generator=torch.Generator().manual_seed(0))
    found = ts.SPONGE(4).memberships(1e6 * NOISY.subgraph(order).to_dense())
    assert_close(found @ found.T, expected[order] @ expected[order].T)


def test_tied_eigenvalues_give_even_shares_and_a_finite_gradient():
    groups = torch.arange(30) % 3
    adj = ((groups[:, None] == groups) * 2.0 - 1).double().requires_grad_()
    shares = ts.SPONGE(3).memberships(adj, 5.0)
    assert_close(shares.sort(1)[0], shares[:1].sort(1)[0].expand(30, -1))
    assert torch.autograd.grad(shares[0, 0], adj)[0].abs().max() < 1


def shares_from(scores, labels):
    """By the manual: a label's lead m over its best rival becomes (m + √(m² + 1)) / 2."""
    scores, nodes = 3 * scores, torch.arange(len(labels))
    rivals = scores.index_put((nodes, labels), torch.tensor(-torch.inf).double()).amax(1)
    leads = scores[nodes, labels] - rivals
    return scores.index_put((nodes, labels), rivals + (leads + (leads**2 + 1).sqrt()) / 2).softmax(
        1
    )


@pytest.mark.parametrize("name", ["default", "paper", "other method"])
def test_the_scores_are_squared_distances_to_the_centres(name):
    result = MODELS[name].analyze(NOISY)
    points, labels = result.embedding, result.labels
    centres = torch.stack([points[labels == cluster].mean(0) for cluster in range(4)])
    scores = -torch.cdist(points, centres).square() / points.var(0, correction=0).sum()
    assert (scores.argmax(1) == labels).double().mean() > 0.7
    assert_close(MODELS[name].memberships(NOISY), shares_from(scores, labels), atol=1e-6, rtol=0)


@pytest.mark.parametrize("name", ["violations", "modularity", "contraction"])
def test_after_a_search_the_scores_are_net_weights(name):
    adj, labels = NOISY.to_dense(), MODELS[name].cluster(NOISY)
    scores = adj @ torch.nn.functional.one_hot(labels).double() / adj.square().sum(1).mean().sqrt()
    assert_close(MODELS[name].memberships(NOISY), shares_from(scores, labels))


def test_the_runner_up_is_mostly_right_where_the_label_is_wrong():
    graph = ts.ssbm(900, 6, 0.05, 0.25)
    labels, seconds = ts.SPONGE(6).memberships(graph).topk(2).indices.T
    counts = torch.zeros(6, 6).index_put_((labels, graph.y), torch.tensor(1.0), accumulate=True)
    is_wrong = counts.argmax(1)[labels] != graph.y
    assert is_wrong.sum() > 20
    assert (counts.argmax(1)[seconds] == graph.y)[is_wrong].double().mean() > 0.4  # Chance is 0.2.


def test_shares_are_lower_where_the_labels_are_wrong():
    shares = ts.SPONGE(4).memberships(NOISY)
    labels = shares.argmax(1)
    counts = torch.zeros(4, 4).index_put_((labels, NOISY.y), torch.tensor(1.0), accumulate=True)
    is_right = counts.argmax(1)[labels] == NOISY.y
    assert shares.amax(1)[~is_right].mean() + 0.1 < shares.amax(1)[is_right].mean()


@pytest.mark.parametrize("k", [4, "auto"])
def test_a_batch_gives_each_graph_its_own(k):
    pixels = ts.as_graph(image("quadrants", 0.3, side=18)[0]).to(torch.float64)
    blocks = [ts.ssbm(40 + n, n, 0.8, 0.02, seed=n).to(torch.float64) for n in (4, 5, 4)]
    graphs, model = [pixels, *(block._with(y=None) for block in blocks)], ts.SPONGE(k)
    found = model.memberships(ts.collate(graphs)).split([graph.num_nodes for graph in graphs])
    for shares, graph in zip(found, graphs, strict=True):
        expected = model.memberships(graph)
        assert_close(shares[:, : expected.shape[1]], expected)


def test_a_dense_batch_has_zeros_for_padding():
    adj = torch.full((2, 50, 50), torch.nan)
    adj[0], adj[1, :40, :40] = (ts.ssbm(n, 3, 0.5, 0.05).to_dense() for n in (50, 40))
    mask = torch.arange(50) < torch.tensor([[50], [40]])
    shares = ts.SPONGE(3).memberships(adj, mask=mask)
    assert shares.shape == (2, 50, 3) and not shares[1, 40:].any()
    assert_close(shares[1, :40], ts.SPONGE(3).memberships(adj[1, :40, :40]))


@pytest.mark.parametrize("options", [{}, {"unassigned": True}, {"bystanders": True}])
def test_a_node_without_edges_is_nearly_undecided(options):
    graph = ts.ssbm(60, 3, 0.5, 0.05)
    shares = ts.SPONGE(3, **options).memberships(
        ts.SignedGraph(graph.edge_index, graph.edge_weight, 61)
    )
    assert shares[-1].sum() == pytest.approx(1) and shares[-1].max() < 0.5


def test_one_cluster_and_a_bad_temperature():
    assert ts.SPONGE(1).memberships(NOISY).eq(1).all()
    with pytest.raises(ValueError, match="temperature"):
        ts.SPONGE(4).memberships(NOISY, 0)


def test_the_largest_share_is_the_label_on_real_graphs(data_dir):
    for name, (matrix, truth) in load(data_dir).items():
        model = ts.SPONGE(int(truth.max()) + 1)
        with held_warnings():
            assert torch.equal(model.memberships(matrix).argmax(1), model.cluster(matrix)), name
