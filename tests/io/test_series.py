import io

import numpy as np
import pandas as pd
import pytest

from torchsponge import SpongeWarning
from torchsponge.io import read_series
from torchsponge.io.tables.bulk import BulkReader


def prices(rows=30, freq="B"):
    steps = np.random.default_rng(0).normal(0, 0.02, (rows, 3))
    dates = pd.date_range("2024-01-01", periods=rows, freq=freq, name="Date")
    table = pd.DataFrame(
        (np.exp(steps.cumsum(0)) * [9, 90, 1500]).round(2), dates, ["T", "DAY", "NA"]
    )
    table.iloc[:3, 1] = np.nan
    return table


def assert_same(found, expected):
    assert list(found) == list(expected)
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected, rtol=1e-14)


def long(table):
    return table.reset_index().melt("Date", var_name="ticker", value_name="close")


def two_level(table):
    fields = pd.concat({"Open": table + 1, "Close": table}, axis=1, names=["Price", "Ticker"])
    return fields.to_csv()


def workbook(table):
    stream = io.BytesIO()
    table.to_excel(stream, startrow=1)
    return stream.getvalue()


SAVED = {
    "clean": lambda t: t.to_csv(),
    "newest first": lambda t: t[::-1].to_csv(),
    "N/A and trailing commas": lambda t: t.to_csv(na_rep="N/A", lineterminator=",\n"),
    "german": lambda t: t.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y"),
    "thousands": lambda t: t.to_csv(float_format="{:,.2f}".format),
    "dollars": lambda t: t.to_csv(float_format="$%.2f"),
    "utf-16": lambda t: t.to_csv(sep="\t").encode("utf-16"),
    "title": lambda t: "Prices,,,\nAs of,2024-06-30,,\n\n" + t.to_csv(),
    "units": lambda t: t.to_csv().replace("\n", "\n,USD,USD,USD\n", 1),
    "date last": lambda t: t.assign(Date=t.index).to_csv(index=False),
    "row numbers": lambda t: t.reset_index().to_csv(),
    "no corner": lambda t: t.to_csv(index_label=False),
    "serial days": lambda t: t.set_axis((t.index - pd.Timestamp("1899-12-30")).days).to_csv(),
    "unix times": lambda t: t.set_axis(t.index.as_unit("s").astype("int64")).to_csv(),
    "time zone": lambda t: t.tz_localize("America/New_York").to_csv(),
    "long by series": lambda t: long(t).to_csv(index=False),
    "long by date": lambda t: long(t).sort_values("Date", kind="stable").to_csv(index=False),
    "long with more fields": lambda t: long(t).assign(volume=5).to_csv(index=False),
    "two header rows": two_level,
    "dates across": lambda t: t.T.to_csv(),
    "xlsx": workbook,
    "parquet": lambda t: t.to_parquet(),
} | {
    spelling: lambda t, spelling=spelling: t.to_csv(date_format=spelling)
    for spelling in [
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%m/%d/%y",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d %b %Y",
        "%d-%b-%y",
        "%B %d, %Y",
    ]
}


@pytest.mark.parametrize("rows", [30, 100])
@pytest.mark.parametrize("form", SAVED)
def test_a_table_as_people_save_it_equals_the_clean_one(form, rows, save):
    assert_same(read_series(save(SAVED[form](prices(rows)))), prices(rows))


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y", "%Y-%m", "%b-%y", "%m/%Y"])
def test_months(spelling, save):
    monthly = prices(freq="MS")
    assert_same(read_series(save(monthly.to_csv(date_format=spelling))), monthly)


def test_ambiguous_dates_name_the_option(save):
    path = save(prices(5).to_csv(date_format="%d/%m/%Y"))
    with pytest.raises(ValueError, match="line 3: '02/01/2024'.*date_format="):
        read_series(path)
    assert_same(read_series(path, date_format="%d/%m/%Y"), prices(5))


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("index", [True, False])
def test_without_dates_or_names(header, index, save):
    table = pd.DataFrame(prices().to_numpy()).rename(columns=str)
    assert_same(read_series(save(table.to_csv(header=header, index=index))), table)


@pytest.mark.parametrize(
    ("text", "times"),
    [
        (
            "Date,Time,a\n2024-01-01,9:00,1\n2024-01-01,10:00,2",
            ["2024-01-01 9:00", "2024-01-01 10:00"],
        ),
        ("Year,Month,a\n2020,12,1\n2021,1,2", ["2020-12-01", "2021-01-01"]),
        ("Date,ID,a\n15-May-65,1,1\n15-May-05,2,2", ["1965-05-15", "2005-05-15"]),
    ],
)
def test_times_in_parts_and_short_years(text, times, save):
    assert_same(read_series(save(text)), pd.DataFrame({"a": [1, 2]}, pd.to_datetime(times)))


def test_times_that_are_only_labels_keep_their_order(save):
    found = read_series(save("visit,a,b\nday 9,1,2\nday 10,3,4\nday 11,5,6"))
    assert list(found.index) == ["day 9", "day 10", "day 11"]


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        (prices().to_csv() + "Total,1,2,3\n", "line 32, 'Total'"),
        (prices().to_csv() + "Source: a vendor,,,\n", "line 32, 'Source"),
        (prices().to_csv() + "\nSource: a vendor\n", "line 33, 'Source"),
        (prices().assign(Remarks="checked").to_csv(), "'Remarks'"),
        (prices().iloc[[*range(30), 4]].to_csv(), "1 repeated row.*line 32"),
    ],
    ids=["total", "note", "short note", "remarks", "repeat"],
)
def test_what_is_left_out_is_reported(text, notice, save):
    with pytest.warns(SpongeWarning, match=notice):
        assert_same(read_series(save(text)), prices())


@pytest.mark.parametrize("rows", [30, 100])
@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("2025-01-01,1,about 2,3", "column 'DAY' is 'about 2'"),
        ("2025-01-01,1,#DIV/0!,3", "'#DIV/0!'"),
        ("2025-01-01,1,inf,3", "'inf'"),
        ("2025-01-01,1,2", "expected 4 fields"),
        ("2025-01-01,1,2,3,4", "expected 4 fields"),
        ("2025-02-30,1,2,3", "'2025-02-30' is not a date"),
        (",1,2,3", "date is missing"),
        ("2024-01-01,1,2,3", "appears again"),
    ],
)
def test_a_bad_row_is_reported_with_its_line(row, problem, rows, save):
    with pytest.raises(ValueError, match=f"line {rows + 2}: .*{problem}"):
        read_series(save(prices(rows).to_csv() + row + "\n2025-03-01,1,2,3"))


def test_a_long_table_with_unknown_fields_names_the_option(save):
    path = save(long(prices()).rename(columns={"close": "bid"}).assign(ask=1).to_csv(index=False))
    with pytest.raises(ValueError, match="'bid', 'ask'.*value=COLUMN"):
        read_series(path)
    assert_same(read_series(path, value="bid"), prices())


@pytest.mark.parametrize("options", [{}, {"na_rep": "N/A"}, {"sep": " ", "na_rep": "-"}])
def test_a_very_wide_table(options, save, monkeypatch):
    table = pd.concat([prices(5).add_suffix(f"_{i}") for i in range(700)], axis=1)
    text = table.to_csv(**options)
    with monkeypatch.context() as patch:
        patch.delattr(BulkReader, "_run_pandas")
        assert_same(read_series(save(text)), table)
    last = str(table.iloc[-1, -1])
    with pytest.raises(ValueError, match="line 6: .*'NA_699' is '1_0'"):
        read_series(save(text.rstrip().removesuffix(last) + "1_0"))


def test_two_series_of_one_name(save):
    with pytest.raises(ValueError, match="more than one series is named 'a'"):
        read_series(save("date,a,a\n2024-01-01,1,2\n2024-01-02,3,4"))


@pytest.mark.parametrize(
    "name",
    ["sp500_prices.csv", "prices_with_gaps.csv", "eurofxref-hist.zip", "rainfall_monthly.csv.gz"],
)
def test_public_tables_agree_with_pandas(name, data_dir):
    path = data_dir / "series" / name
    expected = pd.read_csv(path, index_col=0, parse_dates=True).sort_index()
    assert_same(read_series(path), expected.loc[:, ~expected.columns.str.startswith("Unnamed")])
