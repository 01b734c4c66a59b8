"""Numbers that are no measurements get a warning, and clean data get none."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import datasets

import torchsponge as ts
from tests.grouped import grouped_series

SERIES = pd.DataFrame(grouped_series([6, 6, 6])[0].round(2)).add_prefix("s")
RATINGS = (SERIES + 3).round().clip(1, 5).astype(int)
DRAWS = np.random.default_rng(0).random(SERIES.shape)
NEW_WARNINGS = "recur far|like codes|typical series|weights look like|identifiers|sum up|ends"


@pytest.fixture
def read(tmp_path):
    def read(table, **options):
        table.to_csv(tmp_path / "table.csv", index=False)
        return ts.read_series(tmp_path / "table.csv", **options)

    return read


@pytest.mark.parametrize(
    ("table", "marks"),
    [
        (SERIES, [-99.99]),
        (SERIES, [-999, -99.99]),
        (SERIES, [-3.4028235e38]),
        (SERIES.abs() * 20, [-99.9]),
        (SERIES + 100, [-1]),
        (RATINGS, [9]),
        (RATINGS, [-9]),
    ],
    ids=lambda value: str(value) if isinstance(value, list) else "",
)
def test_the_advice_on_gap_marks_works(table, marks, read):
    marked = table
    for i, mark in enumerate(marks):
        marked = marked.mask((DRAWS * 25).astype(int) == i, mark)
    with pytest.warns(ts.SpongeWarning, match="mark for gaps") as caught:
        read(marked)
    advised = re.search(r"missing=\[(.*)\]", str(caught[0].message))[1].split(", ")
    assert list(map(float, advised)) == marks
    np.testing.assert_allclose(read(marked, missing=marks), table.where(table == marked))
    with pytest.warns(ts.SpongeWarning, match="mark for gaps"):
        ts.correlation_graph(marked.to_numpy(), returns="raw")


def test_a_word_can_mark_gaps(read):
    marked = SERIES.astype(object).mask(DRAWS < 0.05, "M")
    with pytest.raises(ValueError, match="'M', not a finite number.*missing="):
        read(marked)
    np.testing.assert_allclose(read(marked, missing="M"), SERIES.mask(DRAWS < 0.05))


def test_codes_get_their_values(read):
    codes = pd.DataFrame(np.array([9, 1, 6, 1, 6, 1, 6])[(DRAWS * 7).astype(int)]).add_prefix("s")
    with pytest.warns(ts.SpongeWarning, match=r"recode=\{1: 1, 6: -1\}"):
        read(codes)
    expected = codes.replace({6: -1, 9: np.nan})
    np.testing.assert_array_equal(read(codes, recode={1: 1, 6: -1}), expected)
    with pytest.warns(ts.SpongeWarning, match="no entry in recode.*'6', '9'"):
        read(codes, recode={1: 1})


def test_words_get_their_values(read):
    scale = {"never": 1, "rarely": 2, "at times": 3, "often": 4, "always": 5}
    worded = RATINGS.map({value: word.title() for word, value in scale.items()}.get)
    with pytest.raises(ValueError, match="recode="):
        read(worded)
    np.testing.assert_array_equal(read(worded, recode=scale), RATINGS)


@pytest.mark.parametrize("recode", [[1, 6], {1: "yes"}, {1: 1, "no": -1}])
def test_a_faulty_recode(recode, read):
    with pytest.raises(ValueError, match="recode"):
        read(RATINGS, recode=recode)


def test_one_observation_that_dwarfs_the_others():
    table = SERIES.copy()
    table.iloc[40] *= 100
    with pytest.warns(ts.SpongeWarning, match="observation '40' makes 9.% .*spearman"):
        ts.correlation_graph(table, returns="raw")
    assert ts.correlation_graph(table, returns="raw", correlation="spearman").num_nodes == 18


def new_warnings(*calls):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for call in calls:
            call()
    return [str(each.message) for each in caught if re.search(NEW_WARNINGS, str(each.message))]


def test_ordinary_data_raise_no_doubt():
    random = np.random.default_rng(1)
    size = (200, 30)
    tables = [
        random.poisson(0.3, size),
        random.negative_binomial(0.3, 0.05, size),
        random.standard_t(2, size).round(2),
        random.normal(size=size).clip(-2, 2),
        (random.exponential(5, size) * (random.random(size) < 0.3)).round(1),
        (random.beta(8, 0.5, size) * 100).round(),
        random.choice([-1, 0, 1], size),
        random.choice([0, 25, 50, 75, 100], size),
        RATINGS,
        *(load().data for load in (datasets.load_wine, datasets.load_digits)),
    ]
    for table in tables:
        assert not new_warnings(
            lambda table=table: ts.correlation_graph(table, returns="raw"),
            lambda table=table: ts.as_graph(np.cov(table.T)),
        )


def test_public_data_raise_no_doubt(data_dir):
    def correlate(name, returns="log"):
        ts.correlation_graph(ts.read_series(data_dir / "series" / name), returns=returns)

    assert not new_warnings(
        lambda: [ts.as_graph(sparse.load_npz(path)) for path in data_dir.rglob("*.npz")],
        lambda: [ts.read_graph(path) for path in (data_dir / "graphs").iterdir()],
        lambda: [ts.read_graph(path) for path in (data_dir / "bipartite").iterdir()],
        lambda: correlate("eurofxref-hist.zip"),
        lambda: correlate("prices_with_gaps.csv"),
        lambda: correlate("sp500_prices.csv"),
        lambda: correlate("rainfall_monthly.csv.gz", "raw"),
    )
