"""Files that a reader could get wrong in silence, through the command."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import networkx as nx
import pytest

from tests.cli.running import run, table_of

CASES = Path(__file__).parents[1] / "io" / "cases"
VOTES = "vote_codes.csv --returns raw --time rollnumber --name icpsr --value cast_code"
GENES = "--rows series --returns raw"


@pytest.fixture(autouse=True)
def with_the_cases(in_a_new_folder):
    shutil.copytree(CASES, ".", dirs_exist_ok=True)


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("sentinel.csv --returns raw", "--missing -99.99"),
        (VOTES, "--recode 1=1,6=-1"),
        ("linkage_probability.csv", "--meaning probability"),
        ("distance.csv", "--meaning distance"),
        ("precision.csv", "--meaning precision"),
        ("two_blocks.csv --returns raw", "--skip-rows 127"),
        ("matrix_total.csv", "'Total', sum up the others"),
    ],
)
def test_a_doubt_is_told_once_with_its_flag(arguments, advice):
    assert run(f"cluster {arguments} -k 2").stderr.count(advice) == 1


@pytest.mark.parametrize(
    ("arguments", "truth", "warning"),
    [
        ("sentinel.csv --returns raw --missing -99.99", "sentinel", "have gaps"),
        (f"{VOTES} --recode 1=1,6=-1", "vote_codes", "have gaps"),
        (f"gene_length.tsv {GENES}", "variables", "'Length'"),
        (f"expression.gct {GENES}", "variables", "'Description'"),
        ("likert.csv --returns raw", "variables", None),
        ("long_na.csv", "variables", None),
        ("distance.csv --meaning distance", "variables", None),
        ("precision.csv --meaning precision", "variables", None),
        ("linkage_probability.csv --meaning probability", "linkage", None),
        ("linkage_ends.csv", "linkage", None),
        ("signalling_ends.tsv", "genes", None),
        ("dual_sign.tsv", "genes", "left out 3 edge"),
        ("dual_sign.tsv --sign 3 --negative -", "genes", "left out 3 edge"),
        ("blank_sign.tsv --sign action", "genes", "left out 29 edge"),
    ],
)
def test_the_planted_groups_are_found(arguments, truth, warning):
    result = run(f"cluster {arguments} --categories {truth}.truth.csv")
    assert "nodes: 1.000" in result.stderr
    warnings = [line for line in result.stderr.splitlines() if line.startswith("Warning")]
    assert [warning in line for line in warnings] == [True] * bool(warning)


@pytest.mark.parametrize("arguments", ["one_subject.npy", "two_blocks.csv --returns raw"])
def test_three_clusters(arguments):
    assert table_of(run(f"cluster {arguments}"))["cluster"].nunique() == 3


@pytest.mark.parametrize("name", ["votes_long.csv", "votes_long_party.csv"])
def test_a_long_table_of_votes_gives_the_members(name):
    nodes = table_of(run(f"cluster {name} --returns raw -k 2")).index
    assert len(nodes) == 12 and "Alder" in nodes


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("num.csv --known known_R.csv", {"5": "a", "7": "b"}),
        ("num.csv --known known_pandas0.csv", {"5": "a", "7": "b", "9": "a", "11": "b"}),
        ("num.csv --known known_float.csv", {"1": "0", "2": "0", "7": "1"}),
        ("num.csv --known known_NA.csv", {"1": "a", "2": "a", "7": "b"}),
        ("named.csv --known known_header.csv", {"Alder": "left", "Elm": "right"}),
    ],
)
def test_known_groups(arguments, expected):
    result = run(f"cluster {arguments} -k 2")
    clusters = table_of(result)["cluster"].astype(str)
    assert clusters[list(expected)].to_dict() == expected and clusters.nunique() == 2
    assert "Warning" not in result.stderr


@pytest.mark.parametrize("table", ["cats_R.csv", "cats_cp1251.csv --encoding cp1251"])
def test_categories(table):
    assert "nodes: 1.000" in run(f"cluster num.csv -k 2 --categories {table}").stderr


@pytest.mark.parametrize("name", ["pairs_id.csv", "pairs_pandas.csv", "pairs_R.txt"])
def test_pairs(name):
    rows = run(f"predict num.csv --pairs {name}").stdout.splitlines()
    assert [row.split(",")[:2] for row in rows[1:3]] == [["5", "6"], ["7", "3"]]


@pytest.mark.parametrize(
    "text", ["id,a,b\n1.0,5.0,6.0\n2.0,7.0,3.0\n", "id,buyer,seller\n1,5,6\n2,7,3\nTotal,12,9\n"]
)
def test_pairs_from_a_spreadsheet(text):
    rows = run("predict num.csv --pairs -", text).stdout.splitlines()
    assert [list(map(float, row.split(",")[:2])) for row in rows[1:]] == [[5, 6], [7, 3]]


def test_minus_one_is_unknown_in_any_spelling():
    Path("known.csv").write_text("node;group\n1;0,0\n2;−1,0\n7;1,0\n", "utf-8")
    assert "2 of them known" in run("cluster num.csv -k 2 --known known.csv").stderr


def test_an_escape_in_a_name_stays_text():
    result = run("cluster num.csv -k 2 --known known_esc.csv --plot a.svg --json")
    assert "\x1b" not in result.stderr and "\\x1b[31mred" in result.stderr
    assert ElementTree.parse("a.svg").getroot().tag.endswith("svg")
    assert json.loads(result.stdout)["nodes"][0]["cluster"] == "\x1b[31mred"


def test_graphml_ids_are_tokens():
    run("cluster - -k 2 -o a.graphml", "New York,New_York,1\nNew York,R&D,-1\n")
    names = dict(nx.read_graphml("a.graphml").nodes(data="name"))
    assert sorted(names.values()) == ["New York", "New_York", "R&D"]
    assert all(re.fullmatch(r"[\w.:-]+", node) for node in names)


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_waits_for_no_operation():
    script = """
import hashlib, signal
from torchsponge.cli.console import ending_at_once
signal.signal(signal.SIGINT, signal.default_int_handler)
with ending_at_once():
    print(flush=True)
    hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)  # one call that takes many minutes
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            time.sleep(0.1)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == -signal.SIGINT
        finally:
            process.kill()
