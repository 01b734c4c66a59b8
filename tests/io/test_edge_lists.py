import io
import random

import numpy as np
import pandas as pd
import pytest
import torch

from torchsponge import SpongeWarning
from torchsponge.io import read_graph
from torchsponge.io.graphs import numbering
from torchsponge.io.tables import bulk
from torchsponge.io.tables.delimited import TextTable

ROWS = "Ann,Bob,1.5\nBob,Zoë,-2\nAnn,Zoë,-1250.25\n"
CLEAN = "source,target,weight\n" + ROWS
EDGES = {"Ann Bob": 1.5, "Bob Zoë": -2, "Ann Zoë": -1250.25}

SAVED = {
    "clean": CLEAN,
    "no header": ROWS,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "decomposed accents": CLEAN.replace("ë", "e\u0308", 1),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands points": "Ann;Bob;1,5\nBob;Zoë;-2\nAnn;Zoë;-1.250,25",
    "thousands commas": ROWS.replace("-1250.25", '"-1,250.25"'),
    "spaces and decimal commas": ROWS.replace(",", " ").replace(".", ","),
    "aligned columns": "Ann   Bob\t1.5\n  Bob\t\tZoë  -2\nAnn Zoë -1250.25 ",
    "space after comma": CLEAN.replace(",", ", "),
    "unicode minus": CLEAN.replace("-", "−"),
    "accountants": "Ann,Bob,$1.50\nBob,Zoë,(2)\nAnn,Zoë,1250.25-",
    "capitals": "SOURCE,Target,WEIGHT \n" + ROWS,
    "unknown header": "person,other,closeness\n" + ROWS,
    "title": "Friends,,\n,,\n" + CLEAN,
    "title without header": "Friends\n\n" + ROWS,
    "export details": "Exported,2024-01-01\nRows,3\n" + CLEAN,
    "two header rows": "People,,Values\n" + CLEAN,
    "units": "source,target,weight\n,,points\n" + ROWS,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "comments": "# note\n% note\n" + ROWS.replace("\n", "\n# note\n"),
    "header in a comment": "# weight,source,target\n1.5,Ann,Bob\n-2,Bob,Zoë\n-1250.25,Ann,Zoë",
    "comments after edges": ROWS.replace(",", " ").replace("\n", " # a note\n", 2),
    "lists in a column": ROWS.replace(",", "\t").replace("\n", "\t1,2,3,4\n"),
    "excel hint": "sep=|\n" + CLEAN.replace(",", "|"),
    "trailing commas": "source,target,weight\n" + ROWS.replace("\n", ",\n"),
    "markdown": "|from|to|sign|\n|--|--|--:|\n|Ann|Bob|1.5|\n|Bob|Zoë|-2|\n|Ann|Zoë|-1250.25|",
    "other columns": "id,Rating,To,From\n1,1.5,Bob,Ann\n2,-2,Zoë,Bob\n3,-1250.25,Zoë,Ann",
    "numbered ends": "w,node_1,node_2\n1.5,Ann,Bob\n-2,Bob,Zoë\n-1250.25,Ann,Zoë",
    "pandas index": ",a,b,c\n0,Ann,Bob,1.5\n1,Bob,Zoë,-2\n2,Ann,Zoë,-1250.25",
    "R row names": '"from" "to" "w"\n"1" Ann Bob 1.5\n"2" Bob Zoë -2\n"3" Ann Zoë -1250.25',
    "sign apart": "from,to,sign,weight\nAnn,Bob,+,1.5\nBob,Zoë,-,2\nAnn,Zoë,-,1250.25",
    "networkx": "Ann Bob {'weight': 1.5}\nBob Zoë {'weight': -2}\nAnn Zoë {'weight': -1250.25}",
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_equals_the_clean_one(form, save, edges_of):
    assert edges_of(save(SAVED[form])) == EDGES


def test_a_windows_code_page_is_read_with_a_warning(save, edges_of):
    with pytest.warns(SpongeWarning, match="Windows-1252.*line 3"):
        assert edges_of(save(CLEAN.encode("cp1252"))) == EDGES


def test_another_code_page_must_be_named(save, edges_of):
    path = save("Анна,Борис,1\nБорис,Вера,-1".encode("cp1251"))
    with pytest.raises(ValueError, match="line 1.*encoding="):
        read_graph(path)
    assert edges_of(path, encoding="cp1251") == {"Анна Борис": 1, "Борис Вера": -1}


def test_names_keep_their_spelling(save):
    graph = read_graph(save('NA 007 1\n007 7 -1\n7 #tag 1\n#tag "a b" 1\nnull NA -1'))
    assert set(graph.names) == {"NA", "007", "7", "#tag", "a b", "null"}


def test_ids_are_names_and_not_positions(save):
    graph = read_graph(save("10 20 1\n30 100 -1\n60 50 1\n20.0 60 1"))
    assert graph.names == ("10", "20", "30", "50", "60", "100")


def test_the_order_of_rows_changes_nothing(save):
    rows = [f"n{i} n{j} {1 if (i + j) % 3 else -1}" for i in range(9) for j in range(i)]
    first = read_graph(save("\n".join(rows)))
    random.Random(0).shuffle(rows)
    second = read_graph(save("\n".join(rows)))
    assert first.names == second.names
    assert torch.equal(first.to_dense(), second.to_dense())


def test_names_that_differ_in_case_are_pointed_out(save):
    with pytest.warns(SpongeWarning, match="'Ann' and 'ann'"):
        assert read_graph(save("Ann,Bob,1\nann,Cy,-1")).num_nodes == 4


def test_words_for_signs(save, edges_of):
    text = "from,to,relation\na,b,Friend\nb,c,enemy\nc,d,+"
    assert edges_of(save(text)) == {"a b": 1, "b c": -1, "c d": 1}


def test_no_weights_is_a_warning(save, edges_of):
    with pytest.warns(SpongeWarning, match="every edge is \\+1"):
        assert edges_of(save("source,target\na,b\nb,c")) == {"a b": 1, "b c": 1}


def test_signs_of_zero_and_one_are_a_warning(save):
    with pytest.warns(SpongeWarning, match="If 0 means negative"):
        assert read_graph(save("a,b,1\nb,c,0")).num_edges == 1


def test_columns_by_name_or_number(save, edges_of):
    path = save("when,p,q,r,s\n1,a,b,5,-1\n2,b,c,6,1")
    with pytest.raises(ValueError, match="'r', 's'.*weight=COLUMN"):
        read_graph(path, source="p", target="q")
    assert edges_of(path, source="P", target=3, weight="5") == {"a b": -1, "b c": 1}
    with pytest.raises(ValueError, match="no single column is 'z'.*'when'"):
        read_graph(path, weight="z")


def test_directions_are_merged_as_asked(save, edges_of):
    assert edges_of(save("a b 1\nb a 3\nb c -1"), symmetrize="sum") == {"a b": 4, "b c": -1}


def test_streams():
    assert read_graph(io.StringIO(CLEAN)).names == read_graph(io.BytesIO(CLEAN.encode())).names


@pytest.mark.parametrize("padding", [2, 500])
@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("1,2,heavy", "'heavy', not a finite number"),
        ("1,2,NaN", "'NaN', not a finite number"),
        ("1,2,inf", "'inf', not a finite number"),
        ("1,2,1e999", "'1e999', not a finite number"),
        ("1,2,", "weight is empty"),
        ("1,2", "expected 3 fields, found 2"),
        ("1,2,1,5", "expected 3 fields, found 4"),
        ("1,,1", "end of the edge is empty"),
        ('1,"2,1', "quote"),
        ("#1,2,1", "node or a comment"),
    ],
)
def test_a_bad_row_is_reported_with_its_line(row, problem, padding, save):
    good = "".join(f"{i},{i + 1},1\n" for i in range(padding))
    with pytest.raises(ValueError, match=f"data.csv: line {padding + 3}: .*{problem}"):
        read_graph(save(f"u,v,w\n\n{good}{row}\n{good}"))


@pytest.mark.parametrize("row", ["a,b,x", "a,b", "a", "a,b,NaN"])
def test_a_bad_first_row_is_no_header_or_title(row, save):
    with pytest.raises(ValueError, match="line 1"):
        read_graph(save(f"{row}\na,c,1\nb,c,-1\nc,d,1\nd,a,1"))


@pytest.mark.parametrize("row", ["x,y,much", ",c,"])
def test_a_bad_row_below_the_header_is_no_part_of_it(row, save):
    with pytest.raises(ValueError, match="line 2"):
        read_graph(save(f"one,other,amount\n{row}\na,c,1\nb,c,-1\nc,d,1"))


def test_line_numbers_count_line_breaks_in_quotes(save):
    with pytest.raises(ValueError, match="line 4"):
        read_graph(save('a,b,1\n"two\nlines",b,1\na,c,x\nc,d,1'))


@pytest.mark.parametrize(
    ("text", "decimal", "weight"),
    [('a,b,"1,250"\nb,c,-1', ".", 1250), ("a;b;1.250\nb;c;-1", ".", 1.25)],
)
def test_an_ambiguous_number_names_the_option(text, decimal, weight, save, edges_of):
    with pytest.raises(ValueError, match="line 1.*decimal="):
        read_graph(save(text))
    assert edges_of(save(text), decimal=decimal)["a b"] == weight


@pytest.mark.parametrize("delimiter", [",", " ", "\t", ";"])
@pytest.mark.parametrize("late", ["", "007|7|1", "+7|7|1", "NA|7|0.5", "7.0|8|−1", '"x y"|7|1'])
def test_the_fast_path_agrees_with_the_careful_one(delimiter, late, save, edges_of, monkeypatch):
    rows = [f"{i}|{i + 1}|{(-1) ** i}" for i in range(200)]
    path = save("\n".join([*rows, late, "5|9|2"]).replace("|", delimiter))
    with monkeypatch.context() as patch:
        patch.delattr("torchsponge.io.tables.table.Table._read_by_row")
        fast = edges_of(path)
    monkeypatch.setattr(TextTable, "_read_quickly", lambda *_: None)
    assert fast == edges_of(path)
    assert len(fast) >= 201


def test_names_keep_their_spelling_when_pandas_reads_in_chunks(save):
    graph = read_graph(save("a,b,1\n" * 100 + "007,7,1\n" * 600_000))
    assert graph.names == ("007", "7", "a", "b")


def test_weights_keep_their_precision(save):
    assert read_graph(save("a b 1\nb c -2")).edge_weight.dtype == torch.float32
    assert read_graph(save("a b 1e-60\nb c -2")).edge_weight.max() == 1e-60


def test_konect_declares_nodes_without_edges(save):
    graph = read_graph(save("% sym signed\n% 2 4 4\n1 2 1\n2 4 -1", "out.test"))
    assert graph.names == ("1", "2", "3", "4")


def test_konect_bipartite_sides_stay_apart(save, edges_of):
    path = save("% bip signed\n1 1 1\n1 2 -1", "out.test")
    assert edges_of(path) == {"left 1 right 1": 1, "left 1 right 2": -1}


def test_snap(save, edges_of):
    text = "# Directed graph\n# Nodes: 3 Edges: 2\n# FromNodeId\tToNodeId\tSign\n0\t1\t-1\n2\t1\t1"
    assert edges_of(save(text)) == {"0 1": -1, "1 2": 1}


def test_a_price_table_is_no_edge_list(save):
    prices = pd.DataFrame(np.linspace(1, 2, 20).reshape(10, 2), pd.date_range("2024", periods=10))
    with pytest.raises(ValueError, match="read_series"):
        read_graph(save(prices.set_axis(["AAPL", "F"], axis=1).to_csv()))


@pytest.mark.parametrize("late", ["", "x" * 15, "x" * 16, "x" * 200, "Zoë", "Zoe\u0308 ", "007"])
@pytest.mark.parametrize("hashes_collide", [False, True])
def test_names_that_are_numbered_as_bytes(late, hashes_collide, save, monkeypatch):
    rows = [f"node{i * 7 % 90},n{i % 11},{i - 50.5}" for i in range(100)]
    path = save("\n".join([*rows, f"{late or 'n1'},Zoë,1"]))
    monkeypatch.setattr(numbering, "_STEP", 16)
    if hashes_collide:
        monkeypatch.setattr(numbering, "_hash", lambda words, _: words[:, 0] * 0)
    fast = read_graph(path, symmetrize="sum")
    monkeypatch.setattr(TextTable, "_read_quickly", lambda *_: None)
    careful = read_graph(path, symmetrize="sum")
    assert fast.names == careful.names and torch.equal(fast.to_dense(), careful.to_dense())


@pytest.mark.parametrize("row", ["% change,a,-1", "# a,b,-1"])
@pytest.mark.parametrize("line", [1, 3])
def test_a_comment_that_may_be_an_edge_is_skipped_aloud(row, line, save, edges_of):
    rows = ["a,b,1", "b,c,-1"]
    rows.insert(line - 1, row)
    with pytest.warns(SpongeWarning, match=f"line {line}, .*skipped as a comment.*quotes"):
        assert edges_of(save("\n".join(rows))) == {"a b": 1, "b c": -1}


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("4 2\n1 2 1\n2 3 -1", "1234"),
        ("2 4\n0,1,1\n1,2,-1", "0123"),
        ("4\n0 1 1\n1 2 -1", "0123"),
        ("3 2\na b 1\nb c -1", "abc"),
    ],
)
def test_a_line_of_counts(text, names, save):
    graph = read_graph(save(text))
    assert (graph.names, graph.num_edges) == (tuple(names), 2)


def test_a_short_first_row_that_counts_nothing_is_an_error(save):
    with pytest.raises(ValueError, match="line 1: .*too short.*skip_rows=1"):
        read_graph(save("5 7\n1 2 1\n2 3 -1"))


def test_a_first_row_that_may_number_the_columns_is_pointed_out(save):
    path = save("0,1,2\n5,6,1\n6,7,-1\n5,7,-1\n7,8,1")
    with pytest.warns(SpongeWarning, match="line 1 was read as an edge.*header=True"):
        assert read_graph(path).num_edges == 5
    assert read_graph(path, header=True).names == tuple("5678")


@pytest.mark.parametrize("row", ["1,2,1", "1 2 1", '"a,b","c",1', '"a b" "c" 1'])
def test_a_long_row_is_found_where_pandas_starts_a_new_part(row, save, monkeypatch):
    monkeypatch.setattr(bulk, "_ROWS_AT_ONCE", 100)
    monkeypatch.setattr(bulk, "_STEP", 64)
    rows = [row] * 200
    with monkeypatch.context() as patch:
        patch.delattr("torchsponge.io.tables.table.Table._read_by_row")
        with pytest.warns(SpongeWarning, match="200 rows join only 2 nodes"):
            assert read_graph(save("\n".join(rows))).edge_weight.tolist() == [200, 200]
    rows[100] += row[-2:]
    with pytest.raises(ValueError, match="line 101: expected 3 fields, found 4"):
        read_graph(save("\n".join(rows)))
