import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import torch
from click.testing import CliRunner
from filelock import FileLock
from sklearn.metrics import adjusted_rand_score
from threadpoolctl import threadpool_info

import torchsponge as ts
from torchsponge.cli.sweep import sweep
from torchsponge.experiments import figures, measure, read_results, run_sweep
from torchsponge.experiments.sweep import count_runs

pytestmark = pytest.mark.usefixtures("in_process")

FORMAT_1 = Path(__file__).parent / "format_1"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(figures, "save_figures", lambda *arguments: None)


def without_times(table):
    return table.drop(columns="seconds")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file()}


def test_a_row_holds_all_that_is_needed_to_repeat_its_run(write_config, out):
    table = run_sweep(write_config(), out)
    assert table["run"].tolist() == list(range(16))
    assert table["converged"].all() and table["error"].isna().all() and (table["seconds"] > 0).all()
    assert table["ari"].min() < 0.5 and table["ari"].max() == 1
    for row in table.itertuples():
        graph = ts.ssbm(row.n, row.k, row.p, row.eta, seed=row.seed)
        build = ts.SignedSpectral.paper if row.paper else ts.SignedSpectral
        labels = build(row.k, method=row.method, seed=row.seed).cluster(graph)
        assert row.ari == adjusted_rand_score(graph.y, labels)
    manifest = json.loads((out / "config.json").read_text())
    assert manifest["format_version"] == 1
    assert manifest["versions"][0]["numpy"] == np.__version__
    assert (out / "figures" / "ari.png").read_bytes().startswith(b"\x89PNG")


def test_summary_matches_pandas(write_config, out, no_figures):
    table = run_sweep(write_config(), out)
    reference = table.groupby(["k", "eta", "label"], sort=False)["ari"].agg(["mean", "sem", "size"])
    summary = pd.read_csv(out / "summary.csv")
    assert list(summary.set_index(["k", "eta", "label"]).index) == list(reference.index)
    np.testing.assert_allclose(summary[["ari_mean", "ari_sem", "runs"]], reference, atol=1e-12)


def test_eigenvalues_match_lapack(write_config, small_text, out, no_figures):
    row = run_sweep(write_config("eigenvalues = 5" + small_text), out).iloc[2]
    adjacency = ts.ssbm(row.n, row.k, row.p, row.eta, seed=row.seed).to_dense().double().numpy()
    positive, negative = adjacency.clip(min=0), (-adjacency).clip(min=0)
    degree = np.diag(abs(adjacency).sum(1))
    reference = scipy.linalg.eigvalsh(degree - positive, degree - negative)[:5]
    np.testing.assert_allclose(np.array(row.eigenvalues.split(), float), reference, atol=1e-4)


def test_dim_may_follow_k():
    method = {"label": "a", "method": "sponge", "paper": True}
    graph = ts.ssbm(40, 4, 0.5, 0.1)
    for dim, width in (("k-1", 3), ("k", 4), (2, 2)):
        assert measure.build_model({**method, "dim": dim}, 4, 0)(graph).shape == (40, width)


def test_refine_can_be_turned_off():
    method = {"method": "sponge", "paper": False, "dim": None, "refine": False}
    assert measure.build_model(method, 2, 0).refine is None


def test_other_generators_mix_in_one_sweep(write_config, small_text, out):
    polarized = '[[graphs]]\ngenerator = "polarized_ssbm"\nn = 60\nk = 2\np = 1\neta = 0\n'
    table = run_sweep(write_config(small_text + polarized + "background = 0.2"), out)
    assert table["error"].isna().all()
    assert table["background"].notna().equals(table["generator"] == "polarized_ssbm")


def test_a_run_uses_one_thread_and_gives_the_rest_back(write_config, out, monkeypatch, no_figures):
    seen, build, before = set(), measure.build_model, torch.get_num_threads()

    def spy(*arguments, **options):
        seen.update([torch.get_num_threads(), *(pool["num_threads"] for pool in threadpool_info())])
        return build(*arguments, **options)

    monkeypatch.setattr(measure, "build_model", spy)
    torch.set_num_threads(2)
    try:
        run_sweep(write_config(), out)
        assert (seen, torch.get_num_threads()) == ({1}, 2)
    finally:
        torch.set_num_threads(before)


def test_a_table_cut_at_any_place_is_completed(write_config, out, in_process, no_figures):
    whole = run_sweep(write_config(), out)
    text = (out / "results.csv").read_bytes()
    line_end = text.index(b"\n", len(text) // 2)
    for cut in (0, 10, line_end - 5, line_end, line_end + 1, line_end + 2, len(text)):
        (out / "results.csv").write_bytes(text[:cut])
        kept = max(0, text[:cut].count(b"\n") - 1)
        assert len(read_results(out)) == kept
        in_process.clear()
        resumed = run_sweep(write_config(), out)
        assert in_process == list(range(kept, 16))
        assert resumed["seconds"][:kept].equals(whole["seconds"][:kept])
        assert without_times(resumed).equals(without_times(whole))


@pytest.mark.parametrize(
    "damage", [lambda line: line + line, lambda line: line[:20] + "\n", lambda line: "9" + line]
)
def test_a_damaged_table_is_refused_and_left_alone(write_config, out, damage, no_figures):
    run_sweep(write_config(), out)
    lines = (out / "results.csv").read_text().splitlines(keepends=True)
    (out / "results.csv").write_text("".join([*lines[:3], damage(lines[3]), *lines[4:]]))
    before = contents(out)
    with pytest.raises(ValueError, match=r"line [45] of .* delete that line"):
        run_sweep(write_config(), out)
    assert contents(out) == before


@pytest.mark.parametrize(
    ("old", "new", "part"),
    [("0.3]", "0.2]", "graphs"), ("= 2\n", "= 3\n", "repetitions"), ("bnc", "brc", "methods")],
)
def test_another_config_is_refused(write_config, small_text, out, old, new, part, no_figures):
    run_sweep(write_config(), out)
    before = contents(out)
    with pytest.raises(ValueError, match=f"different config .see {part} in"):
        run_sweep(write_config(small_text.replace(old, new)), out)
    assert contents(out) == before


def test_new_figures_and_comments_need_no_run(write_config, small_text, out, in_process):
    run_sweep(write_config(), out)
    in_process.clear()
    run_sweep(write_config(small_text + '# by k\n[[figures]]\nname = "by-k"\nx = "k"'), out)
    assert in_process == [] and (out / "figures" / "by-k.png").exists()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("results.csv", "mine", "has results.csv but no config.json"),
        ("config.json", "{}", "not the config.json of a sweep"),
        ("config.json", "{", "config.json: "),
        ("config.json", '{"format_version": 2}', "format version 2.*upgrade"),
    ],
)
def test_other_files_are_never_overwritten(write_config, out, name, text, message):
    out.mkdir()
    (out / name).write_text(text)
    with pytest.raises(ValueError, match=message):
        run_sweep(write_config(), out)
    assert contents(out) == {out / name: text.encode()}


def test_two_sweeps_cannot_share_a_folder(write_config, out):
    out.mkdir()
    with FileLock(out / ".lock"), pytest.raises(ValueError, match="another sweep is running"):
        run_sweep(write_config(), out)


def test_a_failed_run_is_recorded_and_the_rest_go_on(write_config, small_text, out, in_process):
    command = [str(write_config(small_text.replace("0.4", "[0, 0.4]"))), "--out", str(out)]
    result = CliRunner().invoke(sweep, command)
    assert result.exit_code == 1 and "32 runs" in result.stderr and "16 failed" in result.stderr
    table = read_results(out)
    failed = table[table["p"] == 0]
    assert failed["error"].str.contains("no edges").all() and not failed["converged"].any()
    assert table["ari"].isna().equals(table["p"] == 0)
    assert pd.read_csv(out / "summary.csv")["failed"].sum() == 16

    in_process.clear()
    CliRunner().invoke(sweep, command)
    assert in_process == []
    CliRunner().invoke(sweep, [*command, "--retry-failed"])
    assert in_process == failed["run"].tolist() and len(read_results(out)) == 32


def test_an_unconverged_run_keeps_its_warning(write_config, small_text, out, no_figures):
    text = small_text.replace("n = 60", "n = 300").replace("repetitions = 2", "")
    text += 'label = "NA"\nsolver = "lobpcg"\nmax_iter = 1\ntol = 1e-10'
    table = run_sweep(write_config(text), out)
    hurried = table[table["label"] == "NA"]
    assert len(hurried) == 4 and not hurried["converged"].any() and hurried["ari"].notna().all()
    assert hurried["warnings"].str.contains("residual").all()


def test_dry_run_counts_and_writes_nothing(write_config, out, no_figures):
    command = [str(write_config()), "--out", str(out)]
    result = CliRunner().invoke(sweep, [*command, "--dry-run"])
    assert result.stdout == "16 runs = 4 graphs x 2 methods x 2 repetitions\n"
    assert not out.exists()
    assert "16/16" in CliRunner().invoke(sweep, command).stderr
    assert "16 done" in CliRunner().invoke(sweep, [*command, "--dry-run"]).stdout


def test_bad_options(write_config, out):
    assert "--out DIR" in CliRunner().invoke(sweep, [str(write_config())]).stderr
    with pytest.raises(ValueError, match="not both"):
        run_sweep(write_config(), out, workers=2, scheduler="tcp://127.0.0.1:1")
    with pytest.raises(ValueError, match="not a sweep folder"):
        read_results(out)


def test_a_folder_of_format_1_opens_and_resumes(out, in_process):
    """The files in format_1 stand for every user's folder: never regenerate them."""
    shutil.copytree(FORMAT_1, out)
    old = read_results(out)
    with pytest.warns(ts.SpongeWarning, match="other library versions.*0.1.0.*Defaults"):
        new = run_sweep(out / "config.json", out)
    assert in_process == [5, 6, 7] and new["ari"].notna().all()
    assert new[["seed", "ari", "seconds"]][:5].equals(old[["seed", "ari", "seconds"]])
    assert len(json.loads((out / "config.json").read_text())["versions"]) == 2


def test_a_bundled_config_is_found_by_name_unless_a_file_has_it(tmp_path, monkeypatch, small_text):
    monkeypatch.chdir(tmp_path)
    Path("quick").mkdir()
    assert count_runs("quick", None, False)[:3] == (10, 5, 3)
    assert count_runs("reduced/noise", None, False).repetitions == 2
    Path("noise").write_text(small_text)
    assert count_runs("noise", None, False).graphs < 10
    with pytest.raises(ValueError, match="neither a file nor a bundled config.*quick"):
        count_runs("quack", None, False)


def test_quick_config_shows_noise_erasing_the_clusters(write_config, out):
    quick = Path(__file__).parents[2] / "configs" / "quick.toml"
    table = run_sweep(write_config(f"extends = '{quick}'\nrepetitions = 1"), out)
    ari = table.query("k == 10 and label == 'SPONGE_sym'").set_index("eta")["ari"]
    assert ari[0.0] > 0.9 and ari[0.4] < 0.1
