"""What a result says of its clusters: quality, tree and summary."""

import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.cluster.hierarchy import fcluster, is_valid_linkage

import torchsponge as ts
from tests import reference
from tests.reference import factor_model, noisy_blocks, same_partition


def test_the_tree_and_the_alternatives_show_the_coarser_scale():
    rng, fine = np.random.default_rng(0), np.arange(120) % 6
    series = rng.normal(size=(500, 120)) + 0.6 * rng.normal(size=(500, 6))[:, fine]
    result = ts.SPONGE("auto").analyze(
        np.corrcoef((series + rng.normal(size=(500, 2))[:, fine % 2]).T)
    )
    assert result.k == 6 and 2 in result.k_evidence.alternatives
    assert "Besides k=6, there is a coarser scale at k=2" in str(result)
    assert is_valid_linkage(result.tree) and result.tree.shape == (5, 4)
    assert same_partition(fcluster(result.tree, 2, "maxclust")[result.labels], fine % 2)


def test_a_nested_block_model_names_its_coarser_level():
    rng, fine = np.random.default_rng(0), np.arange(900) % 6
    friendly = np.where(
        fine[:, None] == fine, 0.98, np.where(fine[:, None] % 2 == fine % 2, 0.6, 0.05)
    )
    upper = np.triu(
        np.where(rng.random((900, 900)) < friendly, 1, -1) * (rng.random((900, 900)) < 0.38), 1
    )
    result = ts.SPONGE("auto").analyze(upper + upper.T)
    assert result.k == 6 and result.k_evidence.alternatives == (2,)


@pytest.mark.filterwarnings("ignore::torchsponge.SpongeWarning")
@pytest.mark.parametrize("n, k, p", [(60, 3, 0.9), (1000, 2, 0.05), (2000, 20, 0.005)])
def test_clusters_cut_from_noise_are_called_weak(n, k, p):
    noise, planted = (ts.SPONGE(k).analyze(ts.ssbm(n, k, p, eta)) for eta in (0.5, 0.02))
    assert 0 < noise.quality.over_chance < 1 and "weak" in str(noise)
    assert k == 20 or (planted.quality.over_chance > 1 and "weak" not in str(planted))


def test_the_summary_puts_findings_first_and_the_solver_last():
    lines = str(ts.SPONGE("auto").analyze(factor_model([20, 20, 20])[0])).splitlines()
    openings = [line.split()[0] for line in lines]
    assert openings[:3] == ["3", "Why", "How"] and "solver" in lines[-1]
    assert openings.index("Next:") < openings.index("Details:")


def test_anyones_labels_are_scored_as_ours():
    names = [f"n{node}" for node in range(40)]
    graph = ts.as_graph(noisy_blocks(40, 3, p=0.6, eta=0.2)[0], names=names)
    result = ts.SPONGE(3, tau_neg=2.0).analyze(graph)
    by_name = pd.Series(np.array(["a", "b", "c"])[result.labels], index=names)[::-1]
    for labels in (result.labels, 10 * result.labels.numpy() + 1, by_name, by_name.to_dict()):
        found = ts.measure_quality(graph, labels, tau_neg=2.0)
        torch.testing.assert_close(vars(found), vars(result.quality))
    part = ts.measure_quality(graph, result.labels.masked_fill(torch.arange(40) >= 30, -1))
    alone = ts.measure_quality(graph.subgraph(list(range(30))), result.labels[:30])
    assert part.violated_weight == pytest.approx(alone.violated_weight)
    assert part.modularity == pytest.approx(alone.modularity)


@pytest.mark.parametrize(
    "labels, message",
    [
        ([0, 1], "labels must have an entry for each"),
        ([0.5] * 6, "holds 0.5"),
        ([-1] * 6, "no node"),
    ],
)
def test_bad_labels(labels, message):
    with pytest.raises(ValueError, match=message):
        ts.measure_quality(reference.triangles(2), labels)


def test_quality_against_the_dense_formulas():
    matrix = noisy_blocks(40, 3, p=0.6, eta=0.2)[0]
    result = ts.SPONGE(3, tau_pos=0.5, tau_neg=2.0).analyze(matrix)
    quality, members = result.quality, np.eye(3)[result.labels]

    def objective(method):
        p, q = reference.pencil(matrix, method, 0.5, 2.0)
        return (np.diag(members.T @ p @ members) / np.diag(members.T @ q @ members)).sum()

    violated = np.where(members @ members.T > 0, matrix < 0, matrix > 0)
    assert quality.violated_edges == violated.sum() // 2
    assert quality.violated_weight == pytest.approx(np.abs(matrix[violated]).sum() / 2)
    assert quality.sponge_objective == pytest.approx(objective("sponge"))
    assert quality.bnc_objective == pytest.approx(objective("bnc"))
    for sign, name in ((1, "positive"), (-1, "negative")):
        between = members.T @ np.maximum(sign * matrix, 0) @ members
        np.testing.assert_allclose(getattr(quality, f"{name}_inside"), between.diagonal() / 2)
        outside = between.sum(1) - between.diagonal()
        np.testing.assert_allclose(getattr(quality, f"{name}_outside"), outside)
    assert str(result).startswith("3 clusters of 40 nodes") and len(str(result).splitlines()) < 12
    assert json.loads(json.dumps(result.to_dict()))["quality"]["sizes"] == quality.sizes.tolist()


@pytest.mark.parametrize("options", [{"refine": None}, {"unassigned": True}], ids=str)
def test_a_pickle_names_only_public_classes(options):
    graph, named = ts.ssbm(60, 3, 0.5, 0.05), set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("torchsponge"):
                named.add(name)
            return super().find_class(module, name)

    result = ts.SPONGE("auto", **options).analyze(graph)
    loaded = Recorder(io.BytesIO(pickle.dumps(result))).load()
    assert named == {"Clustering", "Quality", "KEvidence", "Spectrum"}
    assert torch.equal(loaded.assign(graph.to_dense()), result.labels)
