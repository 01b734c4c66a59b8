import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from matplotlib import rc_context
from matplotlib.figure import Figure

import torchsponge as ts

# Two triangles, whose nodes alternate.
NAMES = ["$x$", r"$\bad{$", "_c", "d", "e", "f"]
SIGNS = np.where(np.add.outer(range(6), range(6)) % 2, -1.0, 1.0) - np.eye(6)
GRAPH = ts.as_graph(SIGNS, names=NAMES)


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def result():
    return ts.SPONGE(2).analyze(GRAPH)


def test_the_matrix_is_sorted_with_blue_for_positive_and_red_for_negative(ax, result):
    assert ts.plot.adjacency(GRAPH, labels=result, ax=ax) is ax
    image = ax.images[0]
    np.testing.assert_array_equal(
        image.get_array(), np.kron([[1, -1], [-1, 1]], np.ones((3, 3))) - np.eye(6)
    )
    (red, _, blue, _), (other_red, _, other_blue, _) = image.to_rgba(np.array([1.0, -1.0]))
    assert blue > red and other_red > other_blue
    assert [text.get_text() for text in ax.get_yticklabels()] == NAMES[::2] + NAMES[1::2]


def test_bins_hold_mean_weights(ax):
    graph = ts.ssbm(60, 3, 0.5, 0.1, seed=0)
    ts.plot.adjacency(graph, bins=6, ax=ax)
    expected = graph.to_dense().reshape(6, 10, 6, 10).mean(dim=(1, 3))
    np.testing.assert_allclose(ax.images[0].get_array(), expected, atol=1e-6)


def test_a_large_graph_is_never_dense(ax):
    graph = ts.ssbm(300_000, 2, 1e-6, 0, seed=0)
    image = ts.plot.adjacency(graph, labels=graph.y, ax=ax).images[0].get_array()
    assert len(image) <= 500
    assert image[:20, :20].mean() > 0 > image[:20, -20:].mean()


def test_the_spectrum_shades_its_widest_gap(ax):
    ts.plot.spectrum(ts.SPONGE.paper(2, symmetric=False).spectrum(GRAPH, count=6), used=1, ax=ax)
    assert [len(line.get_ydata()) for line in ax.lines] == [1, 5]
    gap = ax.patches[0].get_window_extent().transformed(ax.transData.inverted())
    assert (gap.y0, gap.y1) == pytest.approx((3 / 8, 6 / 5))


@pytest.mark.parametrize("dim", [1, 2, 5])
def test_the_embedding_keeps_clusters_apart(dim, ax):
    labels = torch.arange(40) % 2
    points = torch.randn(40, dim, generator=torch.Generator().manual_seed(0)) + 20 * labels[:, None]
    dots = ts.plot.embedding(points.requires_grad_(), labels=labels, ax=ax).collections[0]
    x = dots.get_offsets()[:, 0]
    assert abs(x[::2].mean() - x[1::2].mean()) > 15
    assert len(np.unique(dots.get_facecolors()[::2], axis=0)) == 1
    assert len(np.unique(dots.get_facecolors(), axis=0)) == 2


@pytest.mark.parametrize("container", [dict, pd.Series, lambda d: [d.get(n) for n in NAMES]])
def test_composition_counts_each_category(container, ax, result):
    categories = container({"e": "b", "$x$": "a", "_c": "a", "d": "b", "f": "b"})
    ts.plot.composition(result, categories=categories, ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["a", "b", "unknown"]
    heights = [[bar.get_height() for bar in bars] for bars in ax.containers]
    assert heights == [[2, 0], [1, 2], [0, 1]]


@pytest.mark.parametrize(
    "draw",
    [
        lambda result, ax: ts.plot.adjacency(GRAPH, labels=result, ax=ax),
        lambda result, ax: ts.plot.embedding(result, labels=NAMES, ax=ax),
        lambda result, ax: ts.plot.composition(result, categories=NAMES, ax=ax),
    ],
)
def test_dollar_signs_stay_text(draw, ax, result):
    picture = io.StringIO()
    with rc_context({"svg.fonttype": "none"}):
        draw(result, ax).figure.savefig(picture, format="svg")
    assert all(f">{name}</text>" in picture.getvalue() for name in NAMES[:3])


def test_without_axes_there_is_a_new_figure():
    from matplotlib import pyplot

    ax = ts.plot.spectrum([3, 1, 2])
    pyplot.close(ax.figure)
    assert ax.lines[0].get_ydata().tolist() == [1, 2, 3]


def test_bad_input(ax, result):
    with pytest.raises(ValueError, match="each of 6 nodes"):
        ts.plot.adjacency(GRAPH, labels=[0, 1], ax=ax)
    with pytest.raises(ValueError, match="each of 6 nodes"):
        ts.plot.composition(result, categories=["a"], ax=ax)
    with pytest.raises(ValueError, match="none of the nodes"):
        ts.plot.composition(result, categories={"z": "a"}, ax=ax)


def test_the_matrix_follows_the_tree_and_the_scores_mark_the_choice():
    rng, fine = np.random.default_rng(0), np.arange(80) % 4
    series = rng.normal(size=(400, 80)) + rng.normal(size=(400, 4))[:, fine]
    matrix = np.corrcoef((series + rng.normal(size=(400, 2))[:, fine % 2]).T)
    result = ts.SPONGE("auto").analyze(matrix)
    first, second = Figure().subplots(2)
    ticks = ts.plot.adjacency(matrix, labels=result, ax=first).get_xticklabels()
    assert [int(tick.get_text()) % 2 for tick in ticks] in ([0, 0, 1, 1], [1, 1, 0, 0])
    curve, chosen, *_ = ts.plot.k_scores(result, ax=second).lines
    assert tuple(curve.get_ydata()) == result.k_evidence.merits and chosen.get_xdata() == [4]
    with pytest.raises(ValueError, match='k="auto"'):
        ts.plot.k_scores(ts.SPONGE(4).analyze(matrix))


def test_the_scores_of_k_show_the_rule_that_chose(ax):
    result = ts.SPONGE("auto").analyze(ts.ssbm(60, 3, 0.5, 0.1))
    scores = {"merits": (0.1, 0.9, 1.0, 0.6), "as_good": 0.85, "alternatives": (2, 4), "fitted": 0}
    evidence = replace(result.k_evidence, **scores)
    ts.plot.k_scores(replace(result, k_evidence=evidence), ax=ax)
    assert {line.get_label(): list(line.get_xdata()) for line in ax.lines[1:]} == {
        "chosen: the smallest of those": [3],
        "also good": [4],
        "good by eigenvalues or silhouette": [2],
    }
    assert (ax.patches[0].get_y(), ax.patches[0].get_label()) == (0.85, "about as good as the best")
