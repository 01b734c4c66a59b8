"""What the command says it has read, and the files that it writes."""

import errno
import json
import os
import shutil
from pathlib import Path

import igraph
import networkx as nx
import pandas as pd
import pytest
import torch

import torchsponge as ts
from tests.cli.running import groups, run, table_of
from torchsponge.cli.findings import Findings
from torchsponge.cli.loading import Loaded
from torchsponge.cli.results import node_table, write_results
from torchsponge.io.origin import Origin
from torchsponge.linalg import memory

ROOT = Path(__file__).parents[2]
EDGES = 'u,v,w\n@a,"b & <""c"">",0.1\nZoë,007,2\n@a,Zoë,-1e-9\n007,@a,-3\nx,y,1\nlone,lone,1\n'


@pytest.fixture(autouse=True)
def cases(in_a_new_folder):
    shutil.copytree(ROOT / "tests/io/cases", ".", dirs_exist_ok=True)


def test_the_summary_begins_with_what_was_read():
    text = "Ties\nfrom,to,w,kind\na,b,1,+\n# a remark\nb,c,2,-\nc,c,1,+\nc,a,0,+\na,d,1,-"
    assert run("cluster - -k 2", text).stderr.splitlines()[0] == (
        "Read an edge list (source 'from', target 'to', weight 'w', sign 'kind'): 4 nodes, "
        "1 positive and 2 negative edges; skipped 1 comment, 1 title row, 1 self-loop, "
        "1 zero weight."
    )
    assert run("embed g.gexf -d 1").stderr.startswith("Read a GEXF file (weight 'weight'): 6 nodes")
    document = json.loads(run("cluster two_level.xlsx --series -k 2 --json").stdout)
    assert "(time 'Date', value 'Close', 30 observations as log returns): 3" in document["input"]


def test_a_warning_names_the_flags_that_find_the_signs():
    text = "u,v,w,line colour\na,b,1,blue\nc,d,1,blue\na,c,2,red\nb,d,2,red"
    assert "--sign 'line colour' and --negative VALUE" in run("cluster - -k 2", text).stderr
    table = table_of(run("cluster - -k 2 --sign 'line colour' --negative red", text))
    assert groups(table) == {frozenset("ab"), frozenset("cd")}


def test_signs_in_a_label():
    assert groups(table_of(run("cluster label_sign.csv -k 2"))) == {
        frozenset("ab"),
        frozenset("cd"),
    }


def test_rows_of_members():
    table = table_of(run("cluster members_by_row.csv --rows series --returns raw -k 2"))
    assert groups(table) == {frozenset(["ann", "bo"]), frozenset(["cy", "di"])}
    assert "--rows series" in run("cluster members_by_row.csv --returns raw -k 2").stderr
    assert "read with --rows series" in run("cluster members_by_row.csv", status=1).stderr


def test_the_vote_table_of_the_docs_gives_its_three_blocs():
    page = (ROOT / "docs/series.md").read_text("utf-8")
    command = next(line for line in page.splitlines() if "cluster examples/votes.csv" in line)
    shutil.copytree(ROOT / "examples", "examples", ignore=shutil.ignore_patterns("*.py*"))
    table = table_of(run(command.removeprefix("torchsponge ")))
    votes = pd.read_csv("examples/votes.csv", index_col=0)
    assert {"abstain", "absent"} < set(votes.to_numpy().ravel())
    assert groups(table) == {frozenset(rows.index) for _, rows in votes.groupby("party")}


def test_the_output_serves_as_categories():
    run("cluster handles.csv -k 2 -o first.csv")
    assert "'@ann" in Path("first.csv").read_text()
    result = run("cluster handles.csv -k 2 --categories first.csv")
    assert "4 nodes: 1.000 (from 'cluster')" in result.stderr
    result = run("cluster handles.csv -k 2 --categories first.csv --category-column node")
    assert "4 nodes: 0.000 (from 'node')" in result.stderr


@pytest.mark.parametrize("name", ["a.graphml", "a.gexf", "a.GraphML.gz"])
def test_the_graph_is_written_with_its_clusters(name):
    command = "cluster - -k 2 --largest-component"
    expected = json.loads(run(f"{command} --json", EDGES).stdout)["nodes"]
    run(f"{command} -o {name}", EDGES)
    graph = (nx.read_gexf if "gexf" in name else nx.read_graphml)(name)
    graph = nx.relabel_nodes(graph, dict(graph.nodes(data="label")))
    found = [
        {"node": node, "cluster": data["cluster"], "confidence": data["confidence"]}
        for node, data in graph.nodes(data=True)
    ]
    assert found == expected and not graph.is_directed()
    assert (graph.number_of_edges(), graph["@a"]["Zoë"]["weight"]) == (5, -1e-9)
    assert graph["@a"]["Zoë"]["sign"] == -1
    Path("edges.csv").write_text(EDGES, "utf-8")
    original, again = ts.read_graph("edges.csv"), ts.read_graph(name)
    assert original.names == again.names and torch.equal(original.to_dense(), again.to_dense())


def test_igraph_reads_the_graphml():
    run("cluster g.gml -k 2 -o a.graphml")
    graph = igraph.Graph.Read_GraphML("a.graphml")
    assert graph.vs["name"] == ["ta", "tb", "tc", "td", "te", "tf"]
    assert graph.vs["cluster"] == [0, 1, 0, 1, 0, 1] and graph.es["weight"][:2] == [-0.63, 0.66]


def test_clusters_may_have_names_in_every_format():
    whole = ts.as_graph([[0, -1, 0], [-1, 0, 0], [0, 0, 0]])
    loaded = Loaded(["a", "b\x01", "c"], [0, 1], Origin(), whole.subgraph([0, 1]), whole)
    result = ts.SPONGE(2).analyze(loaded.graph, known=["=left", "R & D"])
    table = node_table(
        loaded, Findings(result, loaded.graph, result), {"a": "=left", "b\x01": "R & D"}
    )
    for name in ("a.csv", "a.graphml", "a.gexf"):
        write_results(name, False, table, loaded, result, {})
    assert pd.read_csv("a.csv")["cluster"].tolist() == ["'=left", "R & D", "-1"]
    for graph in (nx.read_graphml("a.graphml"), nx.read_gexf("a.gexf")):
        clusters = {data["label"]: data["cluster"] for _, data in graph.nodes(data=True)}
        assert clusters == {"a": "=left", "b\\x01": "R & D", "c": "-1"}


@pytest.mark.parametrize(
    ("command", "status", "cause"),
    [
        ("embed g.gml -o a.graphml", 2, "End its name in .csv"),
        ("cluster g.gml -o a.gml", 2, ".graphml or .gexf"),
        ("cluster g.gml --json -o a.gexf", 2, "would hold JSON"),
        ("cluster g.gml --category-column 2", 2, "needs --categories"),
        ("cluster two_networks.paj", 1, "'early', 'late'; choose one with --member NAME"),
        ("generate -n 10000000 -k 4", 1, "249,999,975 edges needs about"),
        (f"generate -n {10**23}", 1, "at most 2,147,483,647 nodes"),
        (f"generate -n {10**400}", 1, "at most 2,147,483,647 nodes"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals_are_one_line(command, status, cause, monkeypatch):
    monkeypatch.setattr(memory, "_host_bytes", lambda: 16 * 2**30)
    message = run(command, status=status).stderr
    assert cause in message and message.count("\n") == 1


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("flag", ["--plot full.pdf", "-o full.gexf"])
def test_a_full_disk_is_one_line_that_names_the_file(flag):
    name = flag.split()[1]
    os.symlink("/dev/full", name)
    message = run(f"cluster g.gml -k 2 {flag}", status=1).stderr
    assert message == f"Error: {name}: {os.strerror(errno.ENOSPC)}\n"


@pytest.mark.parametrize("command", ["embed -", "cluster - -o a.gexf", "cluster - --known k.csv"])
def test_too_many_series_are_refused_before_their_values_are_parsed(command, monkeypatch):
    monkeypatch.setattr(memory, "_host_bytes", lambda: 2**27)
    monkeypatch.delattr("torchsponge.io.tables.table.Table.body")
    text = (
        pd.DataFrame(1.5, pd.bdate_range("2024", periods=5), range(3000)).add_prefix("s").to_csv()
    )
    message = run(f"{command} --series", text, status=1).stderr
    assert "4,498,500 correlations" in message and "run cluster without --known" in message
