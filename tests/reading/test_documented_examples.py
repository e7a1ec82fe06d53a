"""The examples in docs/inputs.md are read as that page says."""

import re

from cpue_core import Recipe
from tests.helpers import ROOT, prepared, text_file

PAGE = (ROOT / "docs" / "inputs.md").read_text(encoding="utf-8")
WIDE, LONG, _GRID = re.findall(r"```csv\n(.*?)```", PAGE, re.DOTALL)


def test_the_first_example_has_all_its_roles():
    dataset = prepared(text_file(WIDE)).dataset
    assert dataset.roles == {"date": "date", "vessel": "vessel", "lat": "lat", "lon": "lon", "effort": "hooks"}
    assert dataset.catch_columns == ["SWO_kg"]


def test_the_long_example_gives_two_sets_and_a_zero():
    dataset = prepared(text_file(LONG)).dataset
    assert {name: dataset.catch(name).tolist() for name in dataset.catch_columns} == {
        "Ling_kg": [30, 0],
        "Tusk_kg": [8, 12],
    }
    assert dataset.records.numbers("effort").tolist() == [2, 3]


def test_each_setting_is_a_valid_recipe():
    settings = re.findall(r"`(\w+ = .*?)`", PAGE)
    assert settings
    for setting in settings:
        assert Recipe.from_toml(f"[reading]\n{setting}") != Recipe()
