import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import torch
from click.testing import CliRunner
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

import torchsponge as ts
from benchmarks import two_mode
from torchsponge.cli import main
from torchsponge.predict import factors

GENERATOR = torch.Generator().manual_seed(0)
LOGITS = 4 * torch.randn(40, 2, generator=GENERATOR) @ torch.randn(2, 90, generator=GENERATOR)
VOTES = 2 * torch.bernoulli(LOGITS.sigmoid(), generator=GENERATOR) - 1
IS_CAST = torch.rand(VOTES.shape, generator=GENERATOR) < 0.5
CAST, MISSED = IS_CAST.nonzero().T, (~IS_CAST).nonzero().T
BEST = roc_auc_score(VOTES[~IS_CAST], LOGITS[~IS_CAST])


def predictor(**options):
    return ts.SignPredictor(two_mode=True, dim=3, **options)


@pytest.fixture(scope="module")
def model():
    return predictor().fit(CAST, VOTES[IS_CAST], (40, 90))


def test_it_nears_the_true_chances_and_saves_its_kind(model):
    chances = model.predict_proba(MISSED)
    assert roc_auc_score(VOTES[~IS_CAST], chances) > BEST - 0.03
    strangers = model.predict_proba([[40, 500], [90, 91]])
    assert strangers[0] == strangers[1] and 0.3 < strangers[0] < 0.7
    loaded = predictor()
    loaded.load_state_dict(model.state_dict())
    assert torch.equal(loaded.predict_proba(MISSED), chances)
    with pytest.raises(ValueError, match=r"SignPredictor\(two_mode=True, dim=3\)"):
        ts.SignPredictor(dim=3).load_state_dict(model.state_dict())


def test_a_matrix_with_gaps_is_the_same_edges(model):
    matrices = pd.DataFrame(VOTES.where(IS_CAST, torch.nan)), sp.csr_array(VOTES * IS_CAST)
    for matrix in matrices:
        assert torch.equal(predictor().fit(matrix)(MISSED), model(MISSED))


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: predictor().fit(CAST), "signs are missing"),
        (lambda: predictor().fit(ts.ssbm(30, 2, 0.5, 0.1)), "two kinds of node"),
        (lambda: predictor().fit(CAST, VOTES[IS_CAST], (90, 40)), r"need \[40, 90\]"),
        (lambda: ts.SignPredictor().fit(CAST, VOTES[IS_CAST], (40, 90)), "two_mode=True"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_factorization_finds_the_rank_and_its_doubt_is_that_of_sampling():
    fitted = factors.fit_factors(CAST, VOTES[IS_CAST], 90, torch.Generator().manual_seed(0))
    chances = factors.factor_logits(fitted, MISSED).sigmoid()
    assert roc_auc_score(VOTES[~IS_CAST], chances) > BEST - 0.03
    strength = (fitted[0, 0, :40].square().mean(0) * fitted[0, 1].square().mean(0))[3:].sort()[0]
    assert strength[-2] > 10 * strength[-3]
    means, variances = torch.stack(
        [fitted[:, side, end[:50]] for side, end in enumerate(MISSED)], 1
    )
    draws = means + variances.sqrt() * torch.randn(4000, *means.shape, generator=GENERATOR)
    assert (draws.prod(1).sum(2).sigmoid().mean(0) - chances[:50]).abs().max() < 0.04


@pytest.mark.parametrize("name, auc, balanced", [("senate", 0.92, 0.8), ("bonanza", 0.75, 0.66)])
def test_public_data(data_dir, name, auc, balanced):
    train, (pairs, sign) = (two_mode.load(data_dir, name, part) for part in ("training", "testing"))
    chances = ts.SignPredictor(two_mode=True).fit(*train).predict_proba(pairs)
    assert roc_auc_score(sign > 0, chances) > auc
    assert balanced_accuracy_score(sign > 0, chances > (train[1] > 0).float().mean()) > balanced


def test_the_command_keeps_the_two_sides_apart(tmp_path, monkeypatch):
    def run(arguments):
        return CliRunner().invoke(main, f"predict {arguments}", catch_exceptions=False)

    monkeypatch.chdir(tmp_path)
    edges = pd.DataFrame({"member": CAST[0], "bill": CAST[1], "vote": VOTES[IS_CAST]})
    edges.to_csv("votes.csv", index=False)
    Path("asked.csv").write_text(
        "bill,member\n" + "".join(f"{v},{u}\n" for u, v in MISSED.T) + "3,80"
    )
    result = run("votes.csv --two-mode --pairs asked.csv")
    chances = pd.read_csv(io.StringIO(result.stdout))["probability"][:-1]
    assert roc_auc_score(VOTES[~IS_CAST], chances) > BEST - 0.03
    assert "40 sources to 90 targets" in result.stderr and "self-loop" not in result.stderr
    assert "no edges on that side: '80'" in result.stderr

    edges.assign(bill="b" + edges["bill"].astype(str)).to_csv("named.csv", index=False)
    Path("swapped.csv").write_text("b1,2\n")
    assert "Swap the two columns" in run("named.csv --two-mode --pairs swapped.csv").stderr
    np.save("square.npy", VOTES[:, :40])
    assert "a row for each edge" in run("square.npy --two-mode --evaluate").stderr
