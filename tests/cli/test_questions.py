"""Communities, conflicts, camps and known groups, from the command line."""

import json
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest
from matplotlib.image import imread
from sklearn.metrics import adjusted_rand_score

from tests.cli.running import run, table_of
from tests.grouped import grouped_series
from torchsponge.datasets import polarized_ssbm, ssbm


def save(graph):
    (source, target), weight = graph.edge_index.tolist(), graph.edge_weight.tolist()
    rows = (
        f"n{a:03},n{b:03},{w}\n" for a, b, w in zip(source, target, weight, strict=True) if a < b
    )
    Path("edges.csv").write_text("".join(["source,target,weight\n", *rows]))
    return graph.y.numpy()


@pytest.fixture
def truth():
    return save(ssbm(90, 3, 0.6, 0.05, weights="uniform"))


@pytest.mark.parametrize(
    "refine, line", [("modularity", "Signed modul"), ("violations", "Conflicts")]
)
def test_searches(truth, refine, line):
    result = run(f"cluster edges.csv --refine {refine} --max-k none")
    assert adjusted_rand_score(truth, table_of(result)["cluster"]) == 1
    assert line in result.stderr and "=True" not in result.stderr and " True" not in result.stderr


def test_bystanders():
    truth = save(polarized_ssbm(200, 2, 0.6, 0.02, weights="uniform"))
    result = run("cluster edges.csv -k 2 --bystanders --plot camps.png")
    assert ((table_of(result)["cluster"] == -1) == (truth == 2)).all()
    assert "100 are bystanders" in result.stderr and imread("camps.png").std() > 0.1
    save(ssbm(200, 2, 0.3, 0.5))
    document = json.loads(run("cluster edges.csv --bystanders --json").stdout)
    assert document["num_bystanders"] == 200 and "no opposed camps" in document["warnings"][0]


@pytest.mark.parametrize(
    "first, second, third", [("R & D", "=x", "new 1"), (7, 0, 1), ("07", "7", "new 1")]
)
def test_known_groups_keep_their_spelling(truth, first, second, third):
    Path("known.csv").write_text(f"node,group\nn000,{first}\nn030,{second}\nn060,-1\nn061,\n")
    run("cluster edges.csv -k 3 --known known.csv -o out.graphml")
    found = nx.get_node_attributes(nx.read_graphml("out.graphml"), "cluster")
    assert list(found.values()) == [[first, second, third][group] for group in truth]


def test_a_known_node_outside_the_component_keeps_its_group(truth):
    Path("edges.csv").write_text(Path("edges.csv").read_text() + "x,y,1\n")
    Path("known.csv").write_text("node,a,b\nn000,u,red\nx,u,red\n")
    result = run("cluster edges.csv --known known.csv --known-column b --largest-component")
    clusters = table_of(result)["cluster"]
    assert list(clusters[["n001", "x", "y"]]) == ["red", "red", "-1"]
    assert "  red: n0" in result.stderr


@pytest.mark.parametrize(
    "rows, flags, message",
    [
        ("n000,a\nn001,a\nzed,b", "", "no nodes of the graph: 'zed'"),
        ("n000,a\nn001,b\nn002,c", "-k 2", "3 groups, which is more than -k 2"),
        ("n000,a\nn000,b", "", "different groups"),
        ("n000,-1", "", "gives no group"),
        ("n000,a", "--bystanders", "combined with --bystanders."),
    ],
)
def test_bad_known_groups(truth, rows, flags, message):
    Path("known.csv").write_text(f"node,group\n{rows}\n")
    assert message in run(f"cluster edges.csv --known known.csv {flags}", status=1).stderr


@pytest.mark.parametrize("flags", ["--method sdp", "--method geometric_mean", "--refine mbo"])
def test_the_other_methods(truth, flags):
    table = table_of(run(f"cluster edges.csv -k 3 {flags}"))
    assert adjusted_rand_score(truth, table["cluster"]) == 1


def test_each_step_of_the_default_has_a_flag(truth):
    flags = "--no-clip --no-balance --no-gap-weighting --assign-labels kmeans"
    default, plain = (
        json.loads(run(f"cluster edges.csv -k 3 --json {each}").stdout)["options"]
        for each in ("", flags)
    )
    steps = ("clip", "balance", "gap_weighting", "assign_labels")
    assert [default[step] for step in steps] == [True, True, True, "ward"]
    assert [plain[step] for step in steps] == [False, False, False, "kmeans"]


def save_series(sizes, strays=0):
    series, truth = grouped_series(sizes, strays)
    pd.DataFrame(series).add_prefix("s").to_csv("series.csv", index=False)
    return truth


def test_stability_is_in_the_summary_the_output_and_the_picture():
    save_series([30, 30, 30])
    command = "cluster series.csv --returns raw -k 4 --refine none --stability"
    done = run(f"{command} --plot a.svg")
    assert "2 of the clusters stay below 0.75" in done.stderr and "nodes stability" in done.stderr
    assert "stability (doubtful" in Path("a.svg").read_text("utf-8")
    means = table_of(done).groupby("cluster")["stability"].mean()
    assert means[:2].min() > 0.75 > means[2:].max()
    assert len(json.loads(run(f"{command} --json").stdout)["stability"]) == 4


def test_unassigned_nodes_among_named_groups():
    truth = save_series([40, 30], strays=70)
    Path("known.csv").write_text(f"node,group\ns{truth.argmax()},small\n")
    done = run("cluster series.csv --returns raw -k 2 --unassigned --known known.csv --plot a.svg")
    assert adjusted_rand_score(truth, clusters := table_of(done)["cluster"]) > 0.9
    assert set(clusters) == {"small", "new 1", "-1"} and "are unassigned (-1)" in done.stderr
    assert "unassigned" in Path("a.svg").read_text("utf-8")


def test_series_that_would_not_fit_are_sampled(monkeypatch):
    monkeypatch.setattr("torchsponge.series.sparsify.total_memory", lambda _: 16 * 400**2)
    truth = save_series([500, 300, 200])
    done = run("cluster series.csv --returns raw --stability --plot a.svg --json")
    assert "would not fit in memory" in done.stderr and "a sample of 200 series" in done.stderr
    nodes = pd.DataFrame(json.loads(done.stdout, parse_constant=pytest.fail)["nodes"])
    assert adjusted_rand_score(truth, nodes["cluster"]) > 0.99 and nodes["stability"].count() == 200
    assert "a sample of 200 series" in Path("a.svg").read_text("utf-8")
