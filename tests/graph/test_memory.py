import numpy as np
import pytest

import torchsponge as ts
from torchsponge.linalg import memory
from torchsponge.series import build

GIB = 2**30


@pytest.mark.parametrize(
    ("own", "limits"),
    [
        ("0::/user.slice/job.scope", {"user.slice/job.scope/memory.max": GIB}),
        ("0::/a/b/c", {"a/b/c/memory.max": "max", "a/b/memory.max": 2 * GIB, "a/memory.max": GIB}),
        (
            "4:cpu:/\n3:memory:/slurm/job_1/step_0",
            {"memory/slurm/job_1/memory.limit_in_bytes": GIB},
        ),
        ("0::/outside/the/container", {"memory.max": GIB}),
    ],
    ids=["systemd", "parent", "slurm", "container"],
)
def test_the_limit_of_a_control_group_is_seen(own, limits, tmp_path, monkeypatch):
    for name, text in {"own": own, **limits}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    assert memory._host_bytes.__wrapped__() == GIB


def test_too_many_series_are_refused_before_any_is_correlated(monkeypatch):
    monkeypatch.setattr(memory, "_host_bytes", lambda: 16 * GIB)
    monkeypatch.setitem(build._CORRELATIONS, "pearson", None)
    with pytest.raises(ValueError, match="1,799,970,000 correlations.*neighbors=30"):
        ts.correlation_graph(np.random.default_rng(0).random((25, 60_000)))


@pytest.mark.parametrize("name", ts.datasets.generators.GENERATORS)
def test_a_random_graph_that_cannot_fit_is_refused_before_it_is_drawn(name, monkeypatch):
    monkeypatch.setattr(memory, "_host_bytes", lambda: GIB // 100)
    edges = "999,000" if name == "directed_ssbm" else "499,500"
    with pytest.raises(ValueError, match=f"{edges} edges needs about.*Lower n or p"):
        ts.datasets.generators.GENERATORS[name](1000, 2, 1.0, 0.1)
