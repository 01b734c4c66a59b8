import numpy as np
import pytest
from scipy.stats import sem

from torchsponge.datasets import tau_ratio_bounds
from torchsponge.experiments.config import resolve_config
from torchsponge.experiments.figures import draw
from torchsponge.experiments.grid import plan
from torchsponge.experiments.summary import gather

GRAPHS = [{"n": 100, "k": [2, 4], "p": 0.5, "eta": [0.3, 0.1]}]


def score(run):
    """A made-up ARI from which a test can tell the run."""
    parts = run.graph["eta"], run.graph["k"] / 100, run.method["tau_pos"] / 1000
    return sum(parts) + run.repetition**2 / 10


def pictures(figure, method, failed=()):
    config = resolve_config(
        {
            "repetitions": 3,
            "eigenvalues": 2,
            "graphs": GRAPHS,
            "methods": [{"label": "$A_$", "method": "sponge", "paper": True, **method}],
            "figures": [{"name": "f", **figure}],
        }
    )
    runs = plan(config)
    rows = {
        run.number: {"error": "failed"}
        if run.number in failed
        else {"ari": score(run), "converged": True, "eigenvalues": f"{run.repetition} 5"}
        for run in runs
    }
    return dict(draw(config["figures"][0], config, gather(runs, rows)))


def points(bars):
    """The x, the y and the half-length of error bars."""
    segments = np.array(bars.lines[2][0].get_segments())
    return segments[:, 0, 0], segments[:, :, 1].mean(1), np.ptp(segments[:, :, 1], axis=1) / 2


def test_lines_show_mean_and_standard_error_and_pool_no_parameter():
    figure = pictures({"x": "eta"}, {"tau_pos": [1, 2]})["f"]
    figure.draw_without_rendering()
    assert [axes.get_title() for axes in figure.axes] == ["k = 2", "k = 4"]
    assert [text.get_text()[-6:] for text in figure.legends[0].texts] == ["τ⁺ = 1", "τ⁺ = 2"]
    x, mean, error = points(figure.axes[1].containers[1])
    np.testing.assert_allclose(x, [0.1, 0.3])
    np.testing.assert_allclose(mean, x + 0.042 + np.mean([0, 0.1, 0.4]))
    np.testing.assert_allclose(error, sem([0, 0.1, 0.4]))


def test_failed_runs_are_left_out_and_counted():
    figure = pictures({"x": "eta", "where": {"k": 2}}, {}, failed=[8])["f"]
    assert points(figure.axes[0].containers[0])[1][1] == pytest.approx(0.321 + 0.05)
    assert "failed runs, left out: 1" in " ".join(figure.get_suptitle().split())


def test_spectrum_averages_each_rank():
    figure = pictures({"kind": "spectrum"}, {})["f"]
    assert len(figure.axes) == 4
    expected = [[1, 2], [1, 5], [sem([0, 1, 2]), 0]]
    np.testing.assert_allclose(points(figure.axes[0].containers[0]), expected)


@pytest.mark.parametrize(("x", "y"), [("tau_pos", "tau_neg"), ("tau_neg", "tau_pos")])
def test_heat_maps_carry_the_boundary_only_for_two_clusters(x, y):
    spec = {"kind": "heatmap", "x": x, "y": y, "log": True, "where": {"eta": 0.1}}
    drawn = pictures(spec, {"tau_pos": [10, 1, 0.1], "tau_neg": [1, 10], "dim": ["k-1", "k"]})
    panels = drawn["f"].axes[:4]
    grid = panels[0].collections[0].get_array()
    expected = np.tile(0.12 + np.array([0.1, 1, 10]) / 1000 + 0.5 / 3, (2, 1))
    np.testing.assert_allclose(grid if x == "tau_pos" else grid.T, expected)
    np.testing.assert_allclose(
        drawn["f.sem"].axes[0].collections[0].get_array(), sem([0, 0.1, 0.4])
    )
    assert [len(axes.lines) for axes in panels] == [1, 1, 0, 0]
    for axes, bound in zip(panels, tau_ratio_bounds(100, 0.1), strict=False):
        line = dict(zip((x, y), axes.lines[0].get_data(), strict=True))
        np.testing.assert_allclose(line["tau_neg"] / line["tau_pos"], bound)
