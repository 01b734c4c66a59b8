"""A dense batch gives what its graphs give alone, whatever the padding holds."""

import pytest
import torch
from torch.testing import assert_close

import torchsponge as ts

N = 30


def matrix(n, seed):
    return ts.ssbm(n, 3, 0.6, 0.1, weights="uniform", seed=seed).to_dense().double()


def padded(sizes, filler=torch.nan, n=N):
    """Each graph's nodes stand at random places, and the first graph's first has no edge."""
    adj = torch.full((len(sizes), n, n), filler, dtype=torch.float64)
    mask = torch.zeros(len(sizes), n, dtype=torch.bool)
    for number, size in enumerate(sizes):
        nodes = torch.randperm(n, generator=torch.Generator().manual_seed(number))[:size].sort()[0]
        part = matrix(size, number) if size > 3 else torch.zeros(size, size).double()
        part[: number == 0] = part[:, : number == 0] = 0
        adj[number, nodes[:, None], nodes], mask[number, nodes] = part, True
    return adj.requires_grad_(), mask


def alone(adj, mask):
    return [each[own][:, own] for each, own in zip(adj, mask, strict=True)]


def assert_same_with_gradient(found, expected, adj):
    assert_close(found, expected, atol=1e-6, rtol=1e-6)
    gradients = [torch.autograd.grad(each.sin().sum(), adj)[0] for each in (found, expected)]
    assert_close(*gradients, atol=1e-5, rtol=1e-5)


LAYERS = {
    "plain": lambda: ts.SPONGEEmbedding(2),
    "for clusters": lambda: ts.SPONGEEmbedding.for_clusters(3),
    "one matrix": lambda: ts.SPONGEEmbedding(2, method="bethe_hessian"),
    "iterative": lambda: ts.SPONGEEmbedding(2, solver="lobpcg"),
    "summed": lambda: ts.SPONGEEmbedding(2, symmetrize="sum", normalize_rows=False),
    "model": lambda: ts.SPONGE(3),
}


@pytest.mark.parametrize("name", LAYERS)
@pytest.mark.parametrize("filler", [torch.nan, 7.0])
def test_each_graph_is_embedded_as_it_is_alone(name, filler):
    adj, mask = padded([22, 30, 15, 22], filler)
    rows = LAYERS[name]()(adj, mask=mask)
    assert rows.shape[:2] == mask.shape and not rows[~mask].any()
    expected = torch.cat([LAYERS[name]()(each) for each in alone(adj, mask)])
    assert_same_with_gradient(rows[mask], expected, adj)


@pytest.mark.parametrize("sizes, n", [([150, 12, 0, 2, 14, 149], 150), ([410, 20], 410)])
def test_graphs_of_very_different_sizes(sizes, n):
    adj, mask = padded(sizes, n=n)
    rows = ts.SPONGEEmbedding(2)(adj, mask=mask)
    is_real = mask & (mask.sum(1, keepdim=True) > 3)
    expected = [ts.SPONGEEmbedding(2)(each) for each in alone(adj, mask) if len(each) > 3]
    assert_same_with_gradient(rows[is_real], torch.cat(expected), adj)
    assert not rows[~is_real].any()


def test_without_a_mask_the_shapes_stay():
    adj = torch.stack([matrix(N, seed) for seed in range(3)])
    layer, mask = ts.SPONGEEmbedding(2), torch.ones(3, N)
    assert torch.equal(layer(adj), layer(adj, mask=mask).view(3 * N, 2))
    assert_close(layer(adj[0], mask=mask[0]), layer(adj[0]))


@pytest.mark.parametrize("symmetrize", ["mean", "sum"])
@pytest.mark.filterwarnings("ignore:The two directions")
def test_directions_and_diagonals_count_as_in_a_list(symmetrize):
    adj = torch.randn(3, N, N, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    adj = (adj * (adj.abs() > 0.5)).index_put((torch.tensor(0),) * 3, adj.new_tensor(torch.inf))
    adj[1, 0, 1], adj[1, 1, 0] = 2.0, -2.0
    layer = ts.SPONGEEmbedding(2, symmetrize=symmetrize, method="adjacency")
    found = layer(adj.requires_grad_(), mask=torch.ones(3, N))
    assert_same_with_gradient(found, torch.stack([layer(each) for each in adj]), adj)


def test_directions_that_disagree_are_named_once():
    adj, layer = torch.stack([matrix(N, 0), matrix(N, 1)]), ts.SPONGEEmbedding(2)
    with pytest.warns(ts.SpongeWarning, match="two directions disagree"):
        layer(adj + adj.triu())
    assert layer(adj + 2 * adj.triu()).shape == (2 * N, 2)


def test_a_changed_mask_is_not_answered_from_memory():
    (adj, mask), layer = padded([30, 30]), ts.SPONGEEmbedding(2, warm_start=True)
    layer(adj.detach(), mask=mask)
    mask[1, :5] = False
    rows = layer(adj.detach(), mask=mask)[1, 5:]
    expected = ts.SPONGEEmbedding(2)(adj[1, 5:, 5:])
    assert_close(rows @ rows.T, expected @ expected.T)


def test_features_pairs_and_the_loss():
    adj, mask = padded([22, 30, 15])
    x = torch.randn(3, N, 4, dtype=torch.float64).masked_fill(~mask[..., None], torch.nan)
    block = ts.SPONGEFeatures(2, in_channels=4, out_channels=3).double()
    logits, graphs = block(x, adj, mask=mask), alone(adj, mask)
    expected = [block(x[g, mask[g]], each) for g, each in enumerate(graphs)]
    assert_close(logits[mask], torch.cat(expected))
    assert not logits[~mask].any()

    soft = logits.softmax(-1).masked_fill(~mask[..., None], torch.nan)
    losses = [ts.sponge_loss(e.softmax(1), g) for e, g in zip(expected, graphs, strict=True)]
    loss = ts.sponge_loss(soft, adj, mask=mask)
    sources = adj, block.projection.weight
    assert_close(*(torch.autograd.grad(each, sources) for each in (loss, sum(losses) / 3)))

    block = ts.SPONGEPairFeatures(3, 2).double()
    features, is_pair = block(adj, mask=mask), mask[:, :, None] & mask[:, None]
    every_pair = [torch.ones_like(each).nonzero().T for each in graphs]
    expected = [
        block(g, None, pairs) for g, pairs in zip(alone(adj, mask), every_pair, strict=True)
    ]
    assert features.shape == (3, N, N, 2) and not features[~is_pair].any()
    assert_same_with_gradient(features[is_pair], torch.cat(expected), adj)
    assert_close(block(adj, pairs=[[N + 1], [N + 4]], mask=mask)[0], features[1, 1, 4])


def test_the_loss_of_a_dense_batch_needs_no_mask():
    adj = torch.stack([matrix(N, seed) for seed in range(3)])
    soft = torch.randn(3, N, 4, dtype=torch.float64).softmax(-1)
    expected = sum(map(ts.sponge_loss, soft, adj)) / 3
    assert_close(ts.sponge_loss(soft, adj), expected)
    assert_close(ts.sponge_loss(soft.flatten(0, 1), adj), expected)


ADJ, MASK = padded([22, 30], 0.0)
X = torch.ones(2, N, 1)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: ts.SPONGEEmbedding(2)(ADJ, MASK), "mask="),
        (lambda: ts.SPONGEEmbedding(2)(ADJ, MASK.long()), "mask="),
        (lambda: ts.SPONGEFeatures(2)(X, ADJ, MASK), "mask="),
        (lambda: ts.SPONGEPairFeatures(2, 2)(ADJ, MASK), "mask="),
        (lambda: ts.SPONGE(2).memberships(ADJ, MASK), "mask="),
        (lambda: ts.SPONGEEmbedding(2)(ADJ, mask=MASK.T), r"shape \[2, 30\]"),
        (lambda: ts.SPONGEEmbedding(2)(ADJ, mask=MASK / 2), "true or 1"),
        (lambda: ts.SPONGEEmbedding(2)(ts.as_graph(ADJ), mask=MASK), "pass batch"),
        (lambda: ts.SPONGEEmbedding(2)(ADJ / 0, mask=MASK), "NaN or infinite"),
        (lambda: ts.SPONGEFeatures(2)(X[:, 1:], ADJ, mask=MASK), "a row for each"),
        (lambda: ts.sponge_loss(X[:, 1:], ADJ, mask=MASK), "does not fit"),
        (lambda: ts.sponge_loss(2 * X, ADJ, mask=MASK), "sum to 1"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()
