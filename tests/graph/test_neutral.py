import io

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import torchsponge as ts

VALUES = np.array([0.99999, 0.95, 0.6, 0.01])
ENDS = [[0, 1, 2, 3], [1, 2, 3, 4]]


@pytest.mark.parametrize(
    "meaning, neutral, expected",
    [
        (None, 0.9, VALUES - 0.9),
        ("distance", 0.8, 1 - VALUES / 0.8),
        ("probability", 0.9, (logit(VALUES) - logit(0.9)).clip(-logit(0.999), logit(0.999))),
        ("probability", 0.9999, (logit(VALUES) - logit(0.9999)).clip(-logit(0.999))),
    ],
)
def test_the_line_between_alike_and_unlike_moves(meaning, neutral, expected):
    table = pd.DataFrame({"source": ENDS[0], "target": ENDS[1], "score": VALUES})
    options = {"meaning": meaning, "neutral": neutral}
    graphs = [ts.as_graph(form, **options) for form in ((ENDS, VALUES), table)]
    graphs.append(ts.read_graph(io.StringIO(table.to_csv(index=False)), **options))
    for graph in graphs:
        assert graph.num_edges == 4
        np.testing.assert_allclose(graph.to_dense().diagonal(1), expected)


def test_a_zero_is_a_value_in_a_full_matrix_but_no_edge_in_a_sparse_one():
    full = np.array([[1, 0.8, 0], [0.8, 1, 0.3], [0, 0.3, 1]])
    np.testing.assert_allclose(ts.as_graph(full, neutral=0.5).to_dense()[0], [0, 0.3, -0.5])
    assert ts.as_graph(np.diag(VALUES, 1), neutral=0.5).num_edges == 4


@pytest.mark.parametrize(
    "meaning, neutral", [("probability", 1), ("distance", 0), (None, np.nan), ("precision", 0.1)]
)
def test_a_neutral_value_out_of_range_is_refused(meaning, neutral):
    with pytest.raises(ValueError, match="neutral"):
        ts.as_graph((ENDS, VALUES), meaning=meaning, neutral=neutral)


def test_a_column_of_signs_still_counts():
    signs = np.array([1, -1, 1, -1])
    table = pd.DataFrame({"source": ENDS[0], "target": ENDS[1], "weight": VALUES, "sign": signs})
    found = ts.as_graph(table, neutral=0.1).to_dense().numpy()[tuple(ENDS)]
    np.testing.assert_allclose(found, signs * VALUES - 0.1)
    with pytest.raises(ValueError, match="must be from 0 to 1"):
        ts.as_graph(table, meaning="probability")
