"""A `Data` after PyG's own transforms, and other containers of the two signs."""

import sys
from types import SimpleNamespace

import networkx as nx
import pytest
import torch
from torch.testing import assert_close

import torchsponge as ts

pyg = pytest.importorskip("torch_geometric")
Data = pyg.data.Data

GRAPH = ts.ssbm(40, 2, 0.4, 0.1, weights="uniform")
INDEX, WEIGHT, DENSE = GRAPH.edge_index, GRAPH.edge_weight, GRAPH.to_dense()
PLUS, MINUS = INDEX[:, WEIGHT > 0], INDEX[:, WEIGHT < 0]
SIZES = {"pos_edge_weight": WEIGHT[WEIGHT > 0], "neg_edge_weight": -WEIGHT[WEIGHT < 0]}
BOTH = {"pos_edge_index": PLUS, "neg_edge_index": MINUS}
# What a Data holds beside edge_index, and the graph that this means.
LISTED = {
    "both lists": (BOTH, DENSE.sign()),
    "both lists with sizes": ({**BOTH, **SIZES}, DENSE),
    "both lists beside magnitudes": ({**BOTH, "edge_weight": WEIGHT.abs()}, DENSE),
    "the negative list": ({"neg_edge_index": MINUS}, DENSE.sign()),
    "the negative list with sizes": (
        {"neg_edge_index": MINUS, "neg_edge_weight": SIZES["neg_edge_weight"]},
        DENSE.clamp(max=0) + (DENSE > 0),
    ),
    "Signed Directed's names": ({"edge_index_p": PLUS, "edge_index_n": MINUS}, DENSE.sign()),
}
STALE = "no longer match.*data.edge_weight"


def split(data, **options):
    torch.manual_seed(0)
    return pyg.transforms.RandomLinkSplit(0.1, 0.2, is_undirected=True, **options)(data)[0]


def held_by(data):
    return pyg.utils.to_dense_adj(data.edge_index, max_num_nodes=40)[0]


@pytest.mark.parametrize("fields, expected", LISTED.values(), ids=LISTED)
def test_no_test_edge_leaks_through_a_list(fields, expected):
    data = Data(edge_index=INDEX, num_nodes=40, **fields)
    assert_close(ts.as_graph(data).to_dense(), expected)
    train = split(data)
    with pytest.warns(ts.SpongeWarning, match=STALE):
        assert_close(ts.as_graph(train).to_dense(), expected * held_by(train))
    with pytest.warns(ts.SpongeWarning, match=STALE):
        assert_close(ts.SPONGEEmbedding(1)(train), ts.SPONGEEmbedding(1)(expected * held_by(train)))


def test_nor_does_one_direction_of_a_pair():
    index = torch.tensor([[0, 1, 1], [1, 2, 0]])
    lists = {"pos_edge_index": index[:, :1], "neg_edge_index": torch.tensor([[1, 1, 0], [2, 0, 2]])}
    with pytest.warns(ts.SpongeWarning, match=STALE):
        graph = ts.as_graph(Data(edge_index=index[:, :2], num_nodes=3, **lists))
    assert graph.to_dense().tolist() == [[0, 1, 0], [1, 0, -1], [0, -1, 0]]


def test_an_edge_index_of_the_positive_edges_keeps_the_negative_list():
    data = Data(edge_index=PLUS, num_nodes=40, **BOTH)
    assert_close(ts.as_graph(data).to_dense(), DENSE.sign())
    train = split(Data(edge_index=PLUS, num_nodes=40)).update(BOTH)
    with pytest.warns(ts.SpongeWarning, match=STALE):
        assert_close(ts.as_graph(train).to_dense(), held_by(train) - (DENSE < 0).float())


@pytest.mark.parametrize("fields", [fields for fields, _ in LISTED.values()], ids=LISTED)
def test_a_subgraph_with_stale_lists_says_so(fields):
    data = Data(torch.ones(40, 1), INDEX, **fields)
    with pytest.raises(ValueError, match=STALE):
        ts.as_graph(data.subgraph(torch.arange(10, 35)))
    order = torch.randperm(40, generator=torch.Generator().manual_seed(0))
    with pytest.warns(ts.SpongeWarning) as caught:
        ts.as_graph(data.subgraph(order))
    assert "no longer match" in str(caught[0].message)


def test_the_remedy_for_stale_lists():
    train = split(Data(edge_index=INDEX, edge_weight=WEIGHT, num_nodes=40))
    assert_close(ts.as_graph(train).to_dense(), DENSE * held_by(train))


@pytest.mark.parametrize("ratio", [0.0, 1.0])
def test_signs_in_edge_label_after_a_split(ratio):
    train = split(
        Data(edge_index=INDEX, edge_label=WEIGHT.sign().long(), num_nodes=40),
        neg_sampling_ratio=ratio,
    )
    for options in ({}, {"weight": "edge_label"}):
        with pytest.raises(ValueError, match="edge_label_index.*before the split"):
            ts.as_graph(train, **options)
    train.edge_weight = torch.ones(train.num_edges)
    with pytest.warns(ts.SpongeWarning, match="before the split"):
        ts.as_graph(train)


def test_labels_of_0_and_1_after_a_split_but_not_those_of_mere_links():
    with pytest.warns(ts.SpongeWarning, match="before the split"):
        ts.as_graph(split(Data(edge_index=INDEX, edge_label=(WEIGHT > 0).long(), num_nodes=40)))
    assert ts.as_graph(split(Data(edge_index=PLUS, num_nodes=40))).num_nodes == 40


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize("weight", [WEIGHT, WEIGHT[:, None]])
def test_dense_and_sparse_matrices_as_pyg_makes_them(weight):
    data = Data(torch.ones(40, 1), INDEX, weight)
    dense = pyg.transforms.ToDense()(data.clone())
    stack = pyg.utils.to_dense_adj(INDEX, edge_attr=weight)
    hybrid = torch.sparse_coo_tensor(INDEX, weight, (40, 40, *weight.shape[1:]))
    for form in (dense, dense.adj, stack, hybrid):
        assert_close(ts.as_graph(form).to_dense(), DENSE)
    layer, stack = ts.SPONGEEmbedding(1), torch.cat([stack, stack])
    batch = next(iter(pyg.loader.DenseDataLoader([dense, dense], 2)))
    expected = layer(DENSE).repeat(2, 1)
    for rows in (layer(stack), layer(batch), layer(stack, mask=batch.mask).flatten(0, 1)):
        assert_close(rows, expected)
    assert torch.equal(ts.SPONGE(2).cluster(stack), ts.SPONGE(2).cluster(DENSE).repeat(2))
    shares = torch.full((2, 40, 2), 0.5)
    assert_close(ts.sponge_loss(shares, stack), ts.sponge_loss(shares[0], DENSE))


@pytest.fixture
def sparse_tensor(monkeypatch):
    """torch_sparse takes a compiler, so without it the two methods that we call stand in."""
    try:
        from torch_sparse import SparseTensor
    except ImportError:

        class SparseTensor:
            def __init__(self, row, col, value, sparse_sizes):
                self.coo = lambda: (row, col, value)
                self.sizes = lambda: [*sparse_sizes, *value.shape[1:]]

        monkeypatch.setitem(sys.modules, "torch_sparse", SimpleNamespace(SparseTensor=SparseTensor))
    return lambda index, value: SparseTensor(
        row=index[0], col=index[1], value=value, sparse_sizes=(40, 40)
    )


def test_sparse_tensors_with_a_column_of_values_and_in_pairs(sparse_tensor):
    pair = tuple(map(sparse_tensor, (PLUS, MINUS), SIZES.values()))
    for form in (sparse_tensor(INDEX, WEIGHT[:, None]), pair):
        assert_close(ts.as_graph(form).to_dense(), DENSE)
    with pytest.raises(ValueError, match="one number for each"):
        ts.as_graph(sparse_tensor(INDEX, WEIGHT[:, None].repeat(1, 2)))


def test_a_graph_object_for_each_sign():
    igraph = pytest.importorskip("igraph")
    sides = [DENSE.relu().numpy(), (-DENSE).relu().numpy()]
    for build in (nx.from_numpy_array, lambda a: igraph.Graph.Weighted_Adjacency(a, "undirected")):
        for symmetrize in ("mean", "sum"):
            graph = ts.as_graph(tuple(map(build, sides)), symmetrize=symmetrize)
            assert_close(graph.to_dense().float(), DENSE)
    friends, enemies = nx.Graph([("a", "b")]), nx.Graph([("c", "b"), ("a", "c")])
    graph = ts.as_graph([friends, enemies])
    assert graph.names == ("a", "b", "c")
    assert graph.to_dense().tolist() == [[0, 1, -1], [1, 0, -1], [-1, -1, 0]]


@pytest.mark.parametrize("label", [int, torch.tensor, lambda y: torch.tensor([[y, 0.5]])])
def test_a_label_for_each_graph_is_kept(label):
    items = [
        Data(edge_index=INDEX, edge_weight=WEIGHT, y=label(y), num_nodes=40) for y in (7, 3, 5)
    ]
    expected = pyg.data.Batch.from_data_list(items).y
    for batch in (ts.collate(items), ts.as_graph(pyg.data.Batch.from_data_list(items))):
        assert torch.equal(batch.y, expected)
        assert torch.equal(batch.subgraph(torch.arange(0, 120, 2)).to("cpu").y, expected)
    assert torch.equal(ts.collate([ts.SignedGraph(INDEX, WEIGHT, y=4)] * 2).y, torch.tensor([4, 4]))
    with pytest.raises(ValueError, match="a y for each node, or all a single one"):
        ts.collate([ts.SignedGraph(INDEX, WEIGHT, y=4), GRAPH])
