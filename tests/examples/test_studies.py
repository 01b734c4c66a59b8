import gzip
import runpy
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread

import torchsponge as ts

EXAMPLES = Path(__file__).parents[2] / "examples"
METHODS = ["SPONGE", "SPONGE_sym", "BNC", "Laplacian_sym"]

pytestmark = pytest.mark.filterwarnings("ignore::torchsponge.SpongeWarning")


@pytest.fixture
def study(tmp_path, monkeypatch, capsys):
    """Run a study. Return its table as {method: {column: value}}, and all that it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES / "studies")

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / "studies" / f"{name}.py"), run_name="__main__")
        output = capsys.readouterr().out
        lines = [line.split() for line in output.splitlines()]
        header = next(line for line in lines if line[:2] == ["k", "method"])
        rows = lines[lines.index(header) + 1 :][:4]
        table = {r[1]: dict(zip(header[2:], map(float, r[2:]), strict=True)) for r in rows}
        assert list(table) == METHODS
        assert imread(f"{name}.png").std() > 0.05
        return table, output

    return run


def test_wikipedia_reads_the_records_of_snap(study):
    graph = ts.ssbm(60, 3, 0.5, 0, seed=0)
    votes = zip(*graph.edge_index.tolist(), graph.edge_weight.tolist(), strict=True)
    records = [
        f"SRC:user {i}\nTGT:user {j}\nVOT:{w:.0f}\nRES:1\nTXT:Yes, 1\n\n" for i, j, w in votes
    ]
    Path("votes.txt.gz").write_bytes(gzip.compress("".join(records).encode()))
    table, output = study("wikipedia", "votes.txt.gz", "-k", 3)
    assert str(graph) in output
    assert [row["violated"] for row in table.values()] == [0] * 4


def test_stocks_follow_their_sectors(study, data_dir):
    prices, sectors, spy = (
        data_dir / "series" / f"{name}.csv"
        for name in ("sp500_prices", "sp500_sectors", "spy_prices")
    )
    table, _ = study("stocks", prices, sectors, "--market", spy)
    assert table["SPONGE_sym"]["ARI"] > 0.25  # Chance gives 0.


def test_rainfall_regions_are_in_one_piece(study, data_dir):
    folder = data_dir / "series"
    files = folder / "rainfall_monthly.csv.gz", folder / "rainfall_stations.csv"
    table, _ = study("rainfall", *files, "-k", 6)
    assert table["SPONGE_sym"]["contiguous"] > 0.85


def test_pegged_currencies_stay_together(study, data_dir):
    _, output = study("currencies", data_dir / "series/eurofxref-hist.zip")
    euro_blocs = [line for line in output.splitlines() if "EUR" in line]
    assert [("DKK" in line, "USD" in line) for line in euro_blocs] == [(True, False)] * 4


def test_the_pictures_of_the_manual(tmp_path):
    runpy.run_path(str(EXAMPLES / "plots.py"))["main"](tmp_path)
    assert all(imread(tmp_path / name).std() > 0.1 for name in ("hero.png", "plots.png"))
