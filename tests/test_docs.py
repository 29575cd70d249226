"""The code in the manual runs: each page's blocks in order, in an empty folder, with few draws."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import cace_pymc as cace
from cace_pymc.builders.base import Builder
from cace_pymc.builders.specification import Specification
from cace_pymc.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("models/**/*.md"))]


def blocks_of(page):
    return re.findall(r"^```(python|sh|toml)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page)], ids=name_of)
def test_code_runs(page, tmp_path, monkeypatch):
    full = Specification.settings

    def few_draws(*arguments, **options):
        return replace(full(*arguments, **options), draws=50, tune=50, chains=2, progressbar=False)

    monkeypatch.setattr(Specification, "settings", few_draws)
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in blocks_of(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
            continue
        if language == "toml":
            Path("plan.toml").write_text(code, "utf-8")
            continue
        for line in code.replace("\\\n", " ").splitlines():
            if line.startswith("cace-pymc "):
                assert main(shlex.split(line, comments=True)[1:]) == 0, line
    plt.close("all")


def test_the_readmes_example_passes_its_own_checks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, (code,) = {}, [code for kind, code in blocks_of(PAGES[0]) if kind == "python"]
    exec(code.partition("print(fit)")[0], names)
    assert names["fit"].diagnostics().verdict in PAGES[0].read_text("utf-8")
    assert names["fit"].diagnostics().ok
    assert not names["fit"].checks()["flagged"].any()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_public_interface_is_documented():
    api = (ROOT / "docs" / "api.md").read_text("utf-8")
    methods = [name for kind in (Builder, cace.Fit) for name in dir(kind) if name[0] != "_"]
    names = [*cace.__all__, *methods, *cace.simulate.__all__, *cace.datasets.__all__]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", api)] == []
    drawn = re.findall(
        r"^::: cace_pymc\.(\w+)", (ROOT / "docs/reference.md").read_text("utf-8"), re.M
    )
    assert sorted(drawn) == sorted(cace.__all__)
