"""What a user sees in `help`, in a type checker, and in a notebook."""

import inspect
import re
from html.parser import HTMLParser
from pathlib import Path
from typing import get_args

import pytest

import torchsponge as ts
from torchsponge import option_types
from torchsponge.cluster.recipe import ASSIGNMENTS, REFINEMENTS
from torchsponge.graph.meaning import MEANINGS
from torchsponge.spectral.methods import METHODS, OwnSolver
from torchsponge.support.docstrings import arguments, explanations

ROOT = Path(__file__).parents[1]
PUBLIC = {
    name: getattr(module, name)
    for module in (ts, ts.datasets, ts.plot, ts.experiments)
    for name in [*module.__all__, *["AddSPONGEEmbedding"] * (module is ts)]
}
METHODS_OF_CLASSES = {
    f"{name}.{member}": getattr(owner, member)
    for name, owner in PUBLIC.items()
    if inspect.isclass(owner)
    for member, value in vars(owner).items()
    if isinstance(value, classmethod) or inspect.isfunction(value)
    if not member.startswith(("_", "set_")) and member != "extra_repr"
}
CALLABLES = {
    name: each for name, each in (PUBLIC | METHODS_OF_CLASSES).items() if "Warning" not in name
}


@pytest.mark.parametrize("name", CALLABLES)
def test_every_argument_is_explained(name):
    target = CALLABLES[name]
    assert target.__doc__ and (">>>" in target.__doc__ or name in METHODS_OF_CLASSES)
    if "Attributes:" in target.__doc__ and "Args:" not in target.__doc__:  # a result
        public = [field for field in arguments(target) if not field.startswith("_")]
        assert all(f"\n    {field}: " in inspect.getdoc(target) for field in public)
        return
    explained = explanations(target)
    if name.endswith((".paper", ".for_clusters")):  # They pass on the options of their class.
        starred = {each.lstrip("*") for each in explained}
        assert set(inspect.signature(target).parameters) <= starred
        return
    assert list(explained) == list(arguments(target))
    for argument, default in arguments(target).items():
        assert not explained[argument].startswith("Default"), argument
        assert default is inspect.Parameter.empty or "default" in explained[argument].lower()
    for argument, parameter in inspect.signature(target).parameters.items():
        assert all(f'"{each}"' in explained[argument] for each in choices(parameter.annotation))


def choices(annotation):
    if isinstance(annotation, str):
        return {annotation} if annotation.islower() else set()
    return set().union(*map(choices, get_args(annotation)))


def test_lent_text_gets_the_borrowers_default():
    lender, borrower = (explanations(each)["sizes"] for each in (ts.ssbm, ts.datasets.uneven_ssbm))
    assert lender.endswith('Default: `"equal"`.')
    assert borrower == lender.replace('Default: `"equal"`', 'Default: `"pareto"`')
    assert "arxiv.org" in ts.SignedSpectralClustering.__doc__


def test_the_reference_has_every_public_name():
    pages = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/*.rst"))
    for name, each in PUBLIC.items():
        package = each.__module__.split(".")[1]
        assert re.search(rf"torchsponge\.{name}\b|automodule:: torchsponge\.{package}", pages)


def test_the_types_list_the_real_options():
    assert choices(option_types.Method) == {"auto", *METHODS}
    with_gradient = {name for name, each in METHODS.items() if not isinstance(each, OwnSolver)}
    assert choices(option_types.GradientMethod) == with_gradient
    assert choices(option_types.Refine) == set(REFINEMENTS) - {None}
    assert choices(option_types.Assignment) == set(ASSIGNMENTS)
    assert choices(option_types.Meaning) == set(MEANINGS) - {None}
    for typed, taker in (
        (option_types.MethodOptions, ts.SignedSpectral),
        (option_types.EmbeddingOptions, ts.SPONGEEmbedding),
        (option_types.CorrelationOptions, ts.correlation_graph),
    ):
        parameters = list(inspect.signature(taker).parameters.values())[1:]
        assert typed.__annotations__ == {each.name: each.annotation for each in parameters}


SCRIPT = """\
import torchsponge as ts
graph = ts.ssbm(60, 3, 0.5, 0.1)
result = ts.SPONGE(3, refine="modularity").analyze(graph)
ts.SPONGE.paper(3, symmetric=True, tau_pos=2).cluster(graph).tolist()
ts.SPONGEFeatures(3, learn_tau=True)
ts.plot.adjacency(graph, labels=result).set_title("sorted")
ts.plot.composition(result.labels, categories=["a", "b"])
ts.SPONG(3)  # wrong
ts.SPONGE(3, refine="modularty")  # wrong
ts.SPONGEFeatures(3, lern_tau=True)  # wrong
ts.SPONGEPairFeatures(3, 8, warm_start=True)  # wrong
ts.SPONGE.paper(3, tau=1)  # wrong
ts.SignedSpectral.paper(3, method="spong")  # wrong
ts.cluster_series(graph, model=ts.SPONGE(3), returns="logs")  # wrong
ts.plot.adjacency(graph, label=result)  # wrong
ts.plot.k_scores(graph)  # wrong
ts.datasets.uneven_ssbm(60, 3, 0.5)  # wrong
"""


def test_mypy_finds_a_users_mistakes(tmp_path, monkeypatch):
    from mypy import api

    (script := tmp_path / "script.py").write_text(SCRIPT)
    monkeypatch.chdir(ROOT)  # With the cache that `make lint` leaves, this is quick.
    report = api.run([str(script)])[0]
    found = set(map(int, re.findall(r"script.py:(\d+): error", report)))
    assert found == {i for i, line in enumerate(SCRIPT.splitlines(), 1) if "# wrong" in line}, (
        report
    )


@pytest.mark.parametrize(
    "call",
    [
        "SPONGE(k=3)",
        "SPONGE(k='auto', symmetric=True, tol=0.01, seed=2, max_k=None, unassigned=True)",
        "SignedSpectral(k=2, method='bnc', dim=4, refine='modularity', resolution=2, clip=True)",
        "SPONGEEmbedding(dim=3, learn_tau=True, symmetric=False, tau_neg=2.0, symmetrize='sum')",
        "SPONGEEmbedding(dim=3, method='bnc', solver='dense')",
    ],
)
def test_a_repr_is_the_call(call):
    assert repr(eval(f"ts.{call}")) == call


def test_the_reprs_of_models_with_parts():
    shown = repr(ts.SPONGEFeatures(3, sign_invariant=True, seed=1))
    assert "dim=3, sign_invariant=True" in shown and "SPONGEEmbedding(dim=3, seed=1)" in shown
    assert "dim=3, out_channels=8, remember=7" in repr(ts.SPONGEPairFeatures(3, 8, remember=7))
    assert "two_mode=True, seed=4" in repr(ts.SignPredictor(two_mode=True, seed=4))


def test_names_stay_text_in_a_notebook():
    names = ["<script>x</script>", "$a$ & <b>"]
    result = ts.SPONGE(2).analyze(
        [[0, 2, -1], [2, 0, -1], [-1, -1, 0]], known={0: names[0], 2: names[1]}
    )
    tags, texts, parser = set(), [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed(result._repr_html_())
    assert "table" in tags and not {"script", "b"} & tags
    first = texts.index(names[0])
    assert texts[first : first + 7] == [names[0], "2", "2", "0", "0", "2", names[1]]
    assert texts[0] == str(result).splitlines()[0]


def test_the_version_is_the_same_everywhere():
    assert f"\nversion: {ts.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {ts.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")
