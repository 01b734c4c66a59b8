"""The layers with `directed=True`: each node as a source and as a target."""

import numpy as np
import pytest
import scipy.linalg
import torch

import torchsponge as ts
from tests.reference import pencil
from torchsponge.datasets import directed_ssbm
from torchsponge.integrations.pyg import AddSPONGEEmbedding

CYCLE = [[0.5, 1, -1], [-1, 0.5, 1], [1, -1, 0.5]]


def draw(n=18, p=0.7, seed=0):
    return directed_ssbm(n, 3, p, 0.1, blocks=CYCLE, weights="uniform", seed=seed).to(torch.float64)


def layer_of(dim=2, **options):
    return ts.SPONGEEmbedding(dim, directed=True, **options)


@pytest.mark.parametrize("n, p", [(18, 0.7), (300, 0.1)])
def test_the_rows_are_those_of_the_graph_of_sources_and_targets(n, p):
    a = draw(n, p).to_dense().numpy()
    split = np.block([[0 * a, a], [a.T, 0 * a]])
    vectors = scipy.linalg.eigh(*pencil(split, "sponge_sym", regularization=1))[1][:, :2]
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    for steady, width in ((False, 4), (True, 32)):
        layer = layer_of(steady=steady)
        rows = layer(torch.tensor(a + 5 * np.eye(n)))
        assert rows.shape == (n, width) and layer.out_channels == width
        both = torch.cat(rows.chunk(2, 1)).numpy()
        np.testing.assert_allclose(both @ both.T, vectors @ vectors.T, atol=1e-5)


@pytest.mark.parametrize("is_steady", [False, True])
def test_gradients_match_finite_differences(is_steady):
    graph, layer = draw(9), layer_of(steady=is_steady)
    frame = None if is_steady else torch.randn(9, 5, generator=torch.Generator().manual_seed(0))
    assert torch.autograd.gradcheck(
        lambda weight: layer(graph.edge_index, weight, 9, align_to=frame),
        graph.edge_weight.requires_grad_(),
        fast_mode=True,
    )


def test_align_to_turns_the_joined_rows():
    graph, layer = draw(), layer_of()
    frame = torch.randn(18, 7, generator=torch.Generator().manual_seed(0)).double()
    rows = layer(graph)
    expected = rows.numpy() @ scipy.linalg.polar(rows.T @ frame)[0]
    np.testing.assert_allclose(layer(graph, align_to=frame), expected, atol=1e-8)


def test_a_batch_gives_what_each_graph_does():
    graphs, layer = [draw(n, seed=n) for n in (18, 12, 15)], layer_of(steady=True)
    alone = torch.cat([layer(graph) for graph in graphs])
    torch.testing.assert_close(layer(ts.collate(graphs)), alone)
    stack = torch.full((3, 18, 18), torch.nan, dtype=torch.float64)
    for matrix, graph in zip(stack, graphs, strict=True):
        matrix[: graph.num_nodes, : graph.num_nodes] = graph.to_dense()
    mask = stack[:, 0].isfinite()
    torch.testing.assert_close(layer(stack, mask=mask)[mask], alone)


def test_steady_columns_follow_the_ids():
    graph, layer = draw(150, 0.3), layer_of(steady=True)
    kept = torch.randperm(150, generator=torch.Generator().manual_seed(0))[:135]
    before, after = layer(graph)[kept], layer(graph.subgraph(kept), node_ids=kept)
    assert torch.cosine_similarity(before, after).mean() > 0.95


def test_a_warm_start_keeps_its_basis_and_saves_it():
    graph, layer = draw(60), layer_of(warm_start=True)
    first = layer(graph)
    loaded = layer_of(warm_start=True)
    loaded.load_state_dict(layer.state_dict())
    later = loaded(graph.edge_index[:, 9:], graph.edge_weight[9:], 60)
    assert torch.cosine_similarity(first, later).mean() > 0.99


def test_it_compiles_exports_and_maps():
    graph = draw()
    block = ts.SPONGEFeatures.for_clusters(2, in_channels=1, directed=True, steady=True)
    inputs = torch.ones(18, 1).double(), graph.edge_index, graph.edge_weight.requires_grad_()
    compiled = torch.compile(block, fullgraph=True, backend="aot_eager")
    outputs = [f(*inputs) for f in (block, compiled, torch.export.export(block, inputs).module())]
    gradients = [torch.autograd.grad(rows.sin().sum(), inputs[2])[0] for rows in outputs]
    assert outputs[0].shape[1] == block.out_channels == 1 + 2 * 8 * 7
    for rows, gradient in zip(outputs[1:], gradients[1:], strict=True):
        torch.testing.assert_close((rows, gradient), (outputs[0], gradients[0]))
    torch.testing.assert_close(compiled(inputs[0], graph), outputs[0])
    mapped = torch.vmap(lambda weight: block(*inputs[:2], weight))(inputs[2].detach()[None])
    torch.testing.assert_close(mapped[0], outputs[0])


def test_the_transform_and_graphs_without_edges():
    data = AddSPONGEEmbedding(2, directed=True)(draw().to_pyg())
    torch.testing.assert_close(data.sponge_pe, layer_of()(draw()))
    for n in (0, 3):
        nothing = torch.zeros(2, 0).long(), torch.zeros(0), n
        assert layer_of()(*nothing).shape == (n, 4)
        assert layer_of(steady=True)(*nothing).shape == (n, 32)
        assert layer_of()(*nothing, align_to=torch.ones(n, 5)).shape == (n, 5)


def test_merged_graphs_are_refused():
    graph = ts.ssbm(30, 2, 0.5, 0.1)
    for inputs in ((graph,), (graph.edge_index, graph.edge_weight), (graph.to_dense(),)):
        with pytest.raises(ValueError, match="unless they get directed=True"):
            layer_of()(*inputs)
    # A small sample of a directed graph may hold only mutual edges.
    assert layer_of(steady=True)([[0, 1], [1, 0]], torch.tensor([2.0, 2.0])).shape == (2, 32)
    with pytest.raises(ValueError, match="no use for directed"):
        ts.SPONGEPairFeatures(2, 4, directed=True)
