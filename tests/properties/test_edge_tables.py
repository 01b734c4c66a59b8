"""Any table of edges gives one graph, in any row order, partitioning and type of id, by any way."""

import io
from collections import defaultdict
from typing import NamedTuple
from unittest import mock

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logit

import torchsponge as ts
from torchsponge.graph.columns.column import Choices, spell
from torchsponge.pairs import evidence, reading

pytestmark = pytest.mark.filterwarnings("ignore::torchsponge.SpongeWarning")

ID_TYPES = {
    "int": lambda ids: ids,
    "float": lambda ids: ids.astype(float),
    "nullable": lambda ids: ids.astype("Int32"),
    "text": lambda ids: ids.astype(str),
    "text of floats": lambda ids: ids.astype(float).astype(str),
    "category": lambda ids: ids.astype(str).astype("category"),
    "mixed": lambda ids: ids.astype(object).where(ids.index % 2 == 0, ids.astype(str)),
}


def chance(values):
    return 1 / (1 + np.exp(-values))


# From signed weights to columns, with the options that read them back.
ENCODINGS = {
    "signed": (lambda w: {"weight": w}, {}),
    "signs": (lambda w: {"weight": abs(w), "sign": np.sign(w)}, {}),
    "words": (lambda w: {"score": abs(w), "tie": np.where(w > 0, "friend", "enemy")}, {}),
    "flags": (lambda w: {"weight": abs(w), "is_negative": (w < 0).astype(int)}, {}),
    "stars": (lambda w: {"correlation": [f"{value}{'*' * int(abs(value))}" for value in w]}, {}),
    "kinds": (
        lambda w: {"weight": abs(w), "kind": np.where(w > 0, "match", "nomatch")},
        {"sign": "kind", "negative": "nomatch"},
    ),
    "neutral": (lambda w: {"score": w + 3}, {"neutral": 3}),
    "probability": (lambda w: {"p": chance(w)}, {"meaning": "probability"}),
    "distance": (lambda w: {"d": 4 * (1 - w / 8)}, {"meaning": "distance", "neutral": 4}),
}


class Case(NamedTuple):
    table: pd.DataFrame
    options: dict
    nodes: set
    weights: dict


@st.composite
def cases(draw):
    node, weight = st.integers(2, 9), st.sampled_from([-2.5, -1.0, 0.5, 1.0, 3.0])
    rows = draw(st.lists(st.tuples(node, node, weight), max_size=25))
    encoding = draw(st.sampled_from(list(ENCODINGS)))
    if encoding == "neutral":
        rows += draw(st.lists(st.tuples(node, node, st.just(0.0)), max_size=5))
    rows = draw(st.permutations([*rows, (2, 11, -1.0), (11, 12, 0.5)]))
    if draw(st.booleans()):
        rows.sort(key=lambda row: -row[2])  # The matches come first.
    sources, targets, weights = map(pd.Series, zip(*rows, strict=True))
    first, second = (draw(st.sampled_from(list(ID_TYPES.values()))) for _ in range(2))
    encode, options = ENCODINGS[encoding]
    table = pd.DataFrame({"source": first(sources), "target": second(targets), **encode(weights)})
    is_undirected = np.zeros(len(rows), dtype=bool)
    if encoding == "signed" and draw(st.booleans()):
        is_undirected = np.array([draw(st.booleans()) for _ in rows])
        table["Type"] = np.where(is_undirected, "Undirected", "Directed")
    if encoding == "probability":  # Its log-odds are exact only up to rounding.
        weights = pd.Series(logit(chance(weights)))

    arcs = defaultdict(float)
    for i, j, value, both in zip(sources, targets, weights, is_undirected, strict=True):
        for arc in [(i, j), (j, i)] if both else [(i, j)]:
            arcs[arc] += value / 8 if encoding == "distance" else value
    pairs = defaultdict(list)
    for (i, j), value in arcs.items():
        if i != j and (value or set(options) & {"meaning", "neutral"}):
            pairs[frozenset((str(i), str(j)))].append(value)
    means = {pair: np.mean(values) for pair, values in pairs.items()}
    return Case(table, options, set(map(str, [*sources, *targets])), without_zeros(means))


def without_zeros(weights):
    return {pair: float(value) for pair, value in weights.items() if abs(value) > 1e-9}


def named(name):
    return spell(name).removesuffix(".0")


def as_sets(names, ends, weights):
    assert len(set(map(named, names))) == len(names)
    pairs = (frozenset(map(named, pair)) for pair in ends)
    return set(map(named, names)), without_zeros(dict(zip(pairs, weights, strict=True)))


def of_graph(graph):
    ends = [(graph.names[i], graph.names[j]) for i, j in graph.edge_index.T.tolist()]
    return as_sets(graph.names, ends, graph.edge_weight.tolist())


def on_dask(table, options, cuts):
    """With so small a sample that the first rows and the rare values must decide."""
    parts = [table.iloc[a:b] for a, b in zip([0, *cuts], [*cuts, len(table)], strict=True)]
    with (
        dask.config.set({"scheduler": "sync", "dataframe.convert-string": False}),
        mock.patch.multiple(evidence, FIRST_ROWS=1, SAMPLED_ROWS=2),
    ):
        stored = reading.stored_table(dd.from_delayed(list(map(dask.delayed, parts)), table[:0]))
        spreads = reading.read_pairs(stored, reading.SettledColumns.of(stored, Choices(**options)))
        edges, nodes = (pd.concat(each.measure(pd.DataFrame.copy)) for each in spreads[:2])
    names = dict(zip(nodes["node"], nodes["name"], strict=True))
    ends = zip(edges["first"].map(names), edges["second"].map(names), strict=True)
    return as_sets(nodes["name"].tolist(), list(ends), edges["weight"])


@given(cases(), st.lists(st.integers(0, 30), max_size=3).map(sorted))
def test_every_way_in_gives_the_same_graph(case, cuts):
    table, options = case.table, case.options
    graphs = {
        "DataFrame": ts.as_graph(table, **options),
        "index of pairs": ts.as_graph(table.set_index(["source", "target"]), **options),
        "CSV": ts.read_graph(io.StringIO(table.to_csv(index=False)), **options),
    }
    found = {way: of_graph(graph) for way, graph in graphs.items()}
    found["Dask"] = on_dask(table, options, cuts)
    for way, (nodes, weights) in found.items():
        assert nodes == case.nodes, way
        assert weights == pytest.approx(case.weights), way


@given(cases(), st.sampled_from(list(ID_TYPES.values())))
def test_the_steps_of_a_history_share_their_nodes(case, retyped):
    later = case.table.copy()
    for end in ("source", "target"):
        later[end] = retyped(later[end].map(lambda name: int(float(name))).astype(int))
    steps = [ts.as_graph(t, **case.options) if case.options else t for t in (case.table, later)]
    history = ts.track_clusters(steps, model=ts.SPONGE(2), persistence=0)
    assert sorted(map(named, history.labels.columns)) == sorted(case.nodes)
    assert history.labels.iloc[0].equals(history.labels.iloc[1]) and history.events.empty


@given(
    st.integers(0, 10**6),
    st.sampled_from([("probability", None), ("distance", None), ("distance", 0.5), (None, 0.5)]),
    st.sampled_from(["mean", "sum"]),
    st.booleans(),
)
def test_a_conversion_is_the_same_in_every_container(seed, conversion, symmetrize, is_triangle):
    values = np.random.default_rng(seed).choice([0.2, 0.5, 0.6, 0.9], (2, 5, 5))
    matrices = torch.tensor(np.triu(values, 1) if is_triangle else values * (1 - np.eye(5)))
    options = {"meaning": conversion[0], "neutral": conversion[1], "symmetrize": symmetrize}
    expected = [ts.as_graph(matrix, **options).to_dense() for matrix in matrices]
    index = matrices[0].nonzero().T
    for form in ((index, matrices[0][tuple(index)]), sp.csr_array(matrices[0].numpy())):
        torch.testing.assert_close(ts.as_graph(form, **options).to_dense(), expected[0])

    pyg = pytest.importorskip("torch_geometric.data")
    items = [pyg.Data(None, index, matrix[tuple(index)], num_nodes=5) for matrix in matrices]
    for batch in (matrices, pyg.Batch.from_data_list(items)):
        found = ts.as_graph(batch, **options).to_dense()
        torch.testing.assert_close(found, torch.block_diag(*expected))
