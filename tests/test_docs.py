import re

import pytest

from cpue_core import Recipe, analyse
from cpue_core.recipe import data, filters, model
from cpue_core.recipe.section import Section
from cpue_core.simulate.papers import EXAMPLES
from tests.helpers import ROOT

PAGES = {path: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
TEXT = "\n".join(PAGES.values())


def blocks(language):
    found = re.findall(rf"```{language}\n(.*?)```", TEXT, re.DOTALL)
    assert found
    return [pytest.param(block, id=f"{language} {i}") for i, block in enumerate(found)]


@pytest.mark.parametrize("text", blocks("toml"))
def test_each_recipe_runs(text):
    assert len(analyse(EXAMPLES[0].logbook, Recipe.from_toml(text)).index) == 16


@pytest.mark.parametrize("text", blocks("python"))
def test_each_python_example_runs(text, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(text, {})
    assert "2019" in capsys.readouterr().out


def test_every_recipe_key_is_documented():
    classes = [
        c
        for module in (data, filters, model)
        for c in vars(module).values()
        if isinstance(c, type) and issubclass(c, Section)
    ]
    assert [key for section in classes for key in section.model_fields if f"`{key}" not in TEXT] == []


def test_every_link_leads_somewhere():
    links = [path.parent / link for path, text in PAGES.items() for link in re.findall(r"\]\(([^)#]+)", text)]
    assert [link for link in links if not link.exists()] == []
