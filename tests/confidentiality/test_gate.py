"""The rule, subtraction, and names in free text."""

import re

import numpy as np
import pandas as pd
import pytest

from cpue_core.figures.explore import cell_map, one_year
from cpue_core.figures.gated import gated
from tests.confidentiality.planted import planted
from tests.helpers import ROOT, protected_data


def fished(*rows):
    """Each row is a year, a longitude, and the vessels that fished there, with a record for each letter."""
    records = [(year, lon, vessel) for year, lon, vessels in rows for vessel in vessels]
    return pd.DataFrame(records, columns=["year", "lon", "vessel"]).assign(lat=-30.5, hooks=1000, SWO_kg=10.0)


def shown(frame, by_year=False, **export):
    data = protected_data(frame, export=export)
    return gated(cell_map(data, "catch", 1.0, by_year), data.gate).marks


def test_a_lone_cell_takes_the_smallest_other_with_it():
    frame = fished((2020, 60.5, "AABBCCDD"), (2020, 61.5, "BCD"), (2020, 62.5, "ABCDD"), (2020, 63.5, "A"))
    assert shown(frame)["lon"].tolist() == [60.5, 62.5]
    assert shown(frame, min_vessels=4)["lon"].tolist() == [60.5, 62.5]
    assert shown(frame, min_vessels=5).empty
    # Hidden cells that have three vessels between them need no other.
    assert shown(pd.concat([frame, fished((2020, 64.5, "BC"))]))["lon"].tolist() == [60.5, 61.5, 62.5]


def test_a_dominant_vessel_hides_a_cell_only_under_that_rule():
    frame = fished((2020, 60.5, "ABC"), (2020, 61.5, "ABCD"), (2020, 62.5, "ABCDE"))
    frame.loc[0, "SWO_kg"] = 130.0
    assert len(shown(frame)) == 3
    assert shown(frame, max_vessel_share=0.85)["lon"].tolist() == [62.5]


@pytest.mark.parametrize("seed", range(8))
def test_no_total_less_what_is_shown_rests_on_few_vessels(seed):
    random = np.random.default_rng(seed)
    rows = zip(
        random.integers(2018, 2022, 300),
        random.geometric(0.15, 300) + 59.5,
        random.choice(list("ABCDEF"), 300),
        strict=True,
    )
    frame = fished(*rows)
    cells, yearly = shown(frame), shown(frame, by_year=True)
    rest = frame[
        ~pd.MultiIndex.from_frame(frame[["year", "lon"]]).isin(pd.MultiIndex.from_frame(yearly[["year", "lon"]]))
    ]
    assert 0 < len(rest) < len(frame)
    assert set(yearly["lon"]) <= set(cells["lon"])
    assert yearly["vessels"].min() >= 3
    assert frame[~frame["lon"].isin(cells["lon"])]["vessel"].nunique() >= 3
    assert rest.groupby("year")["vessel"].nunique().min() >= 3
    assert (rest[rest["lon"].isin(cells["lon"])].groupby("lon")["vessel"].nunique() >= 3).all()


def test_one_year_of_a_map_takes_no_extent_from_hidden_cells():
    data = protected_data(planted())
    figure = gated(one_year(cell_map(data, "catch", 5.0, True), 2010), data.gate)
    assert 0 < len(figure.marks) < len(figure.frame_of)
    assert figure.frame_of["lon"].max() < 76


def test_names_are_found_in_any_spelling_and_prose_is_left_alone():
    frame = fished((2020, 60.5, ["Best Catch", "Index", "48213", "12"]))
    gate = protected_data(frame).gate
    code = gate.book.codes("vessel")
    for text, expected in (
        ("BEST-CATCH2020 and best_catch.csv", f"{code['Best Catch']}2020 and {code['Best Catch']}.csv"),
        ("The index of “12” is 0.48213 in 12 cells", f"The index of “{code['12']}” is 0.48213 in 12 cells"),
        ("Trip 48213 had the best catch.", f"Trip {code['48213']} had the best catch."),
    ):
        assert gate.text(text) == expected


@pytest.mark.parametrize(
    ("call", "allowed"),
    [
        # The Data page shows the first rows only without protection, and the picker draws a map that has passed.
        (r"\bst\.(dataframe|table|data_editor|\w+_chart|image|download_button)\(", "display quality_panel cell_picker"),
        (r"\bconfidential_csv\(|\.to_csv\(", "tables columns run_folder export quality_panel"),
        (r"\bReleased\(", "gate"),
        (r"\bUNPROTECTED\b", "gate preparation"),
    ],
)
def test_there_is_no_new_way_around_the_gate(call, allowed):
    paths = [path for folder in ("cpue_core", "pages") for path in (ROOT / folder).rglob("*.py")]
    sources = {path: path.read_text(encoding="utf-8") for path in paths if "simulate" not in path.parts}
    assert {path.stem for path, source in sources.items() if re.search(call, source)} == set(allowed.split())
