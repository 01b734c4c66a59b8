import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import torchsponge as ts
from tests import pages

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]


@pytest.mark.parametrize("page", list(filter(pages.examples, PAGES)), ids=lambda page: page.name)
def test_the_code_in_the_docs_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outputs = list(pages.run(page))
    assert outputs
    for shown, printed in outputs:
        assert pages.agree(shown, printed), printed


def test_outputs_agree_up_to_rounding():
    assert pages.agree("ARI 0.90\n...\n", "ARI 0.91\nand more\n")
    assert not pages.agree("ARI 0.90\n", "ARI 0.80\n") and not pages.agree("k 3", "k 4")
    assert not pages.agree(None, "SpongeWarning: unexpected")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), flags=re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages_are_short(page):
    assert len(page.read_text("utf-8").split()) <= 2500


def test_quickstart(capsys):
    runpy.run_path(str(ROOT / "examples/quickstart.py"))
    default, published = map(float, re.findall(r"\d\.\d\d", capsys.readouterr().out)[-2:])
    assert default > 0.9 > published


def test_every_public_name_loads_and_is_documented():
    manual = (ROOT / "docs/api.md").read_text("utf-8")
    for name in [*ts.__all__, "AddSPONGEEmbedding"]:
        assert getattr(ts, name).__doc__ and f"`{name}`" in manual


def test_a_missing_extra_names_its_install_command():
    script = (
        "import sys; sys.modules['torch_geometric'] = None\n"
        "from torchsponge import *\n"
        "import torchsponge; torchsponge.AddSPONGEEmbedding"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert "pip install torch-geometric" in run.stderr.splitlines()[-1]
