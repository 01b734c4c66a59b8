"""`--directed`, and `predict --time`."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from tests.cli.running import run, table_of
from tests.predict.test_update import growing_network
from torchsponge.graph.columns import Choices
from torchsponge.io.graphs.edges import ReadRequest
from torchsponge.io.graphs.reader import read_edges

CYCLE = [[0.5, 1, -1], [-1, 0.5, 1], [1, -1, 0.5]]


@pytest.fixture
def graph():
    graph = ts.datasets.directed_ssbm(90, 3, 0.3, 0.05, blocks=CYCLE)
    columns = [*graph.edge_index.tolist(), graph.edge_weight.tolist()]
    pd.DataFrame(columns, index=["from", "to", "sign"]).T.astype(int).to_csv("g.csv", index=False)
    return graph


def test_cluster_and_embed_use_direction_only_on_request(graph):
    result = run("cluster g.csv -k 3 --directed --plot g.png")
    assert adjusted_rand_score(graph.y, table_of(result)["cluster"]) == 1
    assert "Who likes whom" in result.stderr and Path("g.png").stat().st_size > 10_000
    assert f"{int((graph.edge_weight < 0).sum()):,} negative edges" in result.stderr
    assert "If it means something, try --directed." in run("cluster g.csv -k 3").stderr
    assert np.shape(json.loads(run("cluster g.csv -k 3 --directed --json").stdout)["blocks"]) == (
        3,
        3,
    )
    assert table_of(run("embed g.csv -d 2 --directed")).shape == (90, 4)


@pytest.mark.parametrize("name", ["out.graphml", "out.gexf"])
def test_a_written_graph_keeps_its_directions(graph, name):
    run(f"cluster g.csv -k 3 --directed --largest-component -o {name}")
    assert torch.equal(ts.read_graph(name, directed=True).to_dense(), graph.to_dense())


@pytest.mark.parametrize(
    "flags", ["", "-k 3 --stability", "-k 3 --unassigned", "-k 3 --symmetrize sum"]
)
def test_flags_that_cannot_go_with_it(graph, flags):
    assert "--directed" in run(f"cluster g.csv --directed {flags}", status=1).stderr


def test_a_sweep_takes_directed_graphs_and_methods():
    Path("sweep.toml").write_text(
        """
        [[graphs]]
        generator = "directed_ssbm"
        n = 90
        k = 3
        p = 0.3
        eta = 0.05
        blocks = [[0, 1, -1], [-1, 0, 1], [1, -1, 0]]
        [[methods]]
        method = "auto"
        directed = [true, false]
        """
    )
    for _ in range(2):  # The second call finds the folder done.
        run("sweep sweep.toml --out folder")
    rows = pd.read_csv("folder/results.csv").set_index("directed")
    assert rows.loc[True, "ari"] == 1 and rows.loc[False, "ari"] < 0.5


def ratings():
    index, weight = growing_network()
    times = pd.date_range("2020-01-01", periods=len(weight), freq="7h")
    table = pd.DataFrame({"when": times, "rater": index[0], "ratee": index[1], "rating": weight})
    return table.sample(frac=1, random_state=0)


def test_predict_splits_by_time():
    ratings().to_csv("r.csv", index=False)
    result = run("predict r.csv --evaluate --time when")
    scores = pd.read_csv(io.StringIO(result.stdout), index_col="model")["AUC"]
    assert "time 'when'" in result.stderr and len(scores) == 4
    assert scores["SignPredictor (updated)"] > scores["SignPredictor (frozen)"] + 0.02
    assert scores["SignPredictor (frozen)"] > scores["degrees alone (updated)"] + 0.2


SPELLINGS = {
    "iso.csv": lambda table, path: table.to_csv(path, index=False),
    "days_first.csv": lambda t, path: t.to_csv(path, index=False, date_format="%d/%m/%Y %H:%M"),
    "seconds.csv": lambda t, path: t.assign(when=t.index * 3600 + 10**9).to_csv(path, index=False),
    "bare.csv": lambda t, path: t.assign(when=t.index).to_csv(path, index=False, header=False),
    "r.parquet": lambda table, path: table.to_parquet(path, index=False),
    "r.xlsx": lambda table, path: table.to_excel(path, index=False),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_times_are_read_in_their_order(name):
    table = ratings()[:300]
    SPELLINGS[name](table, name)
    edges = read_edges(name, ReadRequest(choices=Choices(time=1)))
    np.testing.assert_array_equal(edges.times.argsort(), table.index.argsort())
    np.testing.assert_array_equal(edges.weight, table["rating"])


@pytest.mark.parametrize(
    "change, flags, problem",
    [
        ({}, "--time when --pairs r.csv", "--time sets the split of --evaluate"),
        ({}, "--evaluate --time day", "no single column is 'day'"),
        ({"when": 5}, "--evaluate --time when", "the same time"),
        ({"when": "soon"}, "--evaluate --time when", "neither numbers nor dates"),
        ({"when": lambda t: t["when"].where(t.index != 7)}, "--evaluate --time when", "missing"),
        ({"when": lambda t: t.index.where(t.index != 7)}, "--evaluate --time when", "the time"),
    ],
)
def test_bad_times_are_refused(change, flags, problem):
    ratings().assign(**change).to_csv("r.csv", index=False)
    assert problem in run(f"predict r.csv {flags}", status=1 if "--evaluate" in flags else 2).stderr
