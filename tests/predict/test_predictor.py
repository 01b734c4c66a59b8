import io
from pathlib import Path

import pandas as pd
import pytest
import torch
from click.testing import CliRunner
from sklearn.metrics import roc_auc_score

import torchsponge as ts
from benchmarks import link_signs
from torchsponge.cli import main
from torchsponge.predict.evidence import describe_pairs, gather_evidence


def ratings(n=300, p=0.1, seed=0):
    """Directed: u likes v if they share a cluster, and a tenth of the raters say the opposite."""
    generator = torch.Generator().manual_seed(seed)
    index = (torch.rand(n, n, generator=generator) < p).fill_diagonal_(False).nonzero().T
    chance = torch.where((index[0] % 3 == index[1] % 3) != (index[0] % 10 == 0), 0.9, 0.1)
    return index, 2 * torch.bernoulli(chance, generator=generator) - 1, chance


INDEX, SIGN, CHANCE = ratings()
SEEN, HIDDEN = ts.hide_edges(INDEX, 0.2, torch.Generator().manual_seed(0), directed=True)


@pytest.fixture(scope="module")
def model():
    return ts.SignPredictor(dim=6).fit(INDEX[:, SEEN], SIGN[SEEN], 301)


def test_it_nears_the_true_chances_and_is_calibrated(model):
    found, positive = model.predict_proba(INDEX[:, HIDDEN]), SIGN[HIDDEN] > 0
    assert roc_auc_score(positive, found) > roc_auc_score(positive, CHANCE[HIDDEN]) - 0.03
    assert link_signs.calibration_error(found.numpy(), positive.numpy()) < 0.04


def test_directions_matter_only_if_directed(model):
    pairs = torch.tensor([[10, 13], [13, 10]])  # They share a cluster, and 10 says the opposite.
    first, second = model.predict_proba(pairs).tolist()
    assert first < 0.5 < second
    graph = ts.ssbm(200, 4, 0.15, 0.1)
    undirected = ts.SignPredictor(directed=False, dim=4).fit(graph.edge_index, graph.edge_weight)
    everyone = torch.triu_indices(200, 200, 1)
    found = undirected.predict_proba(everyone)
    assert torch.equal(found, undirected.predict_proba(everyone.flip(0)))
    assert roc_auc_score(graph.y[everyone[0]] == graph.y[everyone[1]], found) > 0.97


def test_a_node_that_it_never_saw_gets_the_base_rate(model):
    found = model.predict_proba([[300, 999, 5000, 1], [999, 300, 6000, 999]])
    assert found[0] == found[1] == found[2]
    assert (found - (SIGN > 0).float().mean()).abs().max() < 0.2


def test_it_learns_nothing_from_noise():
    noise = ratings(seed=1)[1][
        torch.randint(5000, SIGN.shape, generator=torch.Generator().manual_seed(2))
    ]
    fitted = ts.SignPredictor(dim=6).fit(INDEX[:, SEEN], noise[SEEN])
    assert fitted.predict_proba(INDEX[:, HIDDEN]).std() < 0.06


def test_a_fit_is_seeded_shows_progress_and_leaves_global_state_alone(capsys):
    index, sign, _ = ratings(40, 0.3)
    state = torch.get_rng_state()
    with torch.no_grad():
        runs = [
            ts.SignPredictor(dim=3, seed=s, progress=True).fit(index, sign)(index)
            for s in (0, 0, 1)
        ]
    assert torch.equal(runs[0], runs[1]) and not torch.equal(runs[0], runs[2])
    assert torch.equal(state, torch.get_rng_state()) and "training" in capsys.readouterr().err


def test_it_saves_and_loads_as_plain_tensors(model):
    torch.save(model.state_dict(), file := io.BytesIO())
    stored = torch.load(io.BytesIO(file.getvalue()), weights_only=True)
    loaded = ts.SignPredictor(dim=6)
    loaded.load_state_dict(stored)
    assert torch.equal(loaded.predict_proba(INDEX), model.predict_proba(INDEX))
    with pytest.raises(ValueError, match=r"SignPredictor\(True, dim=6\)"):
        ts.SignPredictor(directed=False).load_state_dict(stored)


def test_common_neighbours_against_matrix_products(monkeypatch):
    monkeypatch.setattr("torchsponge.predict.evidence._NEIGHBOURS_AT_ONCE", 1000)
    index, sign, _ = ratings(40, 0.3)
    dense, pairs = (
        torch.zeros(41, 41).index_put_(tuple(index), sign),
        torch.ones(41, 41).nonzero().T,
    )
    ties = torch.stack([dense > 0, dense.T > 0, dense < 0, dense.T < 0]).float()
    found = describe_pairs(gather_evidence(index, sign, 40, 0, True, 0), pairs, True).local[:, -16:]
    torch.testing.assert_close(
        found, torch.einsum("auw,bvw->uvab", ties, ties).reshape(-1, 16).log1p()
    )


def test_bad_input(model):
    graph = ts.ssbm(12, 2, 0.9, 0.0)
    with pytest.warns(ts.SpongeWarning, match="directed=False"):
        tiny = ts.SignPredictor(dim=2).fit(graph.edge_index, graph.edge_weight)
    assert tiny.predict_proba(graph.edge_index).max() < 0.99
    with pytest.raises(ValueError, match="0 negative"):
        ts.SignPredictor().fit(INDEX, SIGN.abs())
    with pytest.raises(ValueError, match="not been trained"):
        ts.SignPredictor().predict_proba([[0], [1]])
    with pytest.raises(ValueError, match="shape"):
        model.predict_proba([[0, 1]])


def test_it_fits_a_graph_after_being_built_in_inference_mode():
    graph = ts.ssbm(90, 3, 0.3, 0.05)
    with torch.inference_mode():
        built = ts.SignPredictor(dim=3)
    # A graph lists each pair both ways, which must not teach the model to copy the reverse edge.
    everyone = torch.triu_indices(90, 90, 1)
    found = built.fit(graph).predict_proba(everyone)
    assert roc_auc_score(graph.y[everyone[0]] == graph.y[everyone[1]], found) > 0.97
    assert torch.equal(built.fit(graph.to_networkx()).predict_proba(everyone), found)


def test_bitcoin_alpha(data_dir):
    index, sign, n = link_signs.load(data_dir, *link_signs.GRAPHS["alpha"])
    seen, hidden = ts.hide_edges(index, 0.2, torch.Generator().manual_seed(0), directed=True)
    found = ts.SignPredictor().fit(index[:, seen], sign[seen], n).predict_proba(index[:, hidden])
    assert roc_auc_score(sign[hidden] > 0, found) > 0.95


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    index, sign, _ = ratings(90, 0.3)
    rows = (f"n{u},n{v},{s:.0f}\n" for u, v, s in zip(*index.tolist(), sign.tolist(), strict=True))
    Path("edges.csv").write_text("from,to,sign\n" + "".join(rows))
    return lambda command: CliRunner().invoke(main, f"predict {command}", catch_exceptions=False)


def test_the_command_predicts_by_name_and_evaluates(run):
    Path("pairs.csv").write_text("note;Target;Source\nx;n4;n1\nx;n5;n1\nx;n1;new\n")
    result = run("edges.csv --pairs pairs.csv")
    table = pd.read_csv(io.StringIO(result.stdout))
    assert table["source"].tolist() == ["n1", "n1", "new"] and "'new'" in result.stderr
    assert table["probability"][0] > table["probability"][2] > table["probability"][1]
    scores = pd.read_csv(io.StringIO(run("edges.csv --evaluate").stdout), index_col="model")
    assert list(scores) == ["AUC", "macro-F1", "balanced accuracy"]
    assert (scores.loc["SignPredictor"] > scores.loc["degrees alone"] + 0.1).all()


def test_the_command_does_not_let_a_mirrored_edge_give_its_sign_away(run):
    ts.ssbm(60, 2, 0.5, 0.5).to_pandas().to_csv("noise.csv")
    result = run("noise.csv --evaluate")
    assert (
        "as undirected" in result.stderr
        and pd.read_csv(io.StringIO(result.stdout))["AUC"].max() < 0.65
    )


def test_the_commands_errors(run):
    Path("pairs.csv").write_text("Ann,Bob\n")
    assert "--pairs FILE, --evaluate" in run("edges.csv").stderr
    assert "but the nodes are" in run("edges.csv --pairs pairs.csv").stderr
