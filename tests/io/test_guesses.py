"""A guess at the columns of a table of edges is checked against its rows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import torchsponge as ts

CASES = Path(__file__).with_name("cases")
RANDOM = np.random.default_rng(0)
FIRST, SECOND = np.triu_indices(12, 1)
NAMES = np.array([f"g{i:02}" for i in range(12)])
U, V = NAMES[FIRST], NAMES[SECOND]
KINDS = np.array(["protein", "complex"])
WEIGHTS = RANDOM.normal(size=len(U)).round(2) + 0.005
EFFECTS = np.where(WEIGHTS > 0, "activation", "inhibition")


@pytest.fixture(params=["file", "frame"])
def read(request, save):
    def read(**columns):
        frame = pd.DataFrame(columns)
        if request.param == "file":
            return ts.read_graph(save(frame.to_csv(index=False)))
        return ts.as_graph(frame)

    return read


def weights_of(graph):
    return graph.to_pandas().loc[NAMES, NAMES].to_numpy()[FIRST, SECOND]


@pytest.mark.parametrize(
    "columns",
    [
        {"type1": KINDS[FIRST % 2], "type2": KINDS[SECOND % 2], "gene1": U, "gene2": V},
        {"land_a": KINDS[FIRST % 2], "name_a": U, "land_b": KINDS[SECOND % 2], "name_b": V},
        {"regulator": U, "kind": KINDS[FIRST % 2], "regulated": V},
        {"chr1": FIRST % 3, "chr2": SECOND % 3, "snp1": U, "snp2": V},
    ],
    ids=lambda columns: " ".join(columns),
)
def test_the_ends_are_the_same_kind_of_thing(columns, read):
    np.testing.assert_allclose(weights_of(read(**columns, weight=WEIGHTS)), WEIGHTS)


def test_two_equal_readings_are_both_shown(read):
    others = RANDOM.choice(list("abcdefghijklmnopqrstuvwxyz"), (2, len(U)))
    with pytest.raises(ValueError, match='source="a1" target="a2", or source="b1" target="b2"'):
        read(a1=U, a2=V, b1=others[0], b2=others[1], weight=WEIGHTS)


def test_a_source_may_be_that_of_the_data(read):
    with pytest.warns(ts.SpongeWarning, match='fit source="regulator" target="target" better'):
        read(source=np.array(["x", "y"])[FIRST % 2], regulator=U, target=V, weight=WEIGHTS)


@pytest.mark.parametrize(
    "ids",
    [np.arange(len(U)), RANDOM.integers(1990, 2020, len(U)), RANDOM.integers(1e7, 3e7, len(U))],
    ids=["rows", "years", "citations"],
)
def test_an_identifier_is_no_weight(ids, read):
    with pytest.warns(ts.SpongeWarning, match="'entry' looks like identifiers"):
        graph = read(source=U, target=V, effect=EFFECTS, entry=ids)
    np.testing.assert_array_equal(weights_of(graph), np.sign(WEIGHTS))


def test_a_large_amount_is_a_weight(read):
    amounts = RANDOM.lognormal(16, 1.5, len(U)).astype(int)
    graph = read(source=U, target=V, effect=EFFECTS, dollars=amounts)
    np.testing.assert_allclose(weights_of(graph), amounts * np.sign(WEIGHTS), rtol=1e-6)


@pytest.mark.parametrize("name", ["weight", "list", "delimiter"])
def test_citations_are_left_out(name):
    graph = ts.read_graph(CASES / f"reference_{name}.tsv")
    assert graph.num_nodes == 20 and graph.edge_weight.unique().tolist() == [-1, 1]


@pytest.mark.parametrize("title", ["Total", "All"])
def test_totals_are_no_node(title, save):
    table = pd.DataFrame(np.add.outer(range(12), range(12)) % 5 - 2.5, NAMES, NAMES)
    table[title] = table.sum(axis=1)
    table.loc[title] = table.sum()
    for load in (lambda: ts.read_graph(save(table.to_csv())), lambda: ts.as_graph(table)):
        with pytest.warns(ts.SpongeWarning, match="sum up the others"):
            assert load().names == tuple(NAMES)


def test_matlab_files_with_odd_parts():
    assert ts.read_graph(CASES / "emoji.mat").num_nodes == 3
    assert ts.read_graph(CASES / "spare_room.mat").edge_weight.tolist() == [-0.3, -0.3]
    with pytest.raises(ValueError, match="to a depth of 4"):
        ts.read_graph(CASES / "struct5.mat")


def test_a_weight_that_changes_is_refused():
    with pytest.raises(ValueError, match="between 'a' and 'b' changes over time"):
        ts.read_graph(CASES / "changing.gexf")
