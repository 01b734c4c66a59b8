import numpy as np
import pandas as pd
import pytest

from torchsponge import SpongeWarning
from torchsponge.io import read_graph


def frame(n):
    values = np.random.default_rng(n).uniform(-1, 1, (n, n)).round(3)
    names = [f"S{i}" for i in range(n)]
    return pd.DataFrame(np.tril(values, -1) + np.tril(values, -1).T + np.eye(n), names, names)


LABELLED = {
    "both sides": lambda m: m.to_csv(),
    "named corner": lambda m: m.to_csv(index_label="name"),
    "header only": lambda m: m.to_csv(index=False),
    "rows only": lambda m: m.to_csv(header=False),
    "no corner": lambda m: m.to_csv(index_label=False, sep=" "),
    "printed": lambda m: m.to_string(),
    "columns reordered": lambda m: m.iloc[:, ::-1].to_csv(),
    "header in lower case": lambda m: m.rename(columns=str.lower).to_csv(),
    "decimal commas": lambda m: m.to_csv(sep=";", decimal=","),
    "title": lambda m: "Correlations\n\n" + m.to_csv(),
    "lower triangle": lambda m: m.where(np.tri(len(m), dtype=bool)).to_csv(),
    "upper triangle": lambda m: m.mask(np.tri(len(m), dtype=bool)).to_csv(),
    "dashes on the diagonal": lambda m: m.mask(np.eye(len(m), dtype=bool)).to_csv(na_rep="-"),
}


@pytest.mark.parametrize("n", [3, 6, 70])
@pytest.mark.parametrize("form", LABELLED)
def test_labelled(form, n, save):
    matrix = frame(n)
    graph = read_graph(save(LABELLED[form](matrix)))
    assert graph.names == tuple(matrix)
    np.testing.assert_allclose(graph.to_dense(), matrix - np.eye(n), atol=1e-12)


@pytest.mark.parametrize("n", [2, 3, 4, 6, 59, 60, 70])
@pytest.mark.parametrize(("header", "index"), [(False, False), (True, False), (True, True)])
def test_bare_or_numbered(n, header, index, save):
    matrix = pd.DataFrame(np.sign(frame(n).to_numpy() - np.eye(n)).astype(int))
    graph = read_graph(save(matrix.to_csv(header=header, index=index)))
    assert graph.names == (tuple(map(str, range(n))) if header else None)
    np.testing.assert_array_equal(graph.to_dense(), matrix)


def test_numpy_savetxt(tmp_path):
    np.savetxt(tmp_path / "a.txt", frame(5))
    np.testing.assert_allclose(read_graph(tmp_path / "a.txt").to_dense(), frame(5) - np.eye(5))


@pytest.mark.parametrize("text", [",a,b,c\na,,+,-\nb,+,,0\nc,-,0,", ",a,b,c\na,1\nb,1,1\nc,-1,0,1"])
def test_matrices_typed_by_hand(text, save, edges_of):
    assert edges_of(save(text)) == {"a b": 1, "a c": -1}


def test_three_edges_are_no_matrix(save, edges_of):
    assert edges_of(save("1 2 1\n2 3 1\n1 3 -1")) == {"1 2": 1, "2 3": 1, "1 3": -1}


def test_a_square_that_may_be_either_names_the_option(save, edges_of):
    path = save("0 1 -1\n2 0 1\n1 2 0")
    with pytest.raises(ValueError, match='format="matrix" or format="edges"'):
        read_graph(path)
    assert edges_of(path, format="edges") == {"0 1": -1, "0 2": 1}
    assert edges_of(path, format="matrix", symmetrize="sum") == {"0 1": 3, "1 2": 3}


def test_totals_and_remarks_are_skipped_aloud(save):
    matrix = frame(4).assign(Remarks="checked")
    matrix.loc["Total"] = [9, 9, 9, 9, ""]
    with pytest.warns(SpongeWarning) as caught:
        assert read_graph(save(matrix.to_csv())).names == tuple(frame(4))
    assert ["Total" in str(caught[0].message), "Remarks" in str(caught[1].message)] == [True, True]


@pytest.mark.parametrize("n", [4, 70])
@pytest.mark.parametrize("gap", ["", "NA", "nan"])
@pytest.mark.parametrize("names", [True, False])
def test_a_void_node_and_an_infinite_diagonal(n, gap, names, save):
    matrix = frame(n).replace(1.0, np.inf)
    matrix.iloc[1] = matrix.iloc[:, 1] = np.nan
    matrix.iloc[1, 1] = 1
    with pytest.warns(SpongeWarning, match="1 node.*isolated: 'S?1'"):
        graph = read_graph(save(matrix.to_csv(na_rep=gap, header=names, index=names)))
    np.testing.assert_allclose(graph.to_dense(), matrix.fillna(0).mask(np.eye(n) > 0, 0))


@pytest.mark.parametrize("n", [3, 6, 70])
@pytest.mark.parametrize("filler", ["", "NaN", "inf"])
def test_a_bare_matrix_without_numbers_on_its_diagonal(n, filler, save):
    text = frame(n).mask(np.eye(n) > 0).to_csv(header=False, index=False, na_rep=filler)
    np.testing.assert_allclose(read_graph(save(text)).to_dense(), frame(n) - np.eye(n))


def test_a_stray_empty_cell_is_reported(save):
    matrix = frame(6)
    matrix.iloc[1, 3] = matrix.iloc[3, 1] = np.nan
    with pytest.warns(SpongeWarning, match="2 empty cell.*line 3"):
        assert read_graph(save(matrix.to_csv())).num_edges == 14


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (frame(5).iloc[:4].to_csv(), "'S4', has no row"),
        (frame(5).iloc[:, :4].to_csv(), "line 6: no column is named 'S4'"),
        (frame(5).rename(index={"S1": "S0"}).to_csv(), "2 rows are named 'S0'"),
        (frame(9).iloc[:8].to_csv(header=False, index=False), "no square matrix"),
        (frame(5).iloc[:4].to_csv(header=False, index=False), "no square matrix"),
        (",a,b,c\na,0,1,1\nb,1,0,NaN\nc,1,1,0", "line 3: the cell in column 'c' is 'NaN'"),
        (",a,b,c\na,0,1,1\nb,1,0\nc,1,1,0", "line 3: expected 4 fields"),
    ],
    ids=lambda value: value[:20],
)
def test_faults(text, problem, save):
    with pytest.raises(ValueError, match=problem):
        read_graph(save(text))
