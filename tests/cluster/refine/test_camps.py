from pathlib import Path

import numpy as np
import pytest
import torch
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from torchsponge.datasets import degree_corrected_ssbm, polarized_ssbm


@pytest.mark.parametrize(
    "n, k, p, background, least",
    [(5000, 3, 0.03, 0.5, 0.9), (10000, 4, 0.02, 0.7, 0.9), (5000, 2, 0.03, 0.8, 0.7)],
)
def test_planted_camps(n, k, p, background, least):
    graph = polarized_ssbm(n, k, p, 0.1, background=background, seed=7)
    labels = ts.SPONGE(k, bystanders=True).cluster(graph)
    assert adjusted_rand_score(graph.y, labels) > least
    assert (labels[graph.y == k] == -1).double().mean() > 0.95


@pytest.mark.parametrize("generator", [ts.ssbm, degree_corrected_ssbm])
def test_few_edges_do_not_make_a_bystander(generator):
    graph = generator(2000, 3, 0.008, 0.1).largest_component()
    assert (ts.SPONGE(3, bystanders=True).cluster(graph) == -1).double().mean() < 0.02


@pytest.mark.parametrize("refine", ["auto", None])
def test_quality_is_that_of_the_members(refine, device):
    graph = polarized_ssbm(400, 3, 0.3, 0.05, weights="uniform").to(device)
    matrix = torch.nn.functional.pad(graph.to_dense(), (0, 1, 0, 1))
    result = ts.SPONGE(3, bystanders=True, refine=refine).analyze(matrix)
    assert adjusted_rand_score(graph.y.cpu(), result.labels[:-1].cpu()) > 0.95
    assert result.labels[-1] == -1 and "bystanders (-1)" in str(result)
    members = result.labels >= 0
    labels, within = result.labels[members], matrix[members][:, members]
    polarity = (within * torch.where(labels[:, None] == labels, 1, -1 / 2)).sum() / len(labels)
    assert result.quality.polarity == pytest.approx(float(polarity), rel=1e-5)
    assert torch.equal(result.quality.sizes, labels.bincount())
    assert result.to_dict()["num_bystanders"] == 401 - len(labels)


def test_opposed_series_among_unrelated_ones():
    rng = np.random.default_rng(0)
    loadings = np.repeat([1, -1, 0], [25, 15, 60])
    series = rng.normal(size=(200, 1)) * loadings + rng.normal(size=(200, 100))
    labels = ts.SPONGE(2, bystanders=True).cluster(np.corrcoef(series.T))
    assert labels.tolist() == [0] * 25 + [1] * 15 + [-1] * 60


@pytest.mark.parametrize(
    "adj",
    [
        lambda: ts.ssbm(1000, 2, 0.05, 0.5),
        lambda: ts.ssbm(300, 2, 0.2, 0.1).to_dense().abs(),
        lambda: -ts.ssbm(300, 2, 0.2, 0.1).to_dense().abs(),
    ],
)
@pytest.mark.parametrize("k", [2, "auto"])
def test_without_camps_it_says_so(adj, k):
    with pytest.warns(ts.SpongeWarning, match="no opposed camps"):
        result = ts.SPONGE(k, bystanders=True).analyze(adj())
    assert (result.labels == -1).all() and str(result).startswith("No opposed camps")
    assert result.to_dict()["quality"]["polarity"] is None and "nan" not in str(result)


def test_a_camp_is_not_made_up_to_reach_k():
    graph = polarized_ssbm(1500, 2, 0.08, 0.1)
    with pytest.warns(ts.SpongeWarning, match="Only 2 of the k=4 camps"):
        labels = ts.SPONGE(4, bystanders=True).cluster(graph)
    assert adjusted_rand_score(graph.y, labels) > 0.95


def test_automatic_k_and_batches():
    graphs = [polarized_ssbm(600, k, 0.3, 0.05, seed=k) for k in (2, 3)]
    labels = ts.SPONGE("auto", bystanders=True).cluster(ts.collate(graphs))
    for graph, found in zip(graphs, labels.chunk(2), strict=True):
        assert adjusted_rand_score(graph.y, found) > 0.95


@pytest.mark.parametrize(
    "options, message",
    [
        ({"k": 1}, "at least in twos"),
        ({"k": 2, "refine": "modularity"}, "Drop one"),
        ({"k": 2, "bystanders": "yes"}, "bystanders must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        ts.SPONGE(**{"bystanders": True, **options})


def test_unrelated_groups_among_noise_give_no_camp_of_noise():
    series = ts.read_series(Path(__file__).parents[1] / "noise_camps.csv")
    result = ts.SPONGE(3, bystanders=True).analyze(ts.correlation_graph(series, returns="raw"))
    table = result.to_frame().query("cluster >= 0")
    assert table["node"].str.startswith("mod").groupby(table["cluster"]).mean().min() > 0.7
    assert "hardly hostile" in str(result)


@pytest.mark.filterwarnings("ignore::torchsponge.SpongeWarning")
@pytest.mark.parametrize("seed", range(4))
def test_noise_is_not_picked_to_oppose_a_group(seed):
    rng, is_member = np.random.default_rng(seed), np.arange(200) < 40
    series = rng.normal(size=(100, 200)) + rng.normal(size=(100, 1)) * is_member
    assert (ts.SPONGE(2, bystanders=True).cluster(np.corrcoef(series.T)) == -1).all()
