import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from tests.cli.running import groups, run, table_of
from torchsponge.cli.options import METHOD_NAMES
from torchsponge.spectral.methods import METHODS

NAMES = ["=1+1", "@x", "Zoë", "-1", "NA", "a,b"]
TRIANGLES = "".join(
    f'"{a}","{b}",{1 if (i < 3) == (j < 3) else -1}\n'
    for i, a in enumerate(NAMES)
    for j, b in enumerate(NAMES[:i])
)


@pytest.fixture(autouse=True)
def edges(in_a_new_folder):
    Path("edges.csv").write_text(TRIANGLES, encoding="utf-8")


@pytest.fixture
def prices():
    generator = np.random.default_rng(0)
    market, sectors = generator.normal(size=(200, 1)), generator.normal(size=(200, 3))
    returns = 3 * market + np.c_[np.repeat(sectors, 5, axis=1), np.zeros(200)]
    returns[:, :15] += generator.normal(0, 0.7, (200, 15))
    names = [*"abcdefghijklmno", "SPY"]
    table = pd.DataFrame(
        np.exp(returns.cumsum(0) / 100), pd.bdate_range("2024", periods=200), names
    )
    table.to_csv("prices.csv")
    return table


def test_csv_on_standard_output_with_formulas_made_text_and_the_summary_apart():
    result = run("cluster edges.csv -k 2")
    assert result.stdout.startswith("node,cluster,confidence\n")
    assert groups(table_of(result)) == {frozenset(["'=1+1", "'@x", "Zoë"]), frozenset(NAMES[3:])}
    assert "Zoë" in result.stderr and "\r" not in result.stderr
    assert run("cluster edges.csv -k 2 -q").stderr == ""


def test_standard_input_and_files_give_the_same():
    expected = run("cluster edges.csv -k 2").stdout_bytes
    assert run("cluster - -k 2", TRIANGLES.encode("utf-16")).stdout_bytes == expected
    for name in ("out.csv", "out.tsv.gz"):
        assert run(f"cluster edges.csv -k 2 -o {name}").stdout == ""
    assert Path("out.csv").read_bytes() == expected
    assert pd.read_csv("out.tsv.gz", sep="\t").equals(pd.read_csv("out.csv"))


def test_json_keeps_names_exact_and_carries_the_warnings():
    document = json.loads(run("cluster - -k 2 --json", TRIANGLES + "Zoë,NA,3\nNA,Zoë,-9").stdout)
    assert sorted(row["node"] for row in document["nodes"]) == sorted(NAMES)
    assert document["k"] == 2
    assert "--symmetrize sum" in document["warnings"][0]


def test_every_node_gets_a_row():
    text = TRIANGLES + "x,y,1\nalone,alone,1\n"
    result = run("cluster - -k 2", text)
    assert "--largest-component" in result.stderr
    table = table_of(result)
    assert len(table) == 9 and table.loc["alone", "confidence"] == 0
    table = table_of(run("cluster - -k 2 --largest-component", text))
    assert set(table.index[table["cluster"] == -1]) == {"x", "y", "alone"}
    table = table_of(run("embed - --dim 1 --largest-component", text))
    assert set(table.index[table["x1"] == 0]) == {"x", "y", "alone"}


def test_generate_then_cluster_finds_the_planted_clusters():
    run("generate -n 300 -k 3 --seed 4 -o graph.csv --labels planted.csv")
    graph = ts.ssbm(300, 3, 50 / 300, 0.1, seed=4)
    assert ts.read_graph("graph.csv").to_dense().equal(graph.to_dense())
    result = run("cluster graph.csv --categories planted.csv --plot picture.png")
    assert adjusted_rand_score(table_of(result)["cluster"], graph.y) == 1
    assert "300 nodes: 1.000" in result.stderr
    assert imread("picture.png").std() > 0.1


def test_generate_lists_nodes_without_edges():
    assert ts.read_graph(io.StringIO(run("generate -n 90 -p 0.01").stdout)).num_nodes == 90


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        ("--paper", lambda: ts.SignedSpectral.paper(4)),
        ("--paper --method BNC --seed 3", lambda: ts.SignedSpectral.paper(4, method="bnc", seed=3)),
        ("--refine None", lambda: ts.SPONGE(4, refine=None)),
        ("--tau-pos 5 --tau-neg 0.2", lambda: ts.SPONGE(4, tau_pos=5, tau_neg=0.2)),
    ],
)
# The graph is noisy, so that each option changes the labels. The fit may then merge two clusters.
@pytest.mark.filterwarnings("ignore:Only 3 of the k=4")
def test_flags_reach_the_model(flags, model):
    run("generate -n 120 -p 0.2 --eta 0.3 -o graph.csv")
    table = table_of(run(f"cluster graph.csv -k 4 {flags}"))
    assert table["cluster"].tolist() == model().cluster(ts.read_graph("graph.csv")).tolist()


def test_embed_with_the_stages_of_the_clustering():
    run("generate -n 60 -k 3 -p 0.5 -o graph.csv")
    expected = ts.SPONGEEmbedding.for_clusters(3)(ts.read_graph("graph.csv"))
    for flags in ("--for-clusters 3", "--method sponge --clip --balance --gap-weighting"):
        np.testing.assert_allclose(table_of(run(f"embed graph.csv {flags}")), expected, atol=1e-6)


def test_embed_equals_the_layer():
    run("generate -n 60 -k 3 -o graph.csv")
    expected = ts.SPONGEEmbedding(2, method="bnc")(ts.read_graph("graph.csv"))
    np.testing.assert_allclose(
        table_of(run("embed graph.csv -d 2 --method bnc")), expected, atol=1e-6
    )


def test_series_with_the_market_in_a_column_or_in_a_file(prices):
    table = table_of(run("cluster prices.csv --series -k 3 --market SPY"))
    assert groups(table) == set(map(frozenset, ["abcde", "fghij", "klmno"]))
    assert "--adjust factor" in run("cluster prices.csv --series -k 3").stderr
    prices.pop("SPY").to_frame("Close").assign(Volume=7)[::-1].to_csv("spy.csv")
    prices.to_excel("prices.xlsx")
    assert table_of(run("cluster prices.xlsx -k 3 --market spy.csv")).equals(table)


@pytest.mark.parametrize(
    ("command", "stdin", "status", "cause"),
    [
        ("cluster nowhere.csv", None, 1, "nowhere.csv: No such file"),
        ("cluster .", None, 1, ".: "),
        ("cluster -", "", 1, "standard input: the file is empty"),
        ("cluster -", "a,b,1\nb,c,nan\nc,a,1", 1, "line 2"),
        ("cluster - -k 2", "a,b,0\nb,c,0", 1, "no edges"),
        ("cluster -", "a;b;1.250\nb;c;1", 1, "--decimal . or --decimal ,"),
        ("cluster edges.csv --max-bytes 0.01K", None, 1, "limit of 10 bytes.*--max-bytes N"),
        ("cluster edges.csv -k 7", None, 1, "7"),
        ("cluster edges.csv -k 2 --tau-pos 0", None, 1, "tau"),
        ("cluster edges.csv --device abacus", None, 1, "'abacus'"),
        ("cluster prices.csv", None, 1, "with --series"),
        ("cluster prices.csv --market QQQ", None, 1, "'QQQ' is not among"),
        ("cluster - --series", "a,b\n1,2\n-1,3\n2,1\n3,4", 1, "--returns raw"),
        ("cluster edges.csv --categories prices.csv", None, 1, "but the nodes are"),
        ("embed edges.csv --dim 7", None, 1, "6 nodes"),
        ("embed edges.csv --dim 2 --for-clusters 2", None, 1, "drop --dim"),
        ("generate --eta 2", None, 1, "eta"),
        ("cluster edges.csv -k few", None, 2, "'few'"),
        ("cluster edges.csv --method best", None, 2, "'sponge_sym'"),
        ("cluster edges.csv --series --weight w", None, 2, "--weight is for graph files"),
        ("cluster edges.csv -o edges.csv", None, 2, "overwritten"),
        ("cluster edges.csv -o nowhere/out.csv", None, 2, "folder"),
        ("cluster edges.csv -o out.xlsx", None, 2, ".csv"),
        ("cluster edges.csv --plot picture", None, 2, ".png"),
        ("cluster", None, 2, "FILE"),
        ("--colour", None, 2, "--colour"),
    ],
)
def test_a_failure_is_one_line_that_names_the_cause(command, stdin, status, cause, prices):
    result = run(command, stdin, status)
    assert result.stdout == "" and result.stderr.count("\n") == 1
    assert re.match(f"Error: .*{cause}", result.stderr)


def test_a_failure_leaves_the_old_output():
    Path("out.csv").write_text("old")
    run("cluster edges.csv -k 7 -o out.csv", status=1)
    assert Path("out.csv").read_text() == "old"


def test_help_shows_examples_and_imports_nothing_heavy():
    script = """
import sys
from torchsponge.cli import main
for command in ([], ["cluster"], ["embed"], ["generate"]):
    main([*command, "--help"], standalone_mode=False)
main(["--version"], standalone_mode=False)
sys.exit(" ".join({"torch", "pandas", "numpy", "matplotlib"} & set(sys.modules)) or None)
"""
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert output.count("Examples:") == 4
    assert output.splitlines()[-2] == f"torchsponge {ts.__version__}"


def test_help_lists_every_method():
    assert sorted(METHOD_NAMES) == sorted(METHODS)


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_sees_progress_and_an_ascii_locale_changes_no_output():
    import termios

    ours, theirs = os.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    command = [sys.executable, "-m", "torchsponge", "cluster", "edges.csv", "-k", "2"]
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    output = subprocess.check_output(command, stderr=theirs, env=ascii_only)
    shown = os.read(ours, 10_000)
    os.close(ours), os.close(theirs)
    assert b"] reading edges.csv" in shown
    assert output == run("cluster edges.csv -k 2").stdout_bytes


def test_the_demo_clusters_currencies():
    pytest.importorskip("currency_converter")
    output = run("demo").stdout
    assert float(output.split("planted clusters: ")[1].split()[0]) > 0.95
    # The Danish krone is pegged to the euro, and the Hong Kong dollar to the US dollar.
    blocs = [line for line in output.splitlines() if "EUR" in line or "USD" in line]
    assert sorted(("DKK" in line, "EUR" in line, "HKD" in line) for line in blocs) == [
        (False, False, True),
        (True, True, False),
    ]
    assert imread("torchsponge-demo.png").std() > 0.1


def test_the_demo_says_how_to_get_the_currencies(monkeypatch):
    monkeypatch.setitem(sys.modules, "currency_converter", None)
    assert "pip install CurrencyConverter" in run("demo --plot a.png").stdout
    assert Path("a.png").exists()


def test_the_tribes_fall_into_their_three_alliances(data_dir):
    table = table_of(run(["cluster", str(data_dir / "graphs/out.ucidata-gama"), "-k", "3"]))
    alliances = ["1 2 15 16", "3 4 6 7 8 11 12", "5 9 10 13 14"]
    assert groups(table) == {frozenset(alliance.split()) for alliance in alliances}
