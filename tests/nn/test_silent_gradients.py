"""Where training would stall or go astray, something says so."""

import pytest
import torch
from torch.nn.functional import one_hot

import torchsponge as ts

GRAPH = ts.ssbm(60, 5, 0.5, 0.0)


@pytest.mark.parametrize("taus", [{}, {"tau_pos": 0.3, "tau_neg": 2.0}])
def test_an_empty_cluster_costs_what_a_vanishing_one_does(taus):
    together = one_hot(torch.zeros_like(GRAPH.y), 5).double().requires_grad_()
    empty, vanishing = (
        ts.sponge_loss((1 - share) * together + share / 5, GRAPH, **taus) for share in (0, 1e-9)
    )
    assert empty.item() == pytest.approx(vanishing.item())
    assert empty > ts.sponge_loss(one_hot(GRAPH.y), GRAPH, **taus)
    logits = (100 * together).float()
    loss = ts.sponge_loss(logits.softmax(1), GRAPH, **taus)
    assert torch.autograd.grad(loss, logits)[0].isfinite().all()


@pytest.mark.parametrize(
    "call",
    [
        lambda w: ts.SPONGEEmbedding(2)(GRAPH.edge_index, w),
        lambda w: ts.SPONGEEmbedding(2)(w[:18].view(2, 3, 3), mask=torch.ones(2, 3)),
        lambda w: ts.SPONGEPairFeatures(2, 2)(GRAPH.edge_index, w, GRAPH.edge_index),
        lambda w: ts.sponge_loss(one_hot(GRAPH.y), (GRAPH.edge_index, w)),
    ],
)
def test_weights_that_start_at_zero(call):
    weight = torch.zeros_like(GRAPH.edge_weight)
    assert call(weight).isfinite().all()
    with pytest.warns(ts.SpongeWarning, match="All weights are zero"):
        call(weight.requires_grad_()).sum().backward()


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_narrow_gap_is_named_and_can_be_read(dtype):
    groups = torch.arange(30) % 3
    noise = 1e-4 * torch.randn(30, 30, generator=torch.Generator().manual_seed(0))
    adj = ((groups[:, None] == groups) * 2 - 1 + noise + noise.T).to(dtype).requires_grad_()
    wide, narrow = ts.SPONGEEmbedding(2), ts.SPONGEEmbedding(4)
    assert wide.gap is None
    wide(adj), ts.SPONGEEmbedding.for_clusters(3)(adj)
    with pytest.warns(ts.SpongeWarning, match="Eigenvalues 4 and 5 (nearly )?tie"):
        narrow(adj)
    assert narrow.gap < 1e-3 and wide.gap > 0.5
    # The noise alone parts those two eigenvalues, so their gap is in step with it.
    faint = narrow.gap
    narrow(adj.detach() + 99 * (noise + noise.T))
    assert narrow.gap == pytest.approx(100 * faint, rel=0.1)


def two_lists(pyg, seed, is_counted):
    graph = ts.ssbm(20 + seed, 2, 0.5, 0.1, weights="uniform", seed=seed)
    index, weight, plus = graph.edge_index, graph.edge_weight, graph.edge_weight > 0
    lists = {"pos_edge_index": index[:, plus], "neg_edge_index": index[:, ~plus]}
    sizes = torch.cat([weight[plus], -weight[~plus]])
    counted = {"num_nodes": graph.num_nodes} if is_counted else {}
    return pyg.data.Data(**lists, edge_weight=sizes, **counted), graph


@pytest.mark.parametrize("is_counted", [True, False])
@pytest.mark.filterwarnings("ignore:Unable to accurately infer")
def test_a_batch_of_two_lists_keeps_each_weight_on_its_edge(is_counted):
    pyg = pytest.importorskip("torch_geometric")
    parts, graphs = zip(*(two_lists(pyg, s, is_counted=is_counted) for s in range(3)), strict=True)
    if not is_counted:
        for part, graph in zip(parts, graphs, strict=True):
            part.x = torch.ones(graph.num_nodes, 1)
    batch = pyg.data.Batch.from_data_list(list(parts))
    assert torch.equal(ts.as_graph(batch).to_dense(), ts.collate(graphs).to_dense())


def test_two_lists_may_declare_further_nodes():
    pyg = pytest.importorskip("torch_geometric")
    data, _ = two_lists(pyg, 0, is_counted=False)
    names = "pos_edge_index", "neg_edge_index"
    lists = {name: pyg.EdgeIndex(data[name], sparse_size=(25, 25)) for name in names}
    layer, (plus, minus) = ts.SPONGEEmbedding(1), lists.values()
    assert len(layer(**lists)) == len(layer(pyg.data.Data(**lists))) == 25
    assert len(layer((plus, None, minus, None))) == 25
