"""One rule finds the weights and signs, whatever holds the edges."""

import io

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import torch
from torch_geometric.data import Data

import torchsponge as ts

ENDS = {"source": ["a", "a", "b", "c"], "target": ["b", "c", "c", "d"]}
SIZES, SIGNED, SIGNS = [0.5, 0.25, 0.75, 0.125], [0.5, -0.25, -0.75, 0.125], [1, -1, -1, 1]


def spelled(positive, negative):
    return [positive if sign > 0 else negative for sign in SIGNS]


def to_networkx(frame):
    return nx.from_pandas_edgelist(frame, edge_attr=True)


def to_pyg(frame):
    values = {key: frame[key].tolist() for key in frame.columns[2:]}
    return Data(
        edge_index=torch.tensor([[0, 0, 1, 2], [1, 2, 2, 3]]),
        **{key: v if isinstance(v[0], str) else torch.tensor(v) for key, v in values.items()},
    )


def written_by(write):
    def read(frame, **options):
        stream = io.BytesIO()
        write(frame, stream)
        return ts.read_graph(io.BytesIO(stream.getvalue()), **options)

    return read


CONTAINERS = {
    "csv": written_by(lambda frame, f: frame.to_csv(f, index=False)),
    "parquet": written_by(pd.DataFrame.to_parquet),
    "graphml": written_by(lambda frame, f: nx.write_graphml(to_networkx(frame), f)),
    "gexf": written_by(lambda frame, f: nx.write_gexf(to_networkx(frame), f)),
    "gml": written_by(lambda frame, f: nx.write_gml(to_networkx(frame), f)),
    "networkx list": written_by(lambda frame, f: nx.write_edgelist(to_networkx(frame), f)),
    "frame": ts.as_graph,
    "networkx": lambda frame, **options: ts.as_graph(to_networkx(frame), **options),
    "igraph": lambda frame, **options: ts.as_graph(
        igraph.Graph.DataFrame(frame, directed=False, use_vids=False), **options
    ),
    "pyg": lambda frame, **options: ts.as_graph(to_pyg(frame), **options),
}


@pytest.fixture(params=CONTAINERS)
def weights_of(request):
    def read(columns, **options):
        graph = CONTAINERS[request.param](pd.DataFrame(ENDS | columns), **options)
        return graph.to_dense()[[0, 0, 1, 2], [1, 2, 2, 3]].tolist()

    return read


PLAIN = {
    "sign": {"weight": SIZES, "sign": SIGNS},
    "symbols": {"weight": SIZES, "label": spelled("+", "-")},
    "verbs": {"weight": SIZES, "interaction": spelled("Activates", "down-regulates")},
    "ones under any name": {"weight": SIZES, "direction": SIGNS},
    "flag": {"weight": SIZES, "positive": spelled(True, False)},
    "negative flag": {"weight": SIZES, "is_negative": spelled(0, 1)},
    "absolute beside signed": {"weight": SIZES, "estimate": SIGNED},
    "ones beside a rating": {"weight": [1.0] * 4, "rating": SIGNED},
    "signed already": {"weight": SIGNED, "kind": spelled("x", "y"), "change": [-1, 2, 3, 4]},
}


@pytest.mark.parametrize("form", PLAIN)
def test_plain_signs_are_used(form, weights_of):
    assert weights_of(PLAIN[form]) == SIGNED


def test_words_alone_are_signs(weights_of):
    assert weights_of({"relation": spelled("ally", "enemy"), "year": [1, 2, 3, 4]}) == SIGNS


@pytest.mark.parametrize(
    ("values", "remedy", "options"),
    [
        (spelled("green", "red"), 'sign="other" and negative=VALUE', {"negative": "red"}),
        (spelled(1, 2), 'sign="other" and negative=VALUE', {"sign": "other", "negative": 2}),
        (["binds", "inhibits", "cuts", "x"], "negative=VALUE", {"negative": ["inhibits", "cuts"]}),
        ([3.0, -2.0, -7.0, 1.0], 'weight="other".*sign="other"', {"sign": "other"}),
    ],
    ids=["colours", "codes", "some known words", "numbers"],
)
def test_possible_signs_name_the_option_that_uses_them(values, remedy, options, weights_of):
    columns = {"weight": SIZES, "other": values}
    with pytest.warns(ts.SpongeWarning, match=f"'other' could hold signs.*{remedy}"):
        assert weights_of(columns) == SIZES
    assert weights_of(columns, **options) == SIGNED


def test_a_weight_that_is_asked_for_is_taken_as_it_is(weights_of):
    with pytest.warns(ts.SpongeWarning, match='set sign="sign"'):
        assert weights_of(PLAIN["sign"], weight="weight") == SIZES


def test_signs_of_zero_and_one_must_be_explained(weights_of):
    columns = {"weight": SIZES, "sign": spelled(1, 0)}
    with pytest.raises(ValueError, match='negative="0"'):
        weights_of(columns)
    assert weights_of(columns, negative="0") == SIGNED
    assert weights_of({"weight": spelled(1, 0)}, negative=0) == SIGNS


def test_pyg_without_weights_points_out_two_kinds_of_edge():
    data = to_pyg(pd.DataFrame(ENDS | {"edge_type": spelled(0, 1)}))
    with pytest.warns(ts.SpongeWarning, match="'edge_type' could hold signs.*in as_graph"):
        assert ts.as_graph(data).edge_weight.min() == 1
    assert ts.as_graph(data, negative=1).to_dense()[[0, 0, 1, 2], [1, 2, 2, 3]].tolist() == SIGNS


@pytest.mark.parametrize("other", [{"edge_attr": SIGNS}, {"weight": SIGNED}])
def test_pyg_signs_under_a_second_name_for_weights(other):
    graph = ts.as_graph(to_pyg(pd.DataFrame(ENDS | {"edge_weight": SIZES} | other)))
    assert graph.to_dense()[[0, 0, 1, 2], [1, 2, 2, 3]].tolist() == SIGNED


def test_pyg_weights_keep_their_gradient_and_never_take_the_labels_to_predict():
    weight = torch.tensor(SIZES, requires_grad=True)
    data = to_pyg(pd.DataFrame(ENDS | {"edge_label": SIGNS}))
    data.edge_weight = weight
    with pytest.warns(ts.SpongeWarning, match='weight="edge_label"'):
        assert ts.as_graph(data).edge_weight.min() > 0
    data.edge_sign = data.edge_label
    ts.as_graph(data).edge_weight.sum().backward()
    assert weight.grad.tolist() == [2 * sign for sign in SIGNS]


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"from": ENDS["source"], "to": ENDS["target"], "rating": SIGNED}),
        pd.DataFrame({"p": 0.01, "gene1": ENDS["source"], "gene2": ENDS["target"], "r": SIGNED}),
        pd.DataFrame({"who": ENDS["source"], "whom": ENDS["target"], "liking": SIGNED}),
        pd.DataFrame(ENDS | {"abs_cor": SIZES, "cor": SIGNED, "p_value": SIZES[::-1]}),
        pd.DataFrame(ENDS | {"amount": SIZES, "direction": SIGNS}),
        pd.DataFrame(zip(*ENDS.values(), SIGNED, strict=True)),
        pd.DataFrame({"u": [0, 0, 1, 2], "v": [1, 2, 2, 3], "t": pd.Timestamp(0), "w": SIGNED}),
        pd.Series(SIGNED, list(ENDS.values())).reset_index(),
    ],
    ids=lambda frame: " ".join(map(str, frame)),
)
def test_a_frame_and_its_file_agree_on_every_column(frame):
    files = [ts.read_graph(io.StringIO(frame.to_csv(index=index))) for index in (False, True)]
    for graph in (ts.as_graph(frame), *files):
        assert graph.to_dense()[[0, 0, 1, 2], [1, 2, 2, 3]].tolist() == SIGNED


@pytest.mark.parametrize(
    "text",
    [
        "a b 1 +\nb c 2 -",
        "a activates b\nb inhibits c\nb inhibits c",
        "a 1 b\nb -2 c",
        "from;to;weight;cor\na;b;1,0;1,0\nb;c;2,0;-2,0",
        "from,to,weight,vote\na,b,1,yes\nb,c,2,no",
        "x,y,trust\na,b,1\nb,c,-2",
        "u,v,r,t,ci\na,b,1,9,3\nb,c,-1,-9,3\nb,c,-1,-9,3",
        "edge,node1,node2,amount\ne1,a,b,1\ne2,b,c,-2",
        "u,v,is_directed,is_stimulation,is_inhibition\na,b,1,1,0\nb,c,0,0,1\nb,c,1,0,1",
        "SUID,interaction,name,score\n7,activates,a (activates) b,1\n8,inhibits,b (inhibits) c,2",
    ],
)
def test_columns_are_judged_by_their_values(text, save, edges_of):
    assert edges_of(save(text)) == {"a b": 1, "b c": -2}


def test_signs_that_turn_up_late_are_found(save):
    rows = [f"{i},{i + 1},2,{'ally' if i < 999 else 'foe'}" for i in range(1000)]
    graph = ts.read_graph(save("\n".join(["u,v,weight,kind", *rows])))
    assert (graph.edge_weight == -2).sum() == 2


def test_an_attribute_that_few_edges_have():
    graph = nx.path_graph(1000)
    graph.edges[500, 501]["sign"] = "-"
    graph.edges[7, 8]["weight"] = 3
    assert ts.as_graph(graph).edge_weight.unique().tolist() == [-1, 1, 3]


def test_a_nan_weight_is_no_missing_attribute():
    with pytest.raises(ValueError, match="from 0 to 1: the weight is empty"):
        ts.as_graph(nx.Graph([(0, 1, {"weight": np.nan}), (1, 2, {})]))


def test_two_flags_that_contradict_each_other(save, edges_of):
    path = save("u,v,is_stimulation,is_inhibition\na,b,True,False\nb,c,True,True")
    with pytest.warns(
        ts.SpongeWarning, match="'is_inhibition', but 'is_stimulation' contradicts 1"
    ):
        assert edges_of(path) == {"a b": 1, "b c": -1}


def test_signs_that_are_declared_unknown_are_left_out_aloud(save, edges_of):
    text = "a\tb\tActivation\t1001\nb\tc\tRepression\t1002\na\tc\tUnknown\t1003"
    with pytest.warns(ts.SpongeWarning, match="left out 1 edge.*'Unknown'"):
        assert edges_of(save(text)) == {"a b": 1, "b c": -1}


@pytest.mark.parametrize(
    ("text", "options", "problem"),
    [
        ("u,v,type\na,b,inhibits\nb,c,binds", {}, "line 3.*'binds'.*negative=VALUE"),
        ("u,v,weight,sign\na,b,-1,1\nb,c,1,-1", {}, "line 2.*negative but the sign is not"),
        ("u,v,weight,c\na,b,1,x\nb,c,2,y", {"sign": "c", "negative": "z"}, "no 'z', only 'x', 'y'"),
        ("u,v,weight\na,b,1\nb,c,2", {"negative": "z"}, "'z' is in no column.*sign=COLUMN"),
    ],
)
def test_signs_that_cannot_be_read(text, options, problem, save):
    with pytest.raises(ValueError, match=problem):
        ts.read_graph(save(text), **options)


def test_igraph_keeps_its_names_and_lone_vertices():
    graph = igraph.Graph(4, [(0, 1), (1, 0), (1, 2)], edge_attrs={"weight": [1, 1, -1]})
    assert ts.as_graph(graph).to_dense()[1].tolist() == [2, 0, -1, 0]
    graph.vs["name"] = list("abcd")
    assert ts.as_graph(graph).names == tuple("abcd")


@pytest.mark.parametrize("columns", ["abc", "xyz", ["node1", "node2", "node3"]])
def test_a_square_frame_with_such_names_is_still_a_matrix(columns):
    matrix = np.array([[0, 1, 2], [1, 0, -1], [2, -1, 0]])
    assert ts.as_graph(pd.DataFrame(matrix, columns=list(columns))).names == tuple(columns)
