import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from cpue_core import Logbook, Recipe, analyse
from cpue_core.index.change import trend
from cpue_core.recipe import computed, data, filters, lookups, model, roll_up, spatial, time
from cpue_core.recipe.section import Section
from cpue_core.simulate.papers import EXAMPLES
from cpue_core.studies import envelope
from tests.helpers import ROOT, cpue

PAGES = {
    path: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
}
TEXT = "\n".join(PAGES.values())


def blocks(language):
    found = re.findall(rf"```{language}\n(.*?)```", TEXT, re.DOTALL)
    assert found
    return [pytest.param(block, id=f"{language} {i}") for i, block in enumerate(found)]


@pytest.mark.parametrize("text", blocks("toml"))
def test_each_recipe_runs(text):
    recipe = Recipe.from_toml(text)
    if recipe.model.species:
        assert len(analyse(EXAMPLES[0].logbook, recipe).index) == 16
    else:  # one section, for files that are not here
        assert Recipe.from_toml(recipe.to_toml()) == recipe != Recipe()


@pytest.mark.parametrize("text", blocks("python"))
def test_each_python_example_runs(text, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(text, {})
    assert "2019" in capsys.readouterr().out


def test_every_recipe_key_is_documented():
    classes = [
        c
        for module in (computed, data, filters, lookups, model, roll_up, spatial, time)
        for c in vars(module).values()
        if isinstance(c, type) and issubclass(c, Section)
    ]
    assert [key for section in classes for key in section.model_fields if f"`{key}" not in TEXT] == []


def test_every_link_leads_somewhere():
    for path, text in PAGES.items():
        for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
            target = (path.parent / file).resolve() if file else path
            assert target.exists(), (path.name, file)
            if anchor:
                headings = re.findall(r"^#+ (.*)", PAGES[target], re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings], (path, anchor)


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Runs a guide's commands as they are written, and gives what they said."""
    shutil.copytree(ROOT / "data" / "guides", tmp_path / "data" / "guides")
    monkeypatch.chdir(tmp_path)

    def run(name):
        text, said = PAGES[ROOT / "docs" / "guides" / f"{name}.md"], []
        for line in "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).splitlines():
            done = cpue(*line.removeprefix("cpue ").split())
            assert done.exit_code == 0, done.stderr
            said.append(done.stderr)
        named = re.findall(r"`([\w-]+/[\w/.-]+)`", text)
        assert named
        assert [path for path in named if not (tmp_path / path).exists()] == []
        return said

    return run


def test_the_guide_to_a_first_index(follow):
    assert "so its CPUE is" in follow("first-index")[0]


def test_the_guide_to_a_moving_stock(follow):
    said = follow("moving-stock")
    assert all(check in said[1] for check in ("Space-time pattern", "Footprint"))
    truth = pd.read_csv("data/guides/moving-truth-simulated.csv").rename(columns={"SWO_kg": "index"})
    trends = [trend(table) for table in (truth, pd.read_csv("usual/index.csv"), pd.read_csv("field/index.csv"))]
    assert trends == pytest.approx([0, -0.35, 0], abs=0.05)


def test_the_guide_to_an_update(follow, monkeypatch):
    # The meeting page has its own tests. Here it need only be written, and each switch doubles its fits.
    monkeypatch.setattr(envelope, "MOST_SWITCHES", 1)
    follow("update")
    assert pd.read_csv("2019/bridge_revised.csv")["time"].tolist() == [2016]
    assert pd.read_csv("2019/bridge_new.csv")["new"].tolist() == ["vessel"]
    changes = pd.read_csv("2019/bridge_steps.csv")["largest_change"][1:]
    assert (100 * changes.abs()).round().tolist() == [14, 1, 0]


def test_the_guide_to_trips_and_temperature(follow):
    follow("trips-and-temperature")
    truth = pd.read_csv("data/guides/warming-truth-simulated.csv").rename(columns={"SWO_kg": "index"})
    index = pd.read_csv("warming/index.csv")
    assert (trend(truth), trend(index.assign(index=index["nominal"]))) == pytest.approx((0.31, -0.17), abs=0.005)
    assert trend(index) == pytest.approx(trend(truth), abs=0.05)
    held = Recipe.load("data/guides/warming.toml").to_toml().replace("density", "catchability")
    files = [path for path in Path("data/guides").glob("warming-*") if "truth" not in path.name]
    assert trend(analyse(Logbook(*files), Recipe.from_toml(held)).index) == pytest.approx(0, abs=0.05)
