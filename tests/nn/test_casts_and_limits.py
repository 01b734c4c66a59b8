"""Layers and graphs in other precisions, and at the ends of their options' ranges."""

import copy
import dataclasses

import numpy as np
import pytest
import torch
from torch import nn
from torch.testing import assert_close

import torchsponge as ts

GRAPH = ts.ssbm(60, 3, 0.5, 0.05, weights="uniform", num_features=2)
BATCH = ts.collate(ts.SSBMDataset(8, n=40, k=3, p=0.5, eta=0.05, num_features=2))
PAIRS = torch.arange(60).view(2, 30)


def test_a_batch_without_batch_says_so_once():
    edges = BATCH.edge_index, BATCH.edge_weight
    block, pairs = ts.SPONGEFeatures.for_clusters(3, steady=True), ts.SPONGEPairFeatures(3, 2)
    for call in (lambda w: block(BATCH.x, edges[0], w), lambda w: pairs(edges[0], w, PAIRS)):
        with pytest.warns(ts.SpongeWarning, match="separate graphs.*Pass batch") as caught:
            call(edges[1]), call(2 * edges[1])
        assert len(caught) == 1
    for batch in (BATCH.batch, 0 * BATCH.batch):
        assert ts.SPONGEEmbedding(2)(*edges, batch=batch).any()


def test_one_graph_in_pieces_is_no_batch():
    cliques = torch.block_diag(*(torch.ones(n, n) for n in (5, 7, 9)))
    strays = torch.block_diag(GRAPH.to_dense(), -torch.ones(2, 2), torch.zeros(1, 1), cliques)
    assert ts.SPONGEEmbedding(3)(cliques).any() and ts.SPONGEEmbedding(2)(strays).any()


def cast_as_lightning_does(graph, dtype):
    result = copy.deepcopy(graph)
    for field in dataclasses.fields(graph):
        value = getattr(graph, field.name)
        is_float = torch.is_tensor(value) and value.is_floating_point()
        setattr(result, field.name, value.to(dtype) if is_float else copy.copy(value))
    return result


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float64])
@pytest.mark.parametrize("graph", [BATCH, ts.as_graph(ts.ssbm(410, 3, 0.6, 0.1).to_dense())])
def test_a_trainer_may_cast_a_graph_and_set_the_default_dtype(graph, dtype):
    cast = cast_as_lightning_does(graph, dtype)
    assert cast.edge_weight.dtype == torch.promote_types(dtype, torch.float32)
    assert len(getattr(cast, dataclasses.fields(cast)[0].name)) == graph.num_graphs
    block = ts.SPONGEFeatures.for_clusters(3, steady=True, learn_tau=True)
    expected = block(graph.x, graph)
    torch.set_default_dtype(dtype)
    try:
        rows = block.to(dtype)(cast.x, cast)
        ts.sponge_loss(nn.Linear(rows.shape[1], 3)(rows).softmax(1), cast).backward()
    finally:
        torch.set_default_dtype(torch.float32)
    assert_close(rows.float(), expected, atol=0.02, rtol=0.01)
    assert block.embedding.log_tau.grad.abs().min() > 0


def test_a_graph_is_frozen_but_for_casts():
    changes = {
        "edge_weight": -GRAPH.edge_weight,
        "edge_index": GRAPH.edge_index.int(),
        "x": GRAPH.x[:5],
        "y": None,
        "num_nodes": 61,
        "colour": 1,
    }
    for name, value in changes.items():
        with pytest.raises(dataclasses.FrozenInstanceError, match="dataclasses.replace"):
            setattr(GRAPH, name, value)
    with pytest.raises(dataclasses.FrozenInstanceError):
        del GRAPH.x
    assert dataclasses.replace(GRAPH, y=None).y is None


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
def test_a_layer_in_half_precision_gives_half(dtype):
    layer, adj = ts.SPONGEEmbedding(2), GRAPH.to_dense().to(dtype)
    expected = layer(adj)
    assert expected.dtype == torch.float32
    model = nn.Sequential(layer, nn.Linear(2, 2)).to(dtype).cpu()
    assert model(adj).dtype == dtype and torch.equal(layer(adj), expected.to(dtype))
    assert torch.equal(layer.float()(adj), expected)


@pytest.mark.filterwarnings("ignore:.*quantiz")
def test_the_blocks_can_be_quantized():
    torch.manual_seed(0)
    calls = {
        ts.SPONGEFeatures(2, in_channels=2, out_channels=4): (GRAPH.x, GRAPH),
        ts.SPONGEPairFeatures(2, 4): (GRAPH, None, PAIRS),
    }
    for block, arguments in calls.items():
        quantized = torch.ao.quantization.quantize_dynamic(block, {nn.Linear})
        assert not isinstance(quantized.projection, nn.Linear)
        assert_close(quantized(*arguments), block(*arguments), atol=0.08, rtol=0)


@pytest.mark.skipif(torch.__version__ < "2.13", reason="tracing is tested on 2.13")
def test_numpy_scalars_as_options_compile():
    def build(whole, real, flag):
        torch.manual_seed(0)
        options = {"regularization": real(0.5), "tau_pos": real(2), "seed": whole(1)}
        stages = {"clip": flag(True), "tol": real(2**-14), **options}
        block = ts.SPONGEFeatures(
            whole(2), in_channels=whole(2), sign_invariant=flag(False), steady=flag(True), **stages
        )
        pairs = ts.SPONGEPairFeatures(whole(2), whole(3), remember=whole(2), **options)
        model, tau = ts.SPONGE(whole(3), max_k=whole(9), symmetric=flag(False), **stages), real(2)

        def run(x, adj):
            shares = model.memberships(adj, tau)
            loss = ts.sponge_loss(shares, adj, tau_pos=tau)
            return block(x, adj), pairs(adj, None, PAIRS), model(adj), shares, loss

        return run

    torch.compiler.reset()
    compiled = torch.compile(build(np.int64, np.float32, np.bool_), fullgraph=True, backend="eager")
    inputs = GRAPH.x, GRAPH.to_dense()
    assert_close(compiled(*inputs), build(int, float, bool)(*inputs))


def test_the_transform_on_no_nodes():
    pyg = pytest.importorskip("torch_geometric")
    data = pyg.data.Data(torch.zeros(0, 3), torch.zeros(2, 0).long(), edge_weight=torch.zeros(0))
    assert ts.AddSPONGEEmbedding(2, attr_name=None)(data).x.shape == (0, 5)


def test_an_embedding_that_cannot_fit():
    with pytest.raises(ValueError, match="GiB.*Lower dim, or the k of for_clusters"):
        ts.SPONGEEmbedding.for_clusters(10**9)(ts.ssbm(3000, 3, 0.01, 0.1))


@pytest.mark.parametrize("temperature", [1e-40, 1e-300, torch.tensor(1e-40, requires_grad=True)])
def test_a_vanishing_temperature_gives_one_hot_rows(temperature):
    model, adj = ts.SPONGE(3), GRAPH.to_dense().requires_grad_()
    shares = model.memberships(adj, temperature)
    assert torch.equal(shares, nn.functional.one_hot(model.cluster(adj)).float())
    assert not torch.autograd.grad(shares[:, 0].sum(), adj)[0].any()
