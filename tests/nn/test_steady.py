"""`steady` and `align_to`, against SciPy's polar decomposition and finite differences."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import torch
from torch.testing import assert_close

import torchsponge as ts
from tests.reference import edges_of, noisy_blocks, triangles
from torchsponge.spectral import eigen, weights
from torchsponge.spectral.frames import steady_frame

FROZEN = json.loads((Path(__file__).parent / "steady_format_1.json").read_text())
LAYERS = {
    "plain": lambda **options: ts.SPONGEEmbedding(3, **options),
    "for_clusters": lambda **options: ts.SPONGEEmbedding.for_clusters(3, **options),
    "unscaled": lambda **options: ts.SPONGEEmbedding(3, normalize_rows=False, **options),
}
every_layer = pytest.mark.parametrize("build", LAYERS.values(), ids=LAYERS)
with_tracing = pytest.mark.skipif(torch.__version__ < "2.13", reason="tracing is tested on 2.13")


def noise(*shape, seed=0):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed)).double()


def blocks(n=30, seed=0, p=0.6):
    return ts.ssbm(n, 3, p, 0.05, weights="uniform", seed=seed).to_dense().double()


def equal_blocks(k, size):
    """Its first k - 1 eigenvalues tie."""
    groups = torch.arange(k * size) // size
    return torch.where(groups[:, None] == groups, 0.7, -0.6).double().fill_diagonal_(0)


def procrustes(rows, frame):
    rows = rows[:, rows.any(0)].numpy()
    return torch.from_numpy(rows @ scipy.linalg.polar(rows.T @ frame.numpy())[0])


def splitmix(word):
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
    return word ^ word >> 31


def frame_by_the_manual(ids, dim):
    def row(node):
        state = splitmix(node % 2**64)
        words = [splitmix((state + j * 0x9E3779B97F4A7C15) % 2**64) for j in range(1, dim + 1)]
        octets = b"".join(word.to_bytes(8, "little") for word in words)
        return [(octet | 1) - 256 * (octet >= 128) for octet in octets]

    return torch.tensor([row(node) for node in ids])


def test_the_frame_is_a_stored_format():
    assert splitmix(0x9E3779B97F4A7C15) == 0xE220A8397B1DCDAF  # The generator's first output.
    assert steady_frame(torch.tensor(FROZEN["ids"]), 3).tolist() == FROZEN["frame"]
    assert frame_by_the_manual(FROZEN["ids"], 3).tolist() == FROZEN["frame"]
    adj = torch.tensor(FROZEN["adj"], dtype=torch.float64)
    rows = ts.SPONGEEmbedding.for_clusters(2, steady=True)(adj, node_ids=FROZEN["ids"])
    assert_close(rows, torch.tensor(FROZEN["rows"]).double(), atol=1e-6, rtol=0)


@pytest.mark.parametrize("stride", [1, 2**32, 0x9E3779B97F4A7C15 - 2**64])
def test_the_frame_is_uncorrelated_between_columns_and_between_nodes(stride):
    frame = steady_frame(torch.arange(20_000) * stride, 4).double()
    with_next = torch.cat([frame[:-1], frame[1:]], 1)
    assert (with_next.T.corrcoef() - torch.eye(64)).abs().max() < 0.035
    assert frame.mean(0).abs().max() < 2.5


@every_layer
def test_steady_is_the_polar_factor_and_keeps_inner_products(build):
    layer, plain = build(steady=True), build()(blocks())
    rows = layer(blocks())
    assert rows.shape == (30, layer.out_channels) and layer.out_channels == 8 * layer.dim
    assert_close(rows, procrustes(plain, frame_by_the_manual(range(30), layer.dim).double()))
    assert_close(rows @ rows.T, plain @ plain.T)


@every_layer
@pytest.mark.parametrize("m", [1, 2, 8, 20])
def test_align_to_is_the_polar_factor(build, m):
    frame, expected = noise(30, m), procrustes(build()(blocks()), noise(30, m))
    for layer, scale in ((build(), 1), (build(steady=True), 1e200), (build(), 1e-200)):
        assert_close(layer(blocks(), align_to=scale * frame), expected)


def test_stored_rows_come_back_and_lead_a_subgraph():
    graph, layer = ts.ssbm(600, 4, 0.2, 0.05), ts.SPONGEEmbedding.for_clusters(4)
    stored, nodes = layer(graph), noise(600).argsort()[:300]
    assert_close(layer(graph, align_to=stored), stored, atol=1e-5, rtol=0)
    part = graph.subgraph(nodes)
    assert (layer(part, align_to=stored[nodes]) * stored[nodes]).sum(1).mean() > 0.7
    assert (layer(part) * stored[nodes]).sum(1).mean() < 0.5


def test_a_frame_that_lacks_directions_drops_them():
    layer, frame = ts.SPONGEEmbedding(3), noise(30, 2)
    expected = layer(blocks(), align_to=frame)
    padded = layer(blocks(), align_to=torch.cat([frame, 0 * frame], 1))
    assert_close(padded, torch.cat([expected, 0 * expected], 1))
    doubled = layer(blocks().float(), align_to=frame.repeat(1, 2))
    assert_close(doubled, expected.float().repeat(1, 2) / 2**0.5, atol=1e-4, rtol=0)


@pytest.mark.parametrize("adj", [equal_blocks(4, 110), ts.ssbm(450, 4, 0.1, 0.1).to_dense()])
def test_nothing_depends_on_the_solver_the_seed_or_earlier_calls(adj):
    expected = ts.SPONGEEmbedding(3, steady=True, solver="dense")(adj)
    warm = ts.SPONGEEmbedding(3, steady=True, solver="lobpcg", warm_start=True)
    warm(ts.ssbm(len(adj), 4, 0.1, 0.1, seed=1))
    layers = [ts.SPONGEEmbedding(3, steady=True, solver="lobpcg", seed=seed) for seed in (1, 2)]
    for layer in (*layers, warm.eval()):
        assert_close(layer(adj), expected, atol=2e-3, rtol=0)
        assert not layer.state_dict()


def test_nor_does_the_number_of_vectors_of_a_large_graph(monkeypatch):
    monkeypatch.setattr(weights, "MANY_EDGES", 1000)
    graph, build = ts.ssbm(1200, 3, 0.15, 0.02), LAYERS["for_clusters"]
    plain, expected = build()(graph), build(steady=True)(graph)
    assert plain.any(0).sum() < build(solver="dense")(graph).any(0).sum()
    assert_close(expected @ expected.T, plain @ plain.T, atol=1e-4, rtol=0)
    for options in ({"solver": "dense"}, {"seed": 3}, {"tol": 1e-6}):
        assert_close(build(steady=True, **options)(graph), expected, atol=5e-3, rtol=0)


@every_layer
def test_ids_follow_their_nodes(build):
    layer, order, ids = build(steady=True), noise(30).argsort(), torch.arange(30) * 10**15 - 7
    shuffled = blocks()[order][:, order]
    assert_close(layer(shuffled, node_ids=order), layer(blocks())[order])
    assert_close(layer(shuffled, node_ids=ids[order]), layer(blocks(), node_ids=ids)[order])
    assert not torch.allclose(layer(blocks(), node_ids=ids), layer(blocks()))


@pytest.mark.parametrize("given", [None, "node_ids", "align_to"])
def test_a_sparse_batch_equals_its_graphs(given):
    isolated = torch.nn.functional.pad(blocks(20), (2, 1, 2, 1))
    graphs = [blocks(), torch.zeros(2, 2).double(), isolated, blocks(410, p=0.2), -1 + torch.eye(2)]
    graphs = [adj.double() for adj in graphs]
    values = [
        noise(len(adj), 4) if given == "align_to" else noise(len(adj)).argsort() for adj in graphs
    ]
    layer, batch = ts.SPONGEEmbedding(2, steady=True), ts.collate(graphs)

    def embed(graph, value):
        return layer(graph, **({given: value} if given else {}))

    expected = torch.cat(list(map(embed, graphs, values)))
    assert_close(embed(batch, torch.cat(values)), expected, atol=1e-6, rtol=0)
    # The graphs' nodes alternate, and each graph keeps its own order.
    order = torch.cat([torch.arange(len(adj)) for adj in graphs]).argsort(stable=True)
    mixed = embed(batch.subgraph(order), torch.cat(values)[order])
    assert_close(mixed, expected[order], atol=1e-6, rtol=0)


@pytest.mark.parametrize("given", [None, "node_ids", "align_to"])
@pytest.mark.parametrize("n", [30, 405])
def test_a_padded_batch_equals_its_graphs(given, n):
    adj, mask = torch.stack([blocks(n, seed) for seed in range(3)]), torch.ones(3, n).bool()
    mask[1, :4] = mask[2, 5::6] = False
    values = noise(3, n, 4) if given == "align_to" else noise(3, n).argsort().double()
    values[~mask] = torch.nan
    layer = ts.SPONGEEmbedding(2, steady=True)
    rows = layer(adj, mask=mask, **({given: values} if given else {}))
    assert not rows[~mask].any()
    for graph, kept in enumerate(mask):
        alone = layer(adj[graph][kept][:, kept], **({given: values[graph, kept]} if given else {}))
        assert_close(rows[graph, kept], alone, atol=1e-6, rtol=0)


def test_ids_and_frames_count_last_nodes_without_edges():
    layer, adj = ts.SPONGEEmbedding(2, steady=True), torch.nn.functional.pad(blocks(), (0, 2) * 2)
    for given in ({"node_ids": noise(32).argsort()}, {"align_to": noise(32, 3)}):
        assert_close(layer(*edges_of(blocks().numpy()), **given), layer(adj, **given))


def test_the_graphs_of_a_stack_may_share_their_ids_or_frame():
    adj, layer = torch.stack([blocks(seed=1), blocks(seed=2)]), ts.SPONGEEmbedding(2, steady=True)
    for name, value in (("node_ids", noise(30).argsort()), ("align_to", noise(30, 3))):
        expected = torch.cat([layer(each, **{name: value}) for each in adj])
        for form in (value, torch.stack([value, value]), torch.cat([value, value])):
            assert_close(layer(adj, **{name: form}), expected)


def slopes(function, *sources, step=1e-6):
    """Along one random direction: by autograd, and by central differences."""
    probe = noise(*function(*sources).shape, seed=5)
    changes = [noise(*source.shape, seed=6) for source in sources]
    leaves = [source.clone().requires_grad_() for source in sources]
    gradients = torch.autograd.grad((function(*leaves) * probe).sum(), leaves)
    ahead, behind = (
        function(*(s + sign * step * c for s, c in zip(sources, changes, strict=True)))
        for sign in (1, -1)
    )
    found = sum((gradient * c).sum() for gradient, c in zip(gradients, changes, strict=True))
    return float(found), float(((ahead - behind) * probe).sum() / (2 * step))


def tied_by_symmetry():
    """Its two first eigenvalues tie, and its weights are at no kink of `clip` or `balance`."""
    factor = (noise(8, 8).abs() + noise(8, 8).abs().T).clamp(0.2, 1).numpy()
    return np.kron(triangles(1) * -0.5 + np.eye(3), factor) * (1 - np.eye(24))


GRADIENT_CASES = {
    "plain": (blocks(), {"dim": 2}),
    "iterative": (noisy_blocks(450, 4, p=0.1)[0], {"dim": 3, "tol": 1e-11}),
    "tied": (equal_blocks(4, 6), {"dim": 3}),
    "tied and iterative": (equal_blocks(4, 20), {"dim": 3, "solver": "lobpcg", "tol": 1e-11}),
    "tied and weighted": (tied_by_symmetry(), {"dim": 2, "gap_weighting": True}),
    "faded": (blocks(12, p=1.0), {"dim": 8, "symmetric": False, "gap_weighting": True}),
    "tied and faded": (equal_blocks(3, 6), {"dim": 7, "symmetric": False, "gap_weighting": True}),
    "fewer nodes than columns": (blocks(6, p=1.0), {"dim": 9}),
}


@pytest.mark.parametrize("case", GRADIENT_CASES)
@pytest.mark.parametrize("m", [None, 2, 12])
def test_the_gradient_of_the_columns(case, m):
    matrix, options = GRADIENT_CASES[case]
    index, weight = edges_of(np.asarray(matrix))
    layer = ts.SPONGEEmbedding(**options, steady=m is None)
    if "faded" in case:
        assert not ts.SPONGEEmbedding(**options)(index, weight)[:, -1].any()
    if m is None:
        found, expected = slopes(lambda w: layer(index, w), weight)
    else:
        frame = noise(len(matrix), m)
        found, expected = slopes(lambda w, f: layer(index, w, align_to=f), weight, frame)
    assert found == pytest.approx(expected, rel=2e-4)


def test_the_gradient_at_a_tie_in_float32():
    layer, gradients = ts.SPONGEEmbedding(3, steady=True), []
    for dtype in (torch.float32, torch.float64):
        adj = equal_blocks(4, 6).to(dtype).requires_grad_()
        gradients += torch.autograd.grad((layer(adj) * noise(24, 24)).sum(), adj)
    assert_close(gradients[0].double(), gradients[1], atol=1e-4, rtol=1e-3)


def test_the_gradient_of_a_padded_batch_and_of_tau():
    adj, mask = torch.stack([blocks(9, 1, 1.0), blocks(9, 2, 1.0)]), torch.ones(2, 9).bool()
    mask[1, 3] = False
    layer = ts.SPONGEEmbedding(2, steady=True, learn_tau=True).double()

    def embed(weight, log_tau, frame=None):
        arguments = (adj * (weight + weight.mT),), {"mask": mask, "align_to": frame}
        return torch.func.functional_call(layer, {"log_tau": log_tau}, *arguments)

    sources = noise(2, 9, 9).exp(), noise(2), noise(2, 9, 3)
    for count in (2, 3):
        found, expected = slopes(embed, *sources[:count])
        assert found == pytest.approx(expected, rel=1e-5)


def test_a_learned_frame_needs_no_new_solve_and_has_no_second_derivative(monkeypatch):
    layer, frame = ts.SPONGEEmbedding(2), noise(30, 3).requires_grad_()
    layer(blocks())
    monkeypatch.setattr(eigen, "smallest_eigenpairs", None)
    assert torch.autograd.gradcheck(lambda f: layer(blocks(), align_to=f), frame)
    (first,) = torch.autograd.grad(layer(blocks(), align_to=frame).sum(), frame, create_graph=True)
    with pytest.raises(RuntimeError, match="first derivatives only"):
        first.sum().backward()


class Both(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.block = ts.SPONGEFeatures.for_clusters(3, in_channels=2, steady=True)
        self.layer = ts.SPONGEEmbedding(2)

    def forward(self, x, adj, ids, mask):
        steady = self.block(x, adj, node_ids=ids, mask=mask)
        return torch.cat([steady, self.layer(adj, align_to=x, mask=mask)], -1)


class BothOnEdges(Both):
    def forward(self, x, index, weight, ids):
        steady = self.block(x, index, weight, node_ids=ids)
        return torch.cat([steady, self.layer(index, weight, x.shape[0], align_to=x)], -1)


def edge_inputs(n):
    index, weight = edges_of(blocks(n).numpy())
    return noise(n, 2), index.contiguous(), weight, noise(n).argsort()


def padded_inputs(n):
    mask = torch.arange(n) < torch.tensor([[n], [n - 3]])
    return noise(2, n, 2), torch.stack([blocks(n), blocks(n, 1)]), noise(2, n).argsort(), mask


def with_gradients(model, inputs):
    inputs = [each.clone().requires_grad_(each.is_floating_point()) for each in inputs]
    rows = model(*inputs)
    leaves = [each for each in inputs if each.requires_grad]
    return rows, torch.autograd.grad((rows * noise(*rows.shape)).sum(), leaves)


@with_tracing
@pytest.mark.parametrize("model, inputs", [(BothOnEdges, edge_inputs), (Both, padded_inputs)])
def test_compiled_and_exported_at_other_sizes(model, inputs):
    torch.compiler.reset()
    compiled = torch.compile(model(), fullgraph=True, backend="aot_eager", dynamic=True)
    free = [dict.fromkeys(range(each.ndim), torch.export.Dim.AUTO) for each in inputs(24)]
    exported = torch.export.export(model(), inputs(24), dynamic_shapes=free).module()
    for n in (24, 31):
        expected = with_gradients(model(), inputs(n))
        assert_close(with_gradients(compiled, inputs(n)), expected)
        assert_close(with_gradients(exported, inputs(n)), expected)


@with_tracing
def test_vmap_over_graphs_ids_and_frames():
    expected = with_gradients(Both(), padded_inputs(24))
    assert_close(with_gradients(torch.vmap(Both()), padded_inputs(24)), expected)


def test_the_block_and_the_transform():
    pyg = pytest.importorskip("torch_geometric")
    graph, ids = ts.as_graph(blocks()), noise(30).argsort()
    expected = ts.SPONGEEmbedding.for_clusters(3, steady=True)(graph, node_ids=ids)
    block = ts.SPONGEFeatures.for_clusters(3, in_channels=2, steady=True)
    assert block.out_channels == 66
    assert_close(block(noise(30, 2), graph, node_ids=ids)[:, 2:], expected)
    transform = ts.AddSPONGEEmbedding.for_clusters(3, steady=True)
    assert transform.out_channels == 64 and "steady=True" in repr(transform)
    for name in ("node_ids", "n_id"):
        data = graph.to_pyg().update({name: ids})
        assert_close(transform(data).sponge_pe, expected)
        assert_close(block.embedding(pyg.data.Batch.from_data_list([data, data]))[30:], expected)


@pytest.mark.parametrize("n", [0, 4])
def test_a_graph_without_edges(n):
    layer, frame = ts.SPONGEEmbedding(2, steady=True), noise(n, 3).requires_grad_()
    edges = torch.zeros(2, 0).long(), torch.zeros(0), n
    assert torch.equal(layer(*edges), torch.zeros(n, 16))
    rows = layer(*edges, align_to=frame)
    rows.sum().backward()
    assert torch.equal(rows, torch.zeros(n, 3)) and not frame.grad.any()


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"node_ids": torch.arange(29)}, r"one number for each node, as \[30\]"),
        ({"node_ids": torch.tensor(3)}, "one number for each node"),
        ({"node_ids": torch.arange(30) // 2}, "several nodes of one graph the id 0"),
        ({"node_ids": torch.arange(30) / 2}, "whole numbers"),
        ({"node_ids": torch.arange(30) * 1e8}, "Pass them as int64"),
        ({"node_ids": [f"n{i}" for i in range(30)]}, "node_ids must be .* numbers"),
        ({"node_ids": torch.arange(30), "align_to": noise(30, 2)}, "without align_to"),
        ({"align_to": noise(60, 2)}, r"as \[30, m\].*index it by the sampled nodes"),
        ({"align_to": noise(30)}, "a row for each node"),
        ({"align_to": noise(30, 0)}, "a row for each node"),
        ({"align_to": noise(30, 2).log()}, "NaN or infinite"),
    ],
)
def test_bad_ids_and_frames(arguments, message):
    with pytest.raises(ValueError, match=message):
        ts.SPONGEEmbedding(2, steady=True)(blocks(), **arguments)


def test_named_nodes_that_move_say_so():
    layer, graph = ts.SPONGEEmbedding(2, steady=True), ts.as_graph(blocks(), names=range(100, 130))
    table, backwards = graph.to_pandas(), torch.arange(30).flip(0)
    expected = layer(table)
    layer(table.iloc[:25, :25]), layer(graph)
    assert_close(layer(table.iloc[::-1, ::-1], node_ids=backwards), expected[backwards])
    with pytest.warns(ts.SpongeWarning, match="other positions.*node_ids"):
        layer(table.iloc[::-1, ::-1])


def test_options_that_would_do_nothing_say_so():
    with pytest.raises(ValueError, match="steady=True"):
        ts.SPONGEFeatures(2)(None, blocks(), node_ids=torch.arange(30))
    with pytest.raises(ValueError, match="no use for steady"):
        ts.SPONGEPairFeatures(2, 2, steady=True)
    with pytest.warns(ts.SpongeWarning, match="align_to is zero"):
        assert not ts.SPONGEEmbedding(2)(blocks(), align_to=torch.zeros(30, 2)).any()
