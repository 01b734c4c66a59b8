"""Other libraries' tables of edges and matrices, and whatever must be matched to their nodes."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.spatial.distance import cdist
from scipy.special import logit

import torchsponge as ts

pa, pl, xr = (pytest.importorskip(name) for name in ("pyarrow", "polars", "xarray"))
CASES = Path(__file__).parents[1] / "io" / "cases"
GRAPH = ts.ssbm(30, 3, 0.7, 0.0)
ORDER = np.random.default_rng(0).permutation(30)


@pytest.mark.parametrize("dtype", ["int64", "uint8", "float64", "Int32", "int64[pyarrow]", str])
@pytest.mark.parametrize("stride", [1, 5])
def test_whole_ids_are_in_the_order_of_the_file(dtype, stride):
    table = pd.read_csv(CASES / "numbered_edges.csv") * [stride, stride, 1]
    expected = ts.read_graph(io.StringIO(table.to_csv(index=False)))
    graph = ts.as_graph(table.astype({"source": dtype, "target": dtype}))
    assert list(map(int, graph.names)) == list(map(int, expected.names))
    assert torch.equal(graph.to_dense(), expected.to_dense())


def test_signed_and_unsigned_ids_stay_apart():
    ids = 10**17 + np.arange(4)
    table = pd.DataFrame(
        {"source": ids[:3].astype(np.uint64), "target": ids[1:], "sign": [1, -1, 1]}
    )
    assert ts.as_graph(table).names == tuple(ids.tolist())


def test_an_index_of_pairs_holds_the_ends():
    table = pd.read_csv(CASES / "pair_index.csv", index_col=[0, 1])
    expected = ts.read_graph(CASES / "pair_index.csv").to_dense()
    for each in (table, table["score"], table["score"].rename(None), pa.Table.from_pandas(table)):
        assert torch.equal(ts.as_graph(each).to_dense(), expected)


@pytest.mark.parametrize("column", ["source", "sign"])
def test_a_null_is_no_category(column):
    table = pd.DataFrame({"source": list("abc"), "target": list("bcd"), "sign": list("+-+")})
    table.loc[1, column] = None
    table = table.astype("category")
    with pytest.raises((ValueError, ts.SpongeWarning), match="no source|is empty") as plain:
        ts.as_graph(table.astype(object))
    arrow = pa.Table.from_pandas(table)
    for each in (table, arrow, pl.from_arrow(arrow), arrow.to_pandas(types_mapper=pd.ArrowDtype)):
        with pytest.raises(plain.type) as found:
            ts.as_graph(each)
        assert str(found.value) == str(plain.value)


@pytest.mark.parametrize("name", ["na", "trimmed", "stars"])
@pytest.mark.parametrize("is_upper", [False, True])
def test_triangles(name, is_upper):
    expected = ts.read_graph(CASES / "triangle_na.csv")
    path = CASES / f"triangle_{name}.csv"
    frame = pd.read_csv(path, index_col=0)
    frame = frame.T if is_upper else frame
    forms = [frame, frame.reset_index(), ts.read_graph(io.StringIO(frame.to_csv(na_rep="NA")))]
    for graph in map(ts.as_graph, forms):
        assert graph.names == expected.names and torch.equal(graph.to_dense(), expected.to_dense())


@pytest.mark.filterwarnings("ignore:The two directions")
@pytest.mark.parametrize("rows", [300, 2500])
def test_a_constant_column_is_no_end(rows):
    generator = np.random.default_rng(0)
    ends = np.char.add("p", generator.integers(200, size=(2, rows)).astype(str))
    table = pd.DataFrame({"set_l": "left", "set_r": "right", "one": ends[0], "other": ends[1]})
    table["weight"] = generator.choice([-1, 1], rows)
    for graph in ts.as_graph(table), ts.read_graph(io.StringIO(table.to_csv(index=False))):
        assert set(graph.names) == set(ends.ravel())


def test_two_nodes_from_many_rows_are_not_passed_in_silence():
    flags = np.arange(300) % 2
    table = pd.DataFrame({"source": flags, "target": 1 - flags, "weight": -1})
    with pytest.warns(ts.SpongeWarning, match="300 rows join only 2 nodes"):
        ts.as_graph(table)


@pytest.mark.parametrize("names", [None, list(range(30)), [str(i) for i in range(30)]])
def test_new_weights_known_groups_and_pairs_are_matched_by_name(names):
    graph, model = ts.as_graph(GRAPH, names=names), ts.SPONGE(3)
    result, estimator = model.analyze(graph), ts.SignedSpectralClustering(3).fit(graph)
    frame = pd.DataFrame(GRAPH.to_dense().numpy()).iloc[:, ORDER]
    for each in (frame, xr.DataArray(frame), pl.from_pandas(frame.rename(columns=str))):
        assert torch.equal(result.assign(each), result.labels)
        np.testing.assert_array_equal(estimator.predict(each), result.labels)
    known = pd.Series(GRAPH.y.numpy()).iloc[ORDER]
    for each in (known, xr.DataArray(known), known.rename(str)):
        assert torch.equal(model.cluster(graph, known=each), GRAPH.y)
    labels = model.cluster(graph, must_link=pl.DataFrame({"a": [0], "b": [29]}))
    assert labels[0] == labels[29]


@pytest.mark.parametrize(
    "options", [{"meaning": "distance"}, {"meaning": "distance", "neutral": 4}]
)
def test_new_distances_are_converted_as_the_fitted_ones(options):
    points = 5 * np.eye(3)[np.arange(60) % 3] + np.random.default_rng(0).normal(size=(60, 3)) / 2
    result = ts.SPONGE(3).analyze(ts.as_graph(cdist(points[:45], points[:45]), **options))
    assert torch.equal(result.assign(cdist(points[45:], points[:45])), result.labels[:15])
    # Nodes of one cluster alone have another mean distance, which must not count.
    assert (result.assign(cdist(points[45::3], points[:45])) == result.labels[0]).all()


def test_conversions_name_a_bad_pair_and_count_a_neutral_direction():
    distances = pd.DataFrame(1 - np.eye(3), list("abc"), list("abc"))
    distances.loc["a", "c"] = np.inf
    with pytest.raises(ValueError, match="between nodes 'a' and 'c'"):
        ts.as_graph(distances, meaning="distance")
    graph = ts.as_graph(([[0, 1], [1, 0]], [0.9, 0.5]), meaning="probability")
    assert graph.edge_weight[0] == pytest.approx(logit(0.9) / 2)


def test_a_two_mode_model_refuses_rows_of_edges_and_sparse_ids():
    once = GRAPH.edge_index[0] < GRAPH.edge_index[1]
    edges = torch.cat([GRAPH.edge_index.T, GRAPH.edge_weight[:, None].long()], 1)[once]
    model = ts.SignPredictor(two_mode=True, dim=0)
    for each in (
        edges,
        edges.numpy() * 1.0,
        pd.DataFrame(edges, columns=["voter", "bill", "vote"]),
    ):
        with pytest.raises(ValueError, match=r"edges\[:, :2\].T"):
            model.fit(each)
    with pytest.raises(ValueError, match=r"fit\(edges\[:2\], edges\[2\]\)"):
        model.fit(edges.T)
    assert model.fit(edges.T[:2], edges.T[2]) is model
    ids = edges[:, :2].T + 10**7
    with pytest.raises(ValueError, match="torch.unique"):
        model.fit(ids, edges[:, 2])
    assert model.fit(torch.unique(ids, return_inverse=True)[1], edges[:, 2]) is model


def test_an_id_is_one_node_as_a_number_and_as_text():
    table = pd.read_csv(CASES / "numbered_edges.csv")
    assert torch.equal(
        ts.as_graph(table.astype({"target": str})).to_dense(), ts.as_graph(table).to_dense()
    )


@pytest.mark.parametrize("is_upper", [False, True])
def test_a_triangle_without_its_empty_column(is_upper):
    expected = ts.read_graph(CASES / "triangle_na.csv")
    frame = pd.read_csv(CASES / "triangle_stars.csv", index_col=0)
    frame = frame.T.iloc[:, 1:] if is_upper else frame.iloc[:, :-1]
    for graph in ts.as_graph(frame), ts.read_graph(io.StringIO(frame.to_csv())):
        assert graph.names == expected.names and torch.equal(graph.to_dense(), expected.to_dense())


@pytest.mark.parametrize(
    "constants, titles",
    [({"source": "wire"}, ["from", "to"]), ({"source": "a", "target": "b"}, ["id1", "id2"])],
)
def test_a_constant_column_is_no_end_whatever_its_title(constants, titles):
    table = pd.read_csv(CASES / "numbered_edges.csv").set_axis([*titles, "weight"], axis=1)
    wider = table.assign(**constants)[[*constants, *table]]
    for graph in ts.as_graph(wider), ts.read_graph(io.StringIO(wider.to_csv(index=False))):
        assert torch.equal(graph.to_dense(), ts.as_graph(table).to_dense())


def test_a_star_keeps_its_centre():
    table = pd.DataFrame({"source": "ego", "target": list("abcdefghijkl"), "weight": [1, -1] * 6})
    assert ts.as_graph(table.assign(x1=range(12), x2=range(12))).names[:2] == ("ego", "a")


@pytest.mark.filterwarnings("ignore:The two directions")
def test_ids_that_two_tables_share_are_named():
    left, right = np.divmod(np.arange(36), 6)
    scores = np.where((left + 1) % 6 == right, 5.0, -5.0)
    table = pd.DataFrame({"left_id": left, "right_id": right, "score": scores})
    with pytest.warns(ts.SpongeWarning, match="6 rows have one id.*table_l and table_r"):
        ts.as_graph(table)
    assert ts.as_graph(table.assign(table_l="clinic", table_r="school")).num_nodes == 12
    table = table.assign(left_source="clinic", right_source="school")
    assert ts.as_graph(table, source="right_id", target="left_id").num_nodes == 12
    assert ts.read_graph(io.StringIO(table.to_csv(index=False))).names[0] == "clinic:0"


def test_masks_and_repeated_columns_are_not_passed_over():
    da, model = pytest.importorskip("dask.array"), ts.SPONGE(3)
    is_hidden = np.arange(30) % 2 == 1
    known = np.ma.masked_array(np.where(is_hidden, 0, GRAPH.y.numpy()), is_hidden)
    assert torch.equal(model.cluster(GRAPH, known=known), GRAPH.y)
    matrix = GRAPH.to_dense().numpy()
    with pytest.raises(ValueError, match="masked entries"):
        ts.as_graph(da.from_array(np.ma.masked_less(matrix, 0)))
    with pytest.raises(ValueError, match="more than one column for the node 4"):
        model.analyze(GRAPH).assign(pd.DataFrame(matrix)[[*range(30), 4]])
