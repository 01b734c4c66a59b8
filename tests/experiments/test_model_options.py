import inspect

import pytest

import torchsponge as ts
from torchsponge.experiments import run_sweep
from torchsponge.experiments.config import resolve_config
from torchsponge.experiments.grid import cells
from torchsponge.experiments.measure import build_model

GRAPHS = [{"n": 90, "k": 3, "p": 0.4, "eta": 0.02}]


def test_a_config_takes_every_option_of_the_model():
    parameters = inspect.signature(ts.SignedSpectral).parameters
    options = {key: each.default for key, each in parameters.items() if key not in ("k", "seed")}
    options |= {"init": "spectral", "min_k": 3, "min_size": 4, "max_k": False, "clip": False}
    config = resolve_config({"graphs": GRAPHS, "methods": [options]})
    assert resolve_config(config) == config
    model = build_model(cells(config["methods"])[0], k=3, seed=0)
    assert repr(model) == repr(ts.SignedSpectral(3, **options | {"max_k": None}))


def test_further_options_are_axes_and_columns(tmp_path):
    (tmp_path / "sweep.toml").write_text("""
        graphs = [{ n = 90, k = 3, p = 0.4, eta = 0.02 }]
        methods = [
            { method = "auto", auto_k = true, max_k = [2, false] },
            { method = "auto", label = "merged", init = "contraction" },
        ]
    """)
    rows = run_sweep(tmp_path / "sweep.toml", tmp_path / "out", workers=1, progress=False)
    assert rows["ari"].round().tolist() == [1, 1, 1] and rows["ari"][0] < 0.7
    assert "max_k=2 limited" in rows["warnings"][0] and rows["init"][2] == "contraction"


def test_a_method_has_no_k_of_its_own():
    with pytest.raises(ValueError, match="auto_k = true"):
        resolve_config({"graphs": GRAPHS, "methods": [{"method": "auto", "k": "auto"}]})
