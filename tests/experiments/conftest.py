import pytest

SMALL = """
repetitions = 2

[[graphs]]
n = 60
k = [2, 3]
p = 0.4
eta = [0.0, 0.3]

[[methods]]
method = "sponge"
paper = true

[[methods]]
method = "bnc"
"""


@pytest.fixture(scope="session")
def small_text():
    """A config of 16 quick runs."""
    return SMALL


@pytest.fixture
def write_config(tmp_path):
    def write(text=SMALL, name="sweep.toml"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def in_process(monkeypatch):
    """Skip the seconds that a worker takes to start. The list collects the runs that were done."""
    from torchsponge.experiments import measure, sweep

    done = []

    def run_here(runs, workers):
        cache = measure.GraphCache()
        for run in runs:
            done.append(run.number)
            yield measure.measure(run, cache)

    monkeypatch.setattr(sweep, "run_locally", run_here)
    return done
