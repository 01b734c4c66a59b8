import numpy as np
import pytest
import scipy.linalg
import torch

import torchsponge as ts
from tests import reference
from tests.reference import edges_of, noisy_blocks


def block(dim, **options):
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        return ts.SPONGEPairFeatures(dim, 5, **options).double()


def some_pairs(n, count=40):
    return torch.randint(n, (2, count), generator=torch.Generator().manual_seed(0))


def cliques(k, size):
    labels = np.repeat(range(k), size)
    return np.where(labels[:, None] == labels, 1.0, -1.0) - np.eye(k * size)


@pytest.mark.parametrize("n", [40, 450])
def test_against_lapack(n):
    matrix, layer, (u, v) = noisy_blocks(n, 3, p=0.2)[0], block(4), some_pairs(n).numpy()
    values, vectors = scipy.linalg.eigh(*reference.pencil(matrix, "sponge_sym", regularization=1))
    gaps, vectors = values[4] - values[:4], vectors[:, :4]
    gaps /= np.sqrt(np.mean(gaps**2))
    power = 2 + np.log1p(np.exp(layer.filters.steepness.detach().numpy()))
    scale = np.exp(layer.filters.log_scale.detach().numpy()) ** power
    filters = (1 + scale) / (1 + scale / gaps[:, None] ** power)
    squares = vectors**2 @ filters
    cosines = (vectors[u] * vectors[v]) @ filters / np.sqrt(squares[u] * squares[v])
    first, second = (np.log(squares[end] / squares.mean(0)) / 2 for end in (u, v))
    raw = np.hstack([cosines, (first + second) / 4, (first - second) ** 2 / 16])
    found = layer(*edges_of(matrix), some_pairs(n))
    torch.testing.assert_close(found, layer.projection(torch.tensor(raw)), atol=5e-3, rtol=0)


@pytest.mark.parametrize("dim", [3, 5])  # With 5, a tie spans the cut too.
@pytest.mark.parametrize("solver", ["dense", "lobpcg"])
def test_nothing_depends_on_the_basis_at_an_exact_tie(dim, solver):
    matrix, pairs = cliques(4, 12), some_pairs(48)
    expected = block(dim, solver="dense")(*edges_of(matrix), pairs)
    for seed in range(3):
        order = np.random.default_rng(seed).permutation(48)
        moved = torch.tensor(order.argsort())[pairs]
        found = block(dim, solver=solver, seed=seed)(
            *edges_of(7 * matrix[np.ix_(order, order)]), moved.flip(0)
        )
        torch.testing.assert_close(found, expected, atol=1e-6, rtol=0)
    assert expected.std(0).min() > 0.01


def with_an_unequal_tie():
    """Three equal cliques tie, and the next eigenvalues are apart."""
    labels = np.repeat(range(5), [4, 4, 4, 7, 2])
    return np.where(labels[:, None] == labels, 1.0, -1.0) - np.eye(21)


@pytest.mark.parametrize("matrix", [noisy_blocks(30, 3, p=0.5)[0], with_an_unequal_tie()])
def test_gradients_by_weight_and_tau_are_exact_also_at_a_tie(matrix):
    (index, weight), layer, pairs = edges_of(matrix), block(3, learn_tau=True), some_pairs(21)

    def features(weight, log_tau):
        return torch.func.functional_call(
            layer, {"embedding.log_tau": log_tau}, (index, weight, pairs)
        )

    leaves = weight.requires_grad_(), torch.tensor([0.1, -0.2]).double().requires_grad_()
    assert torch.autograd.gradcheck(features, leaves, fast_mode=True, atol=1e-7, rtol=1e-5)


def test_a_batch_equals_its_graphs():
    graphs = [
        ts.as_graph(noisy_blocks(n, 3, p=p)[0])
        for n, p in ((30, 0.5), (3, 1), (41, 0.5), (450, 0.1))
    ]
    graphs.insert(1, ts.as_graph(np.zeros((2, 2))))
    layer, batch = block(4), ts.collate(graphs)
    starts = np.cumsum([0] + [graph.num_nodes for graph in graphs])
    pairs = [some_pairs(graph.num_nodes, 9) for graph in graphs]
    joined = torch.cat([each + start for each, start in zip(pairs, starts, strict=False)], 1)
    weight = batch.edge_weight.clone().requires_grad_()
    found = layer(batch.edge_index, weight, joined, batch=batch.batch)
    expected = torch.cat([layer(g, None, each) for g, each in zip(graphs, pairs, strict=True)])
    torch.testing.assert_close(found, expected, atol=1e-5, rtol=0)
    assert torch.autograd.grad(found.sum(), weight)[0].isfinite().all()
    with pytest.raises(ValueError, match="two graphs"):
        layer(batch, None, [[0], [40]])


def test_pairs_are_checked_and_may_name_a_node_whose_edges_are_hidden():
    index, weight = edges_of(cliques(2, 3))
    assert block(2)(index, weight, [[0], [6]]).isfinite().all()
    assert block(2)(index, weight, torch.zeros(2, 0)).shape == (0, 5)
    for pairs, message in (([[0], [6]], "node 6"), ([[0], [-1]], "node -1"), ([[0, 1]], "shape")):
        with pytest.raises(ValueError, match=message):
            block(2)(index, weight, pairs, num_nodes=6)


@pytest.mark.parametrize("directed", [False, True])
def test_hide_edges(directed):
    index = ts.ssbm(100, 2, 0.3, 0.1).edge_index
    index, state = torch.cat([index, index[:, :50]], 1), torch.get_rng_state()
    seen, hidden = ts.hide_edges(index, 0.25, torch.Generator().manual_seed(1), directed)
    assert torch.equal(seen, ~hidden) and torch.equal(hidden[:50], hidden[-50:])
    assert float(hidden[:-50].float().mean()) == pytest.approx(0.25, abs=0.001)
    marks = torch.zeros(100, 100).index_put_(tuple(index), hidden.float())
    assert torch.equal(marks, marks.T) != directed and torch.equal(state, torch.get_rng_state())
    assert torch.equal(
        ts.hide_edges(index, 0.25, torch.Generator().manual_seed(1), directed)[1], hidden
    )
    with pytest.raises(ValueError, match="share"):
        ts.hide_edges(index, 20)


def test_a_head_trained_on_sampled_subgraphs_works_on_the_whole_graph():
    graph, generator = ts.ssbm(900, 3, 0.15, 0.1), torch.Generator().manual_seed(0)
    layer = block(6).float()
    optimizer = torch.optim.Adam(layer.parameters(), lr=0.05)

    def predict(part):
        seen, hidden = ts.hide_edges(part.edge_index, 0.15, generator)
        index, sign = part.edge_index, part.edge_weight
        return layer(index[:, seen], sign[seen], index[:, hidden], part.num_nodes)[:, 0], sign[
            hidden
        ]

    for _ in range(30):
        logits, sign = predict(graph.subgraph(torch.randperm(900, generator=generator)[:250]))
        optimizer.zero_grad()
        torch.nn.functional.softplus(-logits * sign).mean().backward()
        optimizer.step()
    logits, sign = predict(graph)
    # A tenth of the signs are flipped at random, so 0.9 is the most that can be right.
    assert (logits.sign() == sign).float().mean() > 0.88
