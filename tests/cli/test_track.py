import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import torchsponge as ts
from tests.track.test_tracking import START, factor_prices, planted
from torchsponge.cli import main


def run(*arguments):
    return CliRunner().invoke(main, ["track", *arguments])


def test_the_windows_of_a_table():
    prices = factor_prices(np.arange(30) % 3, np.arange(30) // 10, 120, seed=0).add_prefix("s")
    prices.rename_axis("date").to_csv("prices.csv")
    options = "--window 60 --step 30 -k 3 --adjust beta --events events.csv --plot flows.png"
    done = run("prices.csv", *options.split())
    assert done.exit_code == 0, done.stderr
    expected = ts.track_clusters(prices, model=ts.SPONGE(3), window=60, step=30, adjust="beta")
    table = pd.read_csv(io.StringIO(done.stdout)).pivot(
        index="time", columns="node", values="cluster"
    )
    np.testing.assert_array_equal(table[prices.columns], expected.labels)
    assert str(expected) in done.stderr and Path("flows.png").stat().st_size
    assert pd.read_csv("events.csv")["kind"].tolist() == expected.events["kind"].tolist() != []


def test_a_file_for_each_year_whose_ids_are_matched():
    stages = {2020: "." + START[1:], 2021: "a" * 18 + "d" * 12 + START[30:]}
    for year, stage in stages.items():
        matrix = planted(stage, year, names=["newcomer", *map(str, range(1, 72))])
        edges = matrix.rename_axis(index="source", columns="target").stack().rename("weight")
        edges[edges != 0].to_csv(f"{year}.csv")
    done = run("2020.csv", "2021.csv", "--events", "events.csv", "-o", "out.csv")
    assert done.exit_code == 0, done.stderr
    assert Path("events.csv").read_text() == "time,kind,before,after,nodes\n2021,split,0,0 3,12\n"
    assert pd.read_csv("out.csv").groupby("time").size().tolist() == [71, 72]


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("a.csv", "give --window"),
        ("a.csv b.csv --window 5", "cut up one table"),
        ("a.csv a.csv", "given twice"),
        ("a.csv --window 5 --weight w", "--weight is for graph files"),
        ("a.csv b.csv --events a.csv", "overwritten"),
        ("a.csv b.csv --persistence 2", "from 0 to 1"),
        ("a.csv missing.csv -k 2", "missing.csv"),
    ],
)
def test_mistakes(arguments, message):
    for name in "ab":
        planted(START, 0).to_csv(f"{name}.csv")
    done = run(*arguments.split())
    assert done.exit_code and message in done.stderr and not done.stdout


def test_a_name_that_promises_json_is_refused(tmp_path):
    for command in ("track a.csv b.csv -o", "track a.csv b.csv --events", "embed a.csv -o"):
        run = CliRunner().invoke(main, [*command.split(), str(tmp_path / "x.json")])
        assert run.exit_code == 2 and "End its name in .csv" in run.stderr
