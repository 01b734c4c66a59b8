"""Tables of votes, answers and measurements, whose rows or columns have no dates."""

import numpy as np
import pandas as pd
import pytest

import torchsponge as ts
from torchsponge.io import read_series

WORDS = {1: "Yea", -1: "Nay", 0: "Abstain"}


def votes(members=8, count=12):
    """A column for each member."""
    values = np.random.default_rng(0).choice(
        [1, -1, 0, np.nan], (count, members), p=[0.4, 0.4, 0.1, 0.1]
    )
    return pd.DataFrame(values, [f"v{i}" for i in range(count)], [f"M{i}" for i in range(members)])


def worded(table):
    return table.map(lambda value: WORDS.get(value, "Not Voting"))


def assert_same(found, expected):
    assert list(found) == list(expected)
    np.testing.assert_array_equal(found, expected)


BY_ROWS = {
    "named corner": lambda t: t.T.to_csv(index_label="name"),
    "empty corner": lambda t: t.T.to_csv(na_rep="NA"),
    "R": lambda t: t.T.to_csv(index_label=False, sep=" ", na_rep="NA"),
    "no header": lambda t: t.T.to_csv(header=False),
    "numbered votes": lambda t: t.reset_index(drop=True).T.to_csv(index_label="who"),
    "ids of votes": lambda t: t.set_axis(range(900, 900 + 7 * len(t), 7)).T.to_csv(index_label="x"),
    "names last": lambda t: t.T.assign(member=t.columns).to_csv(index=False),
    "title": lambda t: "Roll calls\n\n" + t.T.to_csv(sep=";", decimal=","),
    "words": lambda t: worded(t).T.to_csv(),
    "words without a header": lambda t: worded(t).T.to_csv(header=False),
    "words among numbers": lambda t: (
        t.astype(object).replace(0, "abstain").T.to_csv(na_rep="absent")
    ),
    "parquet": lambda t: t.T.to_parquet(),
}


@pytest.mark.parametrize("members", [8, 70])
@pytest.mark.parametrize("form", BY_ROWS)
def test_a_row_for_each_member(form, members, save):
    table = votes(members)
    assert_same(read_series(save(BY_ROWS[form](table)), rows="series"), table)


@pytest.mark.parametrize("spell", [worded, pd.DataFrame.copy])
def test_columns_that_describe_the_members_are_left_out_aloud(spell, save):
    table = spell(votes()).T.rename_axis("name").reset_index()
    table.insert(0, "icpsr", range(500, 508))
    table.insert(2, "district", [1, 1, 0, 1, 2, 1, 1, 0])
    table.insert(3, "party", list("DDRRDDRR"))
    table.insert(4, "age", [50, 61, 50, 44, 70, 38, 59, 61])
    path = save(table.to_csv(index=False))
    with pytest.warns(ts.SpongeWarning, match="'icpsr', 'district', 'party', 'age'"):
        assert_same(read_series(path, rows="series"), votes())
    with pytest.warns(ts.SpongeWarning, match="'name'"):
        assert list(read_series(path, rows="series", name="icpsr"))[:2] == ["500", "501"]


def test_names_after_many_columns_and_rows_without_names(save):
    table = votes(8, 70)
    path = save(table.T.assign(who=table.columns).to_csv(index=False))
    assert_same(read_series(path, rows="series"), table)
    with pytest.warns(ts.SpongeWarning, match="'party'"):
        found = read_series(
            save(table.T.assign(party=list("DR") * 4).to_csv(index=False)), rows="series"
        )
    assert_same(found, table.set_axis(list("01234567"), axis=1))


def test_numbered_genes_keep_their_ids_and_a_total_is_no_gene(save):
    text = "GeneID,s1,s2,s3\n7157,0.5,1.5,2\n0672,3,1,0.25\n"
    assert list(read_series(save(text), rows="series")) == ["7157", "0672"]
    with pytest.warns(ts.SpongeWarning, match="line 4, 'Total'"):
        found = read_series(save("gene,a,b,c\np,1,2,3\nq,3,1,0\nTotal,4,3,3"), rows="series")
    assert list(found) == ["p", "q"]


BY_COLUMNS = {
    "words": lambda t: worded(t).to_csv(index_label="vote"),
    "words alone": lambda t: worded(t).to_csv(index=False),
    "unknown title above ids": lambda t: t.set_axis(range(88, 100)).to_csv(index_label="Abst"),
    "respondents": lambda t: t.set_axis(np.arange(12) ** 2).to_csv(index_label="respondent_id"),
}


@pytest.mark.parametrize("form", BY_COLUMNS)
def test_a_column_for_each_member(form, save):
    assert_same(read_series(save(BY_COLUMNS[form](votes()))), votes())


def test_a_row_for_each_vote_cast(save):
    long = worded(votes()).rename_axis("bill").reset_index().melt("bill", value_name="cast")
    path = save(long.to_csv(index=False))
    assert_same(read_series(path, time="bill", name="variable"), votes())


@pytest.mark.parametrize("ids", [[101, 205, 317], [2, 3, 5], [10107, 14593, 11850]])
def test_ids_above_values_are_a_header(ids, save):
    for table in (votes(3), pd.DataFrame(np.random.default_rng(0).normal(0, 0.1, (30, 3)))):
        table = table.set_axis(list(map(str, ids)), axis=1).round(3).fillna(0)
        assert_same(read_series(save(table.to_csv(index=False, float_format="%g"))), table)


def test_whole_numbers_that_may_be_either_are_pointed_out(save):
    path = save("100,50\n100.5,49.5\n99.5,50.5\n101.5,51.5")
    with pytest.warns(ts.SpongeWarning, match="line 1 was read as data.*header=True"):
        assert len(read_series(path)) == 4
    assert len(read_series(path, header=False)) == 4
    assert list(read_series(path, header=True)) == ["100", "50"]


@pytest.mark.parametrize(
    ("text", "options", "problem"),
    [
        ("who,a,b,c\np,yes,no,no\nq,no,paired,no\nr,no,no,yes", {}, "line 3.*'b' is 'paired'"),
        ("who,a,b,c\np,y,A,n\nq,n,A,y\nr,n,y,y", {}, "line 2.*'b' is 'A'"),
        ("who,a,b,c\np,1,2,3\np,3,2,1", {}, "named 'p'.*name=COLUMN"),
        ("who,a,b,c\np,1,2,3\nq,3,x,1\nr,1,1,2", {}, "line 3.*'b' is 'x'"),
        ("who,a,b,c\np,1,2,3", {"value": "a"}, "leave out"),
    ],
)
def test_faults(text, options, problem, save):
    with pytest.raises(ValueError, match=problem):
        read_series(save(text), rows="series", **options)


def test_returns_of_ratings_are_pointed_out():
    ratings = np.random.default_rng(0).integers(1, 6, (40, 5))
    with pytest.warns(ts.SpongeWarning, match='ratings.*returns="raw"'):
        ts.correlation_graph(ratings)
