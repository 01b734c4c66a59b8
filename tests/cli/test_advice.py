"""Each remedy is followed as the message spells it, and must lead to the planted groups."""

import ast
import inspect
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from tests.cli.running import run, table_of
from torchsponge.cli import main

CASES = Path(__file__).parents[1] / "io" / "cases"
ROWS = "--rows series --returns raw"


@pytest.fixture(autouse=True)
def with_the_cases(in_a_new_folder):
    shutil.copytree(CASES, ".", dirs_exist_ok=True)


def assert_planted(arguments, truth):
    done = run(f"cluster {arguments}")
    found = table_of(done)["cluster"]
    groups = pd.read_csv(f"{truth}.truth.csv", dtype=str)
    groups = groups.set_index(groups.columns[0]).iloc[:, -1]
    assert sorted(found.index) == sorted(groups.index)
    assert adjusted_rand_score(groups[found.index], found) == 1
    return done.stderr


def advice(arguments, flag):
    """That flag with its value, from what the command says."""
    said = CliRunner().invoke(main, f"cluster {arguments}").stderr
    return re.search(rf"{flag} ('[^']*'|\S*[^\s.,;])", said)[0]


@pytest.mark.parametrize(
    "arguments, flag, truth",
    [
        (f"annotated.csv {ROWS}", "--drop", "annotated"),
        ("price_jump.csv --series", "--correlation", "prices"),
        (f"zero_gaps.csv {ROWS}", "--missing", "zero_gaps"),
        ("price_zero.csv --series", "--missing", "prices"),
        ("sentinel.csv --returns raw", "--missing", "sentinel"),
        ("zero_gaps.csv --rows series --missing 0", "--returns", "zero_gaps"),
        ("zero_gaps.csv --returns raw --missing 0", "--rows", "zero_gaps"),
        ("distance.csv", "--meaning", "variables"),
        ("precision.csv", "--meaning", "variables"),
        ("linkage_probability.csv", "--meaning", "linkage"),
        (
            "vote_codes.csv --returns raw --time rollnumber --name icpsr --value cast_code",
            "--recode",
            "vote_codes",
        ),
    ],
)
def test_a_flag_that_is_advised_mends_the_result(arguments, flag, truth):
    remedy = advice(arguments, flag)
    assert remedy not in assert_planted(f"{arguments} {remedy}", truth)


@pytest.mark.parametrize(
    "arguments, truth, said",
    [
        (f"voter_tallies.csv {ROWS}", "voters", "'group-id', 'n-comments'"),
        ("two_clocks.csv --series", "prices", "aligned by day"),
        (
            "changed_vote.csv --returns raw --time comment-id --name voter-id --value vote",
            "voters",
            "The last in the file counts",
        ),
        ("assembly.csv --returns raw", "assembly", "time 'rcid', name 'country'"),
        ("triangle_na.csv", "regions", "18 nodes"),
        ("triangle_trimmed.csv", "regions", "18 nodes"),
        ("triangle_stars.csv", "regions", "18 nodes"),
        (f"series_matrix.txt {ROWS}", "series_matrix", "30 nodes"),
        ("regions.netcc", "regions", "--member NAME"),
        ("regions.netcc --member FZ", "regions", "18 nodes"),
        ("pair_index.csv --refine violations --max-k none", "pair_index", "40 nodes"),
    ],
)
def test_files_that_need_no_help(arguments, truth, said):
    assert said in assert_planted(arguments, truth)


def test_recordings_are_told_apart_and_centred():
    said = run("cluster two_runs.tsv --returns raw").stderr
    start = int(re.search(r"observation\(s\) '(\d+)'.*subtract each one's means", said)[1])
    table = ts.read_series("two_runs.tsv")
    centred = table - table.groupby(table.index >= start).transform("mean")
    centred.to_csv("centred.csv", index=False)
    assert "Warning" not in assert_planted("centred.csv --returns raw", "regions")


def test_the_jump_names_its_series_and_day():
    said = run("cluster price_jump.csv --series").stderr
    names = re.findall(r"'(T\d+)'", said.partition("so decides")[0])
    factor, day = re.search(r"changes (\d+)-fold on (\S+)\.", said).groups()
    prices = ts.read_series("price_jump.csv")
    jumps = prices.loc[:day, names].pct_change().iloc[-1] + 1
    prices.loc[day:, names] /= jumps
    prices.to_csv("adjusted.csv")
    assert len(names) == 5 and 95 < int(factor) < 105
    assert "Warning" not in assert_planted("adjusted.csv --series", "prices")


@pytest.mark.parametrize("title", ["library", "in all, 2024"])
def test_drop_takes_observations_and_text_columns_too(title):
    table = ts.read_series("zero_gaps.csv", rows="series", missing=0)
    table.loc[title] = table.sum() / 10
    table.assign(chrom="X").rename_axis("sample").to_csv("by_times.csv")
    arguments = "by_times.csv --returns raw --drop chrom"
    said = assert_planted(f"{arguments} {advice(arguments, '--drop')}", "zero_gaps")
    assert "chrom" not in said
    assert "'nothing' to drop" in run(f"cluster {arguments},nothing", status=1).stderr


def test_a_long_table_without_titles_names_its_flags():
    votes = pd.read_csv("assembly.csv").drop(columns="country_code")
    votes["vote"] = votes["vote"].map({"yes": 1.5, "no": -1.5, "abstain": 0.0})
    votes.set_axis(["a", "b", "c"], axis=1).assign(a=lambda t: "x" + t["a"].astype(str)).iloc[
        :, [2, 0, 1]
    ].to_csv("long.csv", index=False)
    assert "--time COLUMN" in run("cluster long.csv --returns raw", status=1).stderr
    assert_planted("long.csv --returns raw --time a --name b --value c", "assembly")


def test_too_many_clusters_for_the_memory(monkeypatch):
    monkeypatch.setattr("torchsponge.linalg.memory._host_bytes", lambda: 2**25)
    run("generate -n 1200 -k 4 -o edges.csv")
    arguments = "edges.csv -k 300 --init spectral"
    said = run(f"cluster {arguments}", status=1).stderr
    run(f"cluster {arguments} {advice(arguments, '--init')}")
    run(f"cluster {arguments} -k {int(re.search(r'to under ([0-9]+)', said)[1]) - 1} --refine none")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems may ignore ulimit -v")
def test_many_series_are_sampled_under_a_limit_on_the_process():
    generator = np.random.default_rng(0)
    table = generator.normal(size=(40, 3))[:, np.arange(20_000) % 3]
    np.save("many.npy", table + 0.5 * generator.normal(size=table.shape))
    command = f"{shlex.quote(sys.executable)} -m torchsponge cluster many.npy --returns raw -k 3"
    done = subprocess.run(f"ulimit -v {3 * 2**20}; {command}", shell=True, capture_output=True)
    assert done.returncode == 0 and b"too many to correlate all pairs" in done.stderr, done.stderr


def test_every_option_that_a_message_names_exists():
    known = {parameter.name for command in main.commands.values() for parameter in command.params}
    public = [getattr(ts, name) for name in ts.__all__]
    public += [
        getattr(part, name)
        for part in (ts.plot, ts.datasets, ts.experiments)
        for name in part.__all__
    ]
    methods = [m for each in public for m in vars(each).values() if inspect.isfunction(m)]
    for each in [*public, *methods, ts.SignedSpectral.memberships]:
        if callable(each) and not (inspect.isclass(each) and issubclass(each, BaseException)):
            known |= set(inspect.signature(each).parameters)
    named = set()
    for path in Path(ts.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func) in ("warn", "ValueError"):
                texts = [c.value for c in ast.walk(node) if isinstance(c, ast.Constant)]
                named |= set(re.findall(r"(?<![\w.(])([a-z_]{2,})=", " ".join(map(str, texts))))
    assert len(named) > 40 and named - known == {"return_inverse"}  # of torch.unique


def test_drop_takes_only_what_it_names():
    options = {"rows": "series", "missing": 0}
    table = ts.read_series("zero_gaps.csv", drop=["S3", 7], **options)
    assert table.equals(ts.read_series("zero_gaps.csv", **options).drop(["S3", "S5"]))


def test_a_long_table_of_numbers_is_not_passed_as_a_few_series():
    assert "--time COLUMN" in run("cluster changed_vote.csv --returns raw").stderr
    votes = pd.read_csv("assembly.csv")
    votes["vote"] = votes["vote"].map({"yes": 1, "no": -1, "abstain": 0})
    votes.to_csv("long.csv", index=False)
    assert "--time COLUMN" in run("cluster long.csv --returns raw").stderr
    assert_planted("long.csv --returns raw --time rcid --name country --value vote", "assembly")


def test_many_votes_may_have_been_changed():
    votes = pd.read_csv("changed_vote.csv")
    pd.concat([votes[::2].assign(vote=-votes["vote"]), votes]).to_csv("many.csv", index=False)
    flags = "--returns raw --time comment-id --name voter-id --value vote"
    assert "The last in the file counts" in assert_planted(f"many.csv {flags}", "voters")


def test_flags_that_a_message_says_to_drop_or_replace():
    Path("edges.csv").write_text("source,target,sign\na,b,1\nb,c,-1\nc,d,1\nx,y,1\n")
    Path("links.csv").write_text("source,target\nx,y\n")
    Path("sources.csv").write_text("node,source\na,left\nb,left\n")
    arguments = "cluster edges.csv -k 2"
    assert "Drop it" in run(f"{arguments} --scheduler local", status=2).stderr
    said = run(f"{arguments} --must-link links.csv --largest-component", status=1).stderr
    assert "drop --largest-component" in said
    labels = table_of(run(f"{arguments} --must-link links.csv"))["cluster"]
    assert labels["x"] == labels["y"]
    said = run(f"{arguments} --sources edges.csv", status=1).stderr
    assert "a table of the nodes and their sources" in said
    labels = table_of(run(f"{arguments} --sources sources.csv"))["cluster"]
    assert labels["a"] != labels["b"]
