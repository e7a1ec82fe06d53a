"""Renaming, reordering or adding columns gives the same CPUE, or else a doubt or a warning that names the cause."""

import numpy as np
import pandas as pd
import pytest

from cpue_core import InputError, Logbook, Recipe
from cpue_core.advice.starting.starter import start_of
from cpue_core.pipeline.preparation import Preparation
from tests.reading.logbooks import as_csv, fishery, long_form

SYNONYMS = {
    "year": ["YEAR", "Año", "yr", "survey_year"],
    "hours": ["Hours fished", "TowDur", "POTS_HAULED", "n_traps", "skates", "area_swept_km2", "horas"],
    "ling_kg": ["LING_KG", "Ling (kg)", "catch_kg", "SWO", "weight"],
    "lat": ["Latitude", "NetLat", "LATITUD", "start_lat"],
    "lon": ["Longitude", "NetLong", "LONGITUD", "start_long"],
    "species": ["Especie", "common_name", "SpecCode"],
    "catch_kg": ["peso", "Total weight", "reported_catch"],
    "set_id": ["HaulNo", "event_id", "Station"],
}


def irrelevant(random, sets):
    """Columns that belong to a set and have nothing to do with its catch. Many have headers that invite a mistake."""
    count = sets.max() + 1
    columns = {
        "EFFORT_NO": np.arange(count) % 9 + 1, "Station_no": random.integers(1, 300, count), "": np.arange(count),
        "LngtMean": random.integers(20, 60, count), "BARE": random.poisson(0.8, count) * 9,
        "depth": random.gamma(2, 80, count).round(), "hook_size": random.choice([12, 14], count),
        "year_built": random.integers(1960, 2000, count), "crew": random.integers(3, 9, count),
        "bait_kg": random.gamma(5, 3, count).round(1), "SST": random.normal(18, 2, count).round(1),
        "longline_length": random.integers(20, 90, count), "days": random.integers(1, 20, count),
        "entry_date": random.choice(["2024-03-15", "2024-04-20"], count),
        "target_species": random.choice(["SWO", "YFT"], count),
        "XQ": random.gamma(0.3, 9, count).round(), "net_width": random.uniform(10, 14, count).round(1),
        "hook": random.integers(1, 4, count), "remarks": random.choice(["calm", "rough"], count),
    }  # fmt: skip
    return {name: columns[name][sets] for name in random.choice(list(columns), random.integers(1, 7), replace=False)}


def logbook(random, is_long):
    sets = fishery(int(random.integers(1000)), 90)
    if is_long:
        sets, rows = long_form(sets)
        return (
            sets,
            rows.assign(**{axis: sets[axis].to_numpy()[rows["set_id"] - 1] for axis in ("lat", "lon")}),
            rows["set_id"] - 1,
        )
    return sets, sets.rename(columns={"work": "hours", "amount": "ling_kg"}).drop(columns="other"), sets.index


def outcome(frame, is_long):
    """Each set's year, rate and position as the starting recipe reads them, and whether anything was in doubt."""
    book = Logbook(as_csv(frame))
    start = start_of(book, Recipe.from_dict({"model": {"species": "Ling"}} if is_long else {}))
    data = Preparation(book, start.recipe)
    records = data.usable.catches.records
    found = [records.numbers(name) if name in records else None for name in ("year", "lat", "lon")]
    return [data.usable.catches.rate, *found], bool(start.doubts or start.warnings or data.table.warnings)


def is_right(found, sets):
    expected = [sets["amount"] / sets["work"], sets["year"], sets["lat"], sets["lon"]]
    return [
        got is not None and len(got) == len(sets) and np.allclose(got, want)
        for got, want in zip(found, expected, strict=True)
    ]


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize("seed", range(40))
def test_known_headers_in_any_order_among_irrelevant_columns(seed, is_long):
    random = np.random.default_rng(seed)
    sets, frame, set_of_row = logbook(random, is_long)
    frame = frame.rename(columns={header: random.choice(SYNONYMS[header]) for header in frame.columns})
    frame = frame.assign(**irrelevant(random, np.asarray(set_of_row)))
    assert all(is_right(outcome(frame[random.permutation(frame.columns)], is_long)[0], sets))


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize("seed", range(40))
def test_meaningless_headers_give_the_same_or_a_message(seed, is_long):
    random = np.random.default_rng(seed)
    sets, frame, set_of_row = logbook(random, is_long)
    renamed = random.choice(frame.columns, random.integers(1, 4), replace=False)
    frame = frame.rename(columns={header: f"v{'qwz'[i]}j" for i, header in enumerate(renamed)})
    frame = pd.concat([frame, pd.DataFrame(irrelevant(random, np.asarray(set_of_row)))], axis=1)
    try:
        found, is_said = outcome(frame[random.permutation(frame.columns)], is_long)
    except InputError as refusal:
        assert any(word in str(refusal) for word in ("columns.", "reading.", "model.species"))
        return
    # A position that was not found is in the statement of what was read, as "no position".
    assert is_said or all(right or got is None for right, got in zip(is_right(found, sets), found, strict=True))
