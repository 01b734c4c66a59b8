from pathlib import Path

import pandas as pd
import pytest

import torchsponge as ts
from tests.cli.running import run, table_of

HERE = Path(__file__).parent
LINK = "--refine violations --max-k none"


@pytest.fixture
def edges():
    graph = ts.ssbm(30, 3, 0.9, 0.0)
    names = [f"n{node}" for node in range(30)]
    ts.as_graph(graph, names=names).to_pandas().to_csv("graph.csv")
    return "cluster graph.csv"


def test_pairs_come_from_files_with_or_without_a_header(edges):
    Path("must.csv").write_text("from;to\nn0;n29\n")
    Path("cannot.txt").write_text("n10 n11\nn1 n2\n")
    found = table_of(
        run(f"{edges} -k 3 --must-link must.csv --cannot-link cannot.txt --stability --plot o.png")
    )
    clusters = found["cluster"]
    assert clusters["n0"] == clusters["n29"]
    assert clusters["n10"] != clusters["n11"] and clusters["n1"] != clusters["n2"]


def test_faulty_pairs_are_named(edges):
    Path("pairs.csv").write_text("n0,n1\nn2,n99\n")
    assert "'n99'" in run(f"{edges} --must-link pairs.csv", status=1).stderr
    Path("pairs.csv").write_text("n0,n1\n")
    both = run(f"{edges} --must-link pairs.csv --cannot-link pairs.csv", status=1)
    assert "contradict" in both.stderr and "'n0' and 'n1'" in both.stderr
    assert "overwritten" in run(f"{edges} --must-link pairs.csv -o pairs.csv", status=2).stderr


def test_the_lower_limits(edges):
    assert table_of(run(f"{edges} --min-k 4"))["cluster"].nunique() == 4
    assert table_of(run(f"{edges} --min-size 11"))["cluster"].value_counts().min() >= 11


@pytest.mark.parametrize("name, node", [("two_tables", "school:8"), ("two_tables_own_ids", "508")])
def test_splinks_predictions_for_two_tables(name, node):
    result = run(f"cluster {HERE / name}.csv {LINK}")
    found = table_of(result)
    assert found["cluster"].value_counts().tolist() == [2] * 30 and node in found.index
    assert "Warning" not in result.stderr
    assert set(map(str, ts.as_graph(pd.read_csv(HERE / f"{name}.csv")).names)) == set(found.index)


def test_sources_come_from_a_table_of_records_or_from_the_pairs():
    Path("pairs.csv").write_text(
        "match_weight,match_probability,source_dataset_l,source_dataset_r,unique_id_l,unique_id_r\n"
        "2,0.8,a,b,1,7\n4,0.94,a,b,1,8\n"
    )
    Path("records.csv").write_text("unique_id,town,source\n1,x,a\n2,y,a\n7,x,b\n8,x,b\n")
    assert table_of(run(f"cluster pairs.csv {LINK}"))["cluster"].tolist() == [0, 0, 0]
    for flags in (
        "--sources pairs.csv",
        "--sources records.csv",
        "--meaning probability --neutral 0.9",
    ):
        result = run(f"cluster pairs.csv {LINK} {flags}")
        assert table_of(result)["cluster"].tolist() == [0, 1, 0] and "Warning" not in result.stderr


def test_tables_may_still_be_the_nodes():
    Path("pairs.csv").write_text("dataset_1,dataset_2,weight\na,b,1\nb,c,-1\n")
    assert ts.read_graph("pairs.csv").names == ("a", "b", "c")
