import copy
import gc
import io
import pickle

import numpy as np
import pytest
import torch

import torchsponge as ts
from tests.largest_tensor import LargestTensor
from tests.reference import edges_of, noisy_blocks, triangles
from torchsponge.spectral import eigen

INDEX, WEIGHT = edges_of(noisy_blocks(450, 4, p=0.1)[0])


def noise(*shape, seed=0):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed)).double()


@pytest.fixture
def solves(monkeypatch):
    """The iterations of each solve so far."""
    steps, original = [], eigen.smallest_eigenpairs

    def counting(*args):
        pairs = original(*args)
        steps.append(pairs.solution.iterations)
        return pairs

    monkeypatch.setattr(eigen, "smallest_eigenpairs", counting)
    return steps


@pytest.mark.parametrize("shuffle", [False, True])
def test_a_batch_equals_its_graphs_in_value_and_gradient(shuffle, solves, device):
    matrices = [np.zeros((1, 1)), np.array([[0, -1.0], [-1, 0]]), noisy_blocks(40, 3)[0]]
    matrices += [noisy_blocks(450, 9, p=0.2)[0], np.pad(noisy_blocks(40, 3, seed=1)[0], (1, 0))]
    leaves = [torch.tensor(matrix, device=device, requires_grad=True) for matrix in matrices]
    layer, batch = ts.SPONGEEmbedding(8), ts.collate(leaves)
    order = torch.arange(batch.num_nodes)
    if shuffle:
        order = noise(batch.num_nodes).argsort()
        batch = batch.subgraph(order)
    together = layer(batch.edge_index, batch.edge_weight, batch=batch.batch)[order.argsort()]
    assert len(solves) == 2  # The three small graphs with edges share a solve.
    single = torch.cat([layer(leaf) for leaf in leaves])
    assert together.shape == (534, 8) and not together[0].any() and not together[1:3, 2:].any()
    torch.testing.assert_close(together.abs(), single.abs(), atol=1e-6, rtol=0)
    weights = noise(534, 8).to(device)
    gradients = [
        torch.autograd.grad((rows.square() * weights).sum(), leaves[1:])
        for rows in (together, single)
    ]
    torch.testing.assert_close(*gradients, atol=1e-5, rtol=1e-5)


def test_the_ways_to_pass_a_graph_agree():
    layer, signs = ts.SPONGEEmbedding(3), WEIGHT.sign().float()
    expected = ts.SPONGE(4)((INDEX, signs))
    assert torch.equal(layer(INDEX, signs), expected)
    assert torch.equal(layer(ts.as_graph((INDEX, signs)).to_scipy()), expected)
    lists = {"pos_edge_index": INDEX[:, signs > 0], "neg_edge_index": INDEX[:, signs < 0]}
    assert torch.equal(layer(**lists, num_nodes=452)[:450], expected)
    torch.testing.assert_close(expected.norm(dim=1), torch.ones(450))
    with pytest.raises(ValueError, match="by name"):
        layer(*lists.values())
    with pytest.raises(ValueError, match="joins two graphs"):
        layer(INDEX, signs, batch=torch.arange(450) % 2)


def test_directions_that_disagree_warn_once_in_a_training_loop():
    layer = ts.SPONGEEmbedding(1)
    with pytest.warns(ts.SpongeWarning, match="disagree") as caught:
        for size in (10, 11, 11):
            layer(noise(size, size, seed=size))
    assert len(caught) == 1


def test_a_graph_without_edges_gives_zeros_that_backpropagate():
    layer = ts.SPONGEEmbedding(2, learn_tau=True)
    rows = layer(INDEX[:, :0], WEIGHT[:0], 5)
    rows.sum().backward()
    assert rows.shape == (5, 2) and not rows.any() and not layer.log_tau.grad.any()


def test_an_unchanged_graph_is_not_solved_again_and_a_changed_one_always_is(solves):
    layer, index, weight = ts.SPONGEEmbedding(3), INDEX.clone(), WEIGHT.clone()
    first = layer(index, weight)
    layer(index.clone(), weight.clone()).zero_()
    assert torch.equal(layer(index, weight), first) and len(solves) == 1

    def change_weight():
        weight.numpy()[:50] *= -1

    def change_index():
        index.data[0, -1] = 0

    def drop_edges():
        weight[:50] = 0

    def change_option():
        layer.regularization = 0.5

    for change in (change_weight, change_index, drop_edges, change_option):
        change()
        fresh = ts.SPONGEEmbedding(3, regularization=layer.regularization)
        assert torch.equal(layer(index, weight), fresh(index, weight))
    assert layer(index, weight.requires_grad_()).requires_grad


def test_tau_is_learned_and_stays_positive():
    layer = ts.SPONGEEmbedding(3, learn_tau=True, tau_pos=2.0)
    assert layer.tau_pos.item() == pytest.approx(2)
    with torch.no_grad():
        before = layer(INDEX, WEIGHT)
    (layer(INDEX, WEIGHT) * noise(450, 3)).sum().backward()
    torch.optim.SGD(layer.parameters(), lr=1e6).step()
    assert layer.tau_pos > 0 and layer.tau_neg > 0
    with torch.no_grad():
        assert not torch.allclose(layer(INDEX, WEIGHT), before)


def test_a_warm_start_saves_steps_and_spans_the_same_space(solves):
    layer, changed = (
        ts.SPONGEEmbedding(3, warm_start=True),
        WEIGHT * (1 + 1e-4 * noise(len(WEIGHT))),
    )
    layer(INDEX, WEIGHT)
    warm, cold = layer(INDEX, changed), ts.SPONGEEmbedding(3)(INDEX, changed)
    assert solves[1] < solves[2]
    torch.testing.assert_close(warm, cold, atol=1e-6, rtol=0)


def test_a_warm_start_steadies_a_tied_basis_and_keeps_the_gradient_right():
    index, weight = edges_of(triangles(3))
    layer = ts.SPONGEEmbedding(2, warm_start=True)
    steps = [layer(index, weight + 1e-3 * noise(36, seed=seed)) for seed in range(10)]
    assert max((step - steps[0]).abs().max() for step in steps) < 0.01
    start = (weight + 1e-3 * noise(36, seed=20)).requires_grad_()
    assert torch.autograd.gradcheck(lambda w: copy.deepcopy(layer)(index, w), start)


def test_a_warm_start_from_another_graph_changes_nothing():
    layer, other = (
        ts.SPONGEEmbedding(3, warm_start=True),
        ts.ssbm(450, 4, 0.1, 0.1).to(torch.double),
    )
    layer(INDEX, WEIGHT)
    torch.testing.assert_close(layer(other), ts.SPONGEEmbedding(3)(other), atol=1e-6, rtol=0)


@pytest.mark.filterwarnings("ignore:A layer needs torch 2.8")
def test_autocast_inference_mode_compile_and_meta_default():
    weight = WEIGHT.float()
    layer = ts.SPONGEEmbedding(3)

    def run(model):
        leaf = weight.clone().requires_grad_()
        rows = model(INDEX, leaf)
        return rows, torch.autograd.grad(rows[:9].sum(), leaf)[0]

    with torch.inference_mode():
        inferred = layer(INDEX, weight)
    expected = run(layer)
    assert torch.equal(inferred, expected[0])
    with torch.autocast("cpu", dtype=torch.bfloat16):
        torch.testing.assert_close(run(layer), expected)
    with torch.device("meta"):
        torch.testing.assert_close(run(ts.SPONGEEmbedding(3)), expected)
    compiled = torch.compile(lambda index, w: layer(index, w * 2) + 0, backend="aot_eager")
    torch.testing.assert_close(run(compiled), expected, atol=1e-3, rtol=1e-3)


def test_a_used_layer_survives_copies_casts_and_reloads():
    def build():
        return ts.SPONGEEmbedding(3, learn_tau=True, warm_start=True)

    layer = build()
    layer(INDEX, WEIGHT).sum().backward()
    layer._basis = -layer._basis  # As if training had settled on the other signs.
    stored, reloaded = io.BytesIO(), build()
    torch.save(layer.state_dict(), stored)
    reloaded.load_state_dict(torch.load(io.BytesIO(stored.getvalue()), weights_only=True))
    others = [copy.deepcopy(layer), pickle.loads(pickle.dumps(layer)), reloaded]
    others.append(copy.deepcopy(layer).double())
    expected = layer(INDEX, WEIGHT)
    for other in others:
        torch.testing.assert_close(other(INDEX, WEIGHT), expected)
    layer.load_state_dict({"log_tau": torch.zeros(2)})
    torch.testing.assert_close(layer(INDEX, WEIGHT), -expected, atol=1e-6, rtol=0)


def test_the_first_released_state_dict_loads():
    layer = ts.SPONGEFeatures(1, out_channels=2, learn_tau=True, warm_start=True)
    state = {
        "embedding.log_tau": torch.tensor([0.0, 1.0]),
        "embedding.basis": -torch.tensor([[1.0], [1], [1], [-1], [-1], [-1]]),
        "projection.weight": torch.ones(2, 1),
        "projection.bias": torch.zeros(2),
    }
    layer.load_state_dict(state)
    assert layer.embedding.tau_neg.item() == pytest.approx(np.e)
    assert layer(None, triangles(2))[0].tolist() == pytest.approx([-1, -1])


def test_memory_is_flat_over_training():
    index, weight = edges_of(noisy_blocks(60, 3)[0])
    layer = ts.SPONGEEmbedding(2, learn_tau=True, warm_start=True, solver="lobpcg", tol=1e-4)
    optimizer = torch.optim.SGD([weight.requires_grad_(), *layer.parameters()], lr=1e-4)
    alive = []
    gc.collect()
    gc.disable()  # A cycle that only the collector frees would hold large blocks for many steps.
    try:
        for step in range(200):
            optimizer.zero_grad()
            layer(index, weight)[0].sum().backward()
            optimizer.step()
            if step in (10, 199):
                alive.append(sum(type(item) is torch.Tensor for item in gc.get_objects()))
    finally:
        gc.enable()
    assert alive[1] <= alive[0]


def test_nothing_of_size_n_by_n_at_a_hundred_thousand_nodes():
    graph = ts.ssbm(100_000, 3, 1e-4, 0.02)
    weight = graph.edge_weight.clone().requires_grad_()
    with LargestTensor() as watch:
        ts.SPONGEEmbedding(2)(graph.edge_index, weight)[:100].sum().backward()
    assert 0 < watch.largest < 50 * 100_000 and weight.grad.isfinite().all() and weight.grad.any()
