import json
from pathlib import Path

import pytest

from torchsponge.experiments.config import load_config, resolve_config
from torchsponge.experiments.grid import cells, plan

CONFIGS = Path(__file__).parents[2] / "configs"
HEAT_MAP = '[[figures]]\nname = "a"\nkind = "heatmap"\nx = "eta"\n'
LINES = '[[figures]]\nname = "a"\nx = "eta"\n'


def seeds(config):
    return {
        (run.graph["k"], run.graph["eta"], run.repetition, run.method["method"]): run.seed
        for run in plan(load_config(config))
    }


def test_methods_share_a_graph_and_cells_do_not(write_config):
    by_run = seeds(write_config())
    assert len(by_run) == 16 and len(set(by_run.values())) == 8
    assert all(seed == by_run[(*run[:3], "bnc")] for run, seed in by_run.items())


def test_a_seed_depends_on_its_cell_alone(write_config, small_text):
    larger = (
        small_text.replace("repetitions = 2", "repetitions = 3")
        .replace("k = [2, 3]", 'sizes = "equal"\nk = [5, 3, 2]')
        .replace("[0.0, 0.3]", "[0.3, 0]")
    )
    before = seeds(write_config())
    assert before.items() < seeds(write_config(larger)).items()
    assert not set(before.values()) & set(seeds(write_config("seed = 1" + small_text)).values())


def test_resolving_writes_out_defaults_once_and_for_all(write_config, small_text):
    config = load_config(write_config(small_text + LINES))
    assert config["graphs"][0]["sizes"] == ["equal"]
    assert config["methods"][1]["regularization"] == [1.0]
    assert resolve_config(json.loads(json.dumps(config))) == config


def test_explicit_sizes_are_one_value_and_repeats_count_once(write_config, small_text):
    def sizes(text):
        config = load_config(write_config(small_text.replace("k = [2, 3]", f"k = [2, 2]\n{text}")))
        return [cell["sizes"] for cell in cells(config["graphs"]) if cell["eta"] == 0]

    assert sizes("sizes = [20, 40]") == [[20, 40]]
    assert sizes('sizes = [[20, 40], "uneven"]') == [[20, 40], "uneven"]


def test_extends_replaces_top_level_keys(write_config):
    base = load_config(write_config(name="base.toml"))
    child = load_config(write_config('extends = "base.toml"\nrepetitions = 7'))
    assert child == {**base, "repetitions": 7}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("repetitions", "repetitons", "unknown key 'repetitons'; did you mean 'repetitions'"),
        ("eta =", "etta =", r"\[\[graphs\]\] 1: unknown key 'etta'; did you mean 'eta'"),
        ("paper = true", "tau_plus = 1", r"\[\[methods\]\] 1: .*did you mean 'tau_pos'"),
        ('"bnc"', '"SPONGEsym"', "did you mean 'sponge_sym'"),
        ("n = 60", 'n = 60\ngenerator = "regular"', "did you mean 'regular_ssbm'"),
        ("n = 60", "n = 60\nexponent = 3", "unknown key 'exponent'"),
        ("n = 60", "n = 60\nseed = 3", "move it above all tables"),
        ("[[graphs]]", "[graphs]", "double brackets"),
        ("n = 60", "", "'n' is missing"),
        ("n = 60", "n = []", "empty list"),
        ("n = 60", "n = [[60]]", "a value or a list of values"),
        ("n = 60", "n = 2020-01-01", "a value or a list of values"),
        ("n = 60", "n = 60\nsizes = [[2020-01-01]]", "a value or a list of values"),
        ("n = 60", "n = 2", "k=3 clusters do not fit"),
        ("p = 0.4", "p = [0.4, 4]", "p must be a number from 0 to 1"),
        ("p = 0.4", "p = ", "cannot parse sweep.toml"),
        ("repetitions = 2", "repetitions = 0", "repetitions must be"),
        ("repetitions = 2", 'extends = "sweep.toml"', "circle"),
        ("repetitions = 2", 'extends = "gone.toml"', "cannot read gone.toml"),
        ("paper = true", "tau_neg = [1, 0]", "tau_neg"),
        ("paper = true", 'dim = "k+1"', "unknown dim"),
        ("paper = true", 'paper = "yes"', "true or false"),
        ("paper = true", "paper = true\nrefine = true", "published algorithm has no refine"),
        ("paper = true", 'label = "bnc"', "have the label 'bnc'"),
        ('"bnc"', '["bnc", "brc"]', "one name"),
    ],
)
def test_mistakes_are_named_and_located(write_config, small_text, old, new, message):
    with pytest.raises(ValueError, match=f"sweep.toml: .*{message}"):
        load_config(write_config(small_text.replace(old, new)))


@pytest.mark.parametrize(
    ("figure", "message"),
    [
        (LINES.replace("eta", "etaa"), "did you mean 'eta'"),
        (LINES.replace('"a"', '"../a"'), "file name"),
        (LINES.replace("eta", "p_out"), "not a number in every run"),
        (LINES + "log = true", "reaches 0"),
        (LINES + "where = { k = [2, 4] }", "k = 4, which no run has"),
        (LINES + 'where = { paper = true, method = "bnc" }', "no run meets all"),
        (LINES + LINES, "have the name 'a'"),
        (HEAT_MAP, "'y' is missing"),
        (HEAT_MAP + 'y = "eta"', "must be different"),
        ('[[figures]]\nname = "a"\nkind = "spectrum"', "needs eigenvalues"),
    ],
)
def test_a_figure_that_cannot_be_drawn_is_refused_first(write_config, small_text, figure, message):
    with pytest.raises(ValueError, match=message):
        load_config(write_config(small_text + figure))


@pytest.mark.parametrize("name", ["noise", "density", "uneven", "tau", "spectrum"])
def test_paper_configs_and_their_reductions(name):
    full = load_config(CONFIGS / f"{name}.toml")
    reduced = load_config(CONFIGS / "reduced" / f"{name}.toml")
    assert full["repetitions"] == 20
    for config in (full, reduced):
        assert {cell["n"] for cell in cells(config["graphs"])} == {5000 if name == "tau" else 10**4}
        own = [method["label"] for method in config["methods"] if not method["paper"]]
        assert own in ([], ["torchsponge default"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_saved_on_windows_with_a_non_breaking_space(encoding, small_text, tmp_path):
    text = f'{small_text}\n[[methods]]\nmethod = "brc"\nlabel = "τ\xa0=\xa01"\n'
    (tmp_path / "a.toml").write_text(text, encoding, newline="\r\n")
    assert load_config(tmp_path / "a.toml")["methods"][-1]["label"] == "τ\xa0=\xa01"


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16-le"])
def test_a_config_in_an_unmarked_encoding_is_told_to_be_utf8(encoding, small_text, tmp_path):
    (tmp_path / "a.toml").write_text(f"# é\n{small_text}", encoding)
    with pytest.raises(ValueError, match="save it as UTF-8"):
        load_config(tmp_path / "a.toml")
