"""The stages that the layers share with the clustering: values, gradients and continuity."""

import numpy as np
import pytest
import scipy.linalg
import torch
from torch.testing import assert_close

import torchsponge as ts
from tests.reference import edges_of, factor_model, noisy_blocks, pencil, triangles


def heavy_tailed(n, k, p=0.3, seed=0):
    """Mostly negative and with outliers, so that every stage has work to do."""
    scales = np.triu(np.random.default_rng(seed).lognormal(0, 1, (n, n)), 1)
    return noisy_blocks(n, k, p, seed=seed)[0] * (scales + scales.T)


def two_scales():
    """A minority of the nodes with far heavier weights, about as many as make a second scale."""
    matrix = heavy_tailed(100, 4, p=0.9)
    matrix[:45, :45] *= 30
    return matrix


def few_friends():
    matrix = heavy_tailed(60, 20, p=0.2)
    return np.where(matrix > 0, 0.3 * matrix, matrix)


def correlations(sizes):
    matrix = factor_model(sizes, strength=0.5)[0] - 0.03
    return matrix - np.diag(matrix.diagonal())


GRAPHS = {
    "small": lambda: heavy_tailed(60, 4),
    "two scales": two_scales,
    "few friends": few_friends,
    "sparse": lambda: heavy_tailed(500, 4, p=0.08),
    "dense": lambda: correlations([200, 120, 80, 50]),
    "large and dense": lambda: correlations([500, 300, 200, 100]),
}


def gram(rows):
    return rows @ rows.T


def loss_of(rows):
    """It reads only inner products."""
    probes = torch.randn(2, len(rows), 3, generator=torch.Generator().manual_seed(0)).to(rows)
    return ((probes[0].T @ rows) * (probes[1].T @ rows)).sum() / len(rows)


def slopes(layer, index, weight, step=1e-6, seed=1, **more):
    """Along a random change of the weights: by autograd, and by central differences."""
    change = torch.randn(weight.shape, generator=torch.Generator().manual_seed(seed)).to(weight)
    change *= weight
    leaf = weight.clone().requires_grad_()
    loss_of(layer(index, leaf, **more)).backward()
    ahead, behind = (loss_of(layer(index, weight + s * change, **more)) for s in (step, -step))
    return float(leaf.grad @ change), float((ahead - behind).detach() / (2 * step))


def test_the_embedding_against_the_dense_formula():
    matrix, k = heavy_tailed(61, 4), 4
    lengths = np.linalg.norm(matrix, axis=1)
    limit = max(0.3 * np.median(lengths), 2 * np.median(np.abs(matrix[matrix != 0])))
    clipped = matrix.clip(-limit, limit)
    factor = clipped[clipped > 0].sum() / -clipped[clipped < 0].sum()
    assert np.abs(matrix).max() > limit and factor < 1
    balanced = np.where(clipped < 0, factor * clipped, clipped)
    values, vectors = scipy.linalg.eigh(*pencil(balanced, "sponge", regularization=1.0))
    level = min(values[k + 5], max(values[k], 1 + (1 - values[0]) / 60))
    gaps = (level - values[: k + 5]) / (level - values[0])
    rows = vectors[:, : k + 5] * gaps.clip(0) ** 0.2
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    found = ts.SPONGEEmbedding.for_clusters(k)(matrix)
    assert_close(gram(found), torch.from_numpy(gram(rows)), atol=3e-3, rtol=0)


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_the_layer_has_the_clusterings_inner_products(name, dtype):
    matrix = torch.from_numpy(GRAPHS[name]()).to(dtype)
    expected = ts.SPONGE(4, refine=None).analyze(matrix).embedding
    for given in (matrix, matrix.clone().requires_grad_()):
        rows = ts.SPONGEEmbedding.for_clusters(4)(given)
        assert rows.shape == (len(matrix), 9) and rows.dtype == dtype
        assert_close(gram(rows), gram(expected), atol=3e-3, rtol=0)


def test_a_large_sparse_graph_does_without_the_same_vectors():
    graph = ts.ssbm(6000, 4, 0.015, 0.1)
    expected = ts.SPONGE(4).analyze(graph).embedding
    rows = ts.SPONGEEmbedding.for_clusters(4)(graph)
    assert graph.num_edges > 250_000 and not rows[:, 4:].any()
    assert_close(gram(rows[::10]), gram(expected[::10]), atol=1e-4, rtol=0)


@pytest.mark.parametrize("name", GRAPHS)
def test_the_gradient_against_finite_differences(name):
    found, expected = slopes(ts.SPONGEEmbedding.for_clusters(4), *edges_of(GRAPHS[name]()))
    assert found == pytest.approx(expected, rel=1e-3)


def test_a_large_graphs_gradient_in_float32_is_near_the_exact_one():
    matrix, gradients = torch.from_numpy(correlations([400, 200, 100, 50])), []
    for leaf in (matrix.float().requires_grad_(), matrix.clone().requires_grad_()):
        loss_of(ts.SPONGEEmbedding.for_clusters(4)(leaf)).backward()
        gradients.append(leaf.grad.double())
    assert (gradients[0] - gradients[1]).norm() < 0.01 * gradients[1].norm()


@pytest.mark.parametrize(
    "options",
    [
        {"clip": True},
        {"balance": True, "symmetric": False},
        {"gap_weighting": True},
        {"gap_weighting": True, "method": "adjacency", "normalize_rows": False},
        {"gap_weighting": True, "symmetric": False, "tau_pos": 3.0},
        {"gap_weighting": True, "warm_start": True},
    ],
    ids=str,
)
def test_each_stage_on_its_own(options):
    index, weight = edges_of(heavy_tailed(14, 4, p=0.8))
    found, expected = slopes(ts.SPONGEEmbedding(8, **options), index, weight)
    assert found == pytest.approx(expected, rel=1e-5)


def test_the_gradient_of_tau():
    matrix, layer = heavy_tailed(16, 3, p=0.8), ts.SPONGEEmbedding.for_clusters(3, learn_tau=True)

    def loss(log_tau):
        return loss_of(torch.func.functional_call(layer, {"log_tau": log_tau}, matrix))

    assert torch.autograd.gradcheck(loss, torch.tensor([0.3, -0.2]).double().requires_grad_())


def test_the_gradient_where_kept_eigenvalues_tie():
    # The first three tie by symmetry, and the offset keeps the signs' totals off their kink.
    matrix = np.kron(triangles(1) * -0.5 + np.eye(3), heavy_tailed(8, 1, p=1.0).clip(0.2, 1))
    np.fill_diagonal(matrix, 0)
    values = ts.SPONGE(3, symmetric=False).spectrum(matrix, 2).values
    assert values[0] == pytest.approx(values[1])
    layer = ts.SPONGEEmbedding(2, symmetric=False, gap_weighting=True)
    found, expected = slopes(layer, *edges_of(matrix), step=1e-5)
    assert found == pytest.approx(expected, rel=1e-3)


def test_a_batch_equals_its_graphs():
    matrices = [heavy_tailed(40, 4), two_scales(), few_friends(), np.abs(heavy_tailed(45, 2))]
    matrices += [heavy_tailed(5, 2, p=1.0), np.pad(heavy_tailed(41, 4), (1, 0))]
    leaves = [torch.tensor(matrix, requires_grad=True) for matrix in matrices]
    layer = ts.SPONGEEmbedding.for_clusters(4)
    together = layer(ts.collate(leaves)).split([len(leaf) for leaf in leaves])
    alone = [layer(leaf) for leaf in leaves]
    assert_close([gram(rows) for rows in together], [gram(rows) for rows in alone])
    gradients = [torch.autograd.grad(sum(map(loss_of, each)), leaves) for each in (together, alone)]
    assert_close(*gradients)


def test_the_gradient_stays_bounded_where_a_vector_fades_out():
    index, weight = edges_of(noisy_blocks(10, 2, p=1.0, seed=1)[0])
    other = edges_of(noisy_blocks(10, 5, p=1.0, seed=1)[0])[1]
    layer = ts.SPONGEEmbedding.for_clusters(1)

    def columns(share):
        return int(layer(index, torch.lerp(weight, other, share)).any(0).sum())

    def gradient(share):
        leaf = torch.lerp(weight, other, share).requires_grad_()
        loss_of(layer(index, leaf)).backward()
        return float(leaf.grad.norm())

    low, high = 0.0, 1.0
    assert columns(low) != columns(high)
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if columns(middle) == columns(0.0) else (low, middle)
    near = [gradient(low + side * 10.0**-digits) for digits in range(2, 12) for side in (-1, 1)]
    assert max(near) < 30 * gradient(0.0)


@pytest.mark.parametrize("count", [1, 500])
def test_faint_new_edges_make_no_jump(count):
    matrix, layer = np.abs(heavy_tailed(60, 4)), ts.SPONGEEmbedding.for_clusters(4)
    touched = matrix.copy()
    row, column = (ends[:count] for ends in np.nonzero(np.triu(matrix == 0, 1)))
    touched[row, column] = touched[column, row] = -1e-12
    assert_close(gram(layer(touched)), gram(layer(matrix)), atol=1e-7, rtol=0)


def test_a_second_scale_of_weights_comes_in_without_a_jump():
    matrix, layer = heavy_tailed(100, 4, p=0.9), ts.SPONGEEmbedding.for_clusters(4)

    def at(exponent):
        scaled = matrix.copy()
        scaled[:45, :45] *= 10**exponent
        return gram(layer(scaled))

    # A jump would outlast the halving of the interval in which most changes.
    low, high = 0.0, 3.0
    for _ in range(25):
        middle = (low + high) / 2
        first, second = ((at(end) - at(middle)).abs().max() for end in (low, high))
        low, high = (low, middle) if first > second else (middle, high)
    assert (at(low) - at(high)).abs().max() < 1e-4


def test_a_spectrum_in_which_nothing_stands_out_gets_a_warning_and_a_finite_gradient():
    leaf = torch.tensor(triangles(12), requires_grad=True)
    with pytest.warns(ts.SpongeWarning, match="Eigenvalues 1 and 8 tie"):
        loss_of(ts.SPONGEEmbedding.for_clusters(2)(leaf)).backward()
    assert leaf.grad.abs().max() < 100


def test_the_features_and_the_transform_take_the_stages():
    graph = ts.as_graph(heavy_tailed(40, 4))
    rows, x = ts.SPONGEEmbedding.for_clusters(4)(graph), torch.ones(40, 2).double()
    steps = {"symmetric": False, "clip": True, "balance": True, "gap_weighting": True}
    for block in (ts.SPONGEFeatures.for_clusters(4), ts.SPONGEFeatures(9, **steps)):
        assert_close(block(x, graph), torch.cat([x, rows], 1))
    for add in (ts.AddSPONGEEmbedding.for_clusters(4), ts.AddSPONGEEmbedding(9, **steps)):
        assert_close(add(graph.to_pyg()).sponge_pe, rows)
    assert not ts.SPONGEEmbedding.for_clusters(4, clip=False).clip


def test_a_changed_stage_is_not_answered_from_memory():
    graph, layer = ts.as_graph(heavy_tailed(40, 4)), ts.SPONGEEmbedding(3)
    layer(graph)
    layer.clip = True
    assert_close(layer(graph), ts.SPONGEEmbedding(3, clip=True)(graph))


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: ts.SPONGEEmbedding.for_clusters("auto"), "k must be a whole number"),
        (lambda: ts.SPONGEEmbedding(3, clip="auto"), "clip must be"),
        (lambda: ts.SPONGEPairFeatures(3, 4, gap_weighting=True), "no use for gap_weighting"),
    ],
)
def test_bad_options(call, message):
    with pytest.raises(ValueError, match=message):
        call()
