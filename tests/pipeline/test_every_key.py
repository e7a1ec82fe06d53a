"""After a change to any key of the recipe, a logbook that remembers earlier runs gives what a new one gives."""

from functools import cache
from typing import get_args, get_origin

import numpy as np
import pandas as pd
import pytest

from cpue_core import InputError, Logbook, Recipe
from cpue_core.advice.warnings.cautions import cautions
from cpue_core.diagnostics.checks import CHECKS, finding_of, outcome_of
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.run import Run
from cpue_core.recipe.section import Section
from cpue_core.support.text import word_set
from tests.helpers import YEAR, recipe, term, text_file

GEAR = term("factor", "gear")
ROLES = {"year": "year", "vessel": "vessel", "effort": "hooks", "catch": ["SWO_kg", "YFT_kg", "BET_kg"]}
BASE = recipe(YEAR, GEAR, family="lognormal", columns=ROLES)

# Other settings, without which a key is not valid or changes nothing.
TARGETING = {
    "targeting": {"method": "ratio", "species": ["SWO_kg", "YFT_kg"], "clusters": 2},
    "model.terms": [YEAR, term("factor", "targeting")],
}
BY_MONTH = {"model.terms": [YEAR, term("linear", "month")]}
BY_PLACE = {"model.terms": [YEAR, term("linear", "lon"), term("linear", "lat")]}
BY_VESSEL = {"model.terms": [YEAR, term("factor", "vessel")]}
SURFACE = {"model.terms": [YEAR, term("spatial", "lon", "lat", k=4), term("linear", "depth")], "index.method": "area"}
STAMPS = {"columns.effort_start": "start", "columns.effort_end": "end"}
SUMMED = {"derived": [{"kind": "sum", "name": "both", "columns": ["SWO_kg", "BET_kg"]}], "model.species": "both"}
ROLLED = {"roll_up.by": ["vessel", "gear"], "model.terms": [YEAR, term("linear", "depth"), term("linear", "count")]}
TWEEDIE = {"model.family": "tweedie", "model.power": 1.5}

# Each key's new value, and the settings that the runs before and after the change share.
CHANGES = {
    "format": (1, {}),
    "redacted": (True, {}),
    "reading.sheet": ("Sets", {}),
    "reading.encoding": ("latin-1", {}),
    "reading.separator": (";", {}),
    "reading.decimal": (",", {}),
    "reading.header_row": (2, {}),
    "reading.short_rows": ("skip", {}),
    "reading.missing_values": (["900"], {}),
    "reading.literal_values": (["NA"], {}),
    "reading.keep_case": (True, {}),
    "reading.same_columns": ({"gear": "rig"}, {}),
    "reading.files": ("join", {}),
    "reading.layout": ("long", {}),
    "reading.species_column": ("gear", {}),
    "reading.amount_column": ("depth", {}),
    "reading.set_key": ("vessel", {}),
    "reading.repeated_species": ("sum", {}),
    "reading.date_order": ("mdy", {}),
    "reading.time_zone": ("Nowhere", {}),
    "reading.lat_side": ("N", BY_PLACE),
    "reading.lon_side": ("W", BY_PLACE),
    "reading.stray_positions": ("real", {}),
    "reading.zero_position": ("real", BY_PLACE),
    "reading.overlap": ("keep-last", {}),
    "reading.effort_type": ("a", {"columns.effort_type": "gear", "reading.effort_type": "b", "model.terms": [YEAR]}),
    "reading.blank_catch": ("zero", {}),
    "reading.absent_species": ({"SWO_kg": "zero"}, {}),
    "reading.blank_vessel": ("unknown", BY_VESSEL),
    "reading.sampling": ("survey", {}),
    "reading.vessel_names": ({"Boat 1": "Boat 2"}, BY_VESSEL),
    "reading.total_rows": ("keep", {}),
    "reading.packed_positions": ("minutes", BY_PLACE),
    "lookups": ([{"file": "absent.csv", "on": ["year"]}], {}),
    "time.year_starts": (7, {}),
    "time.year_column": ("fishing", {"time.year_starts": 7}),
    "roll_up.by": (["vessel", "gear"], {}),
    "roll_up.sums": (["depth"], ROLLED),
    "roll_up.means": (["bait_code"], ROLLED | {"model.terms": [YEAR, term("linear", "bait_code")]}),
    "roll_up.labels": (["depth"], ROLLED),
    "roll_up.effort_by": (["vessel", "hooks"], ROLLED),
    "index.grid_crs": ("35S", {}),
    "columns.rectangle": ("absent", {}),
    "columns.date": ("absent", {}),
    "columns.year": ("", {}),
    "columns.month": ("count", BY_MONTH),
    "columns.day": ("absent", {}),
    "columns.quarter": ("count", {"model.terms": [term("factor", "year_quarter")]}),
    "columns.vessel": ("", {}),
    "columns.trip": ("count", {"model.terms": [YEAR, term("random", "trip")], "columns.trip": "month"}),
    "columns.flag": ("gear", {}),
    "columns.lat": ("count", BY_PLACE),
    "columns.lon": ("count", BY_PLACE),
    "columns.lat_minutes": ("count", BY_PLACE),
    "columns.lon_minutes": ("count", BY_PLACE),
    "columns.lat_hemisphere": ("side", BY_PLACE),
    "columns.lon_hemisphere": ("gear", BY_PLACE),
    "columns.effort": ("depth", {}),
    "columns.effort_type": ("gear", {}),
    "columns.effort_multiplier": ("count", {}),
    "columns.effort_start": ("end", STAMPS),
    "columns.effort_end": ("start", STAMPS),
    "columns.catch": (["SWO_kg", "absent"], {}),
    "columns.rates": (["SWO_kg"], {}),
    "derived": ([{"kind": "sum", "name": "both", "columns": ["SWO_kg", "YFT_kg"]}], SUMMED),
    "filters": ([{"kind": "drop", "column": "vessel", "values": ["Boat 1"]}], {}),
    "targeting.method": ("ward", TARGETING),
    "targeting.species": (["SWO_kg", "depth"], TARGETING),
    "targeting.clusters": (3, TARGETING),
    "model.species": ("YFT_kg", {}),
    "model.family": ("gamma", {}),
    "model.power": (1.7, TWEEDIE),
    "model.response": ("catch", TWEEDIE),
    "model.effort_unit": (1, {}),
    "model.presence_link": ("cloglog", {"model.family": "binomial"}),
    "model.weights": ("effort", {}),
    "model.weight_cell_size": (2, {"model.weights": "cell-time"}),
    "model.terms": ([YEAR], {}),
    "index.method": ("lsmeans", {}),
    "index.at": ({"gear": "b"}, {}),
    "index.cell_size": (5, SURFACE),
    "index.errors": ("robust", {}),
    "index.cluster": ("count", {"index.errors": "robust"}),
    "index.min_cell_years": (2, SURFACE),
    "index.by_cell": (["depth"], SURFACE),
    "index.regions": ("gear", SURFACE),
    "index.grid": ("cells.csv", {}),
    "index.level_weights": ({"gear": {"a": 1, "b": 9}}, {"index.method": "lsmeans"}),
    "index.average_over": (["gear"], {}),
    "index.trips": ("mean", {"model.terms": [YEAR, term("random", "vessel", "year")]}),
    "export.name": ("Longline", {}),
    "export.fleet": (2, {}),
    "export.first_year": (2000, {}),
    "export.last_year": (2020, {}),
    "export.scaled": (True, {}),
    "export.confidential": (False, {}),
    "export.min_vessels": (6, {}),
    "export.max_vessel_share": (0.3, {}),
    "export.added_cv": (0.1, {}),
    "export.min_cv": (0.2, {}),
    "export.title": ("Swordfish", {}),
    "export.authors": ("A. Author", {}),
    "export.affiliation": ("An institute", {}),
    "export.document": ("SCRS/1", {}),
    "export.species_names": ({"SWO_kg": "espadon"}, {}),
    "export.switches": ([GEAR], {}),
    "export.places": (["gear"], {}),
    "several.species": (["YFT_kg"], {}),
    "several.by": ("gear", {}),
}
# The keys that have nothing to act on in one tidy CSV file, or in these results.
NO_EFFECT = word_set(
    "format reading.sheet reading.decimal reading.short_rows reading.same_columns reading.repeated_species "
    "reading.date_order reading.time_zone reading.stray_positions reading.overlap reading.blank_catch "
    "reading.absent_species reading.sampling reading.encoding reading.total_rows index.grid_crs"
)
# One function remembers every check, so the quick ones stand for all.
QUICK_CHECKS = [check for check in CHECKS if check.name in ("Thin years", "Footprint", "Dominant vessel")]


def keys_of(section, prefix=""):
    """The dotted path of every key. A list of tables, such as the filters, is one key."""
    for name, field in section.model_fields.items():
        kinds = (field.annotation, *get_args(field.annotation)[:1])
        inner = next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Section)), None)
        if inner and not prefix and get_origin(field.annotation) is not tuple:
            yield from keys_of(inner, f"{name}.")
        else:
            yield prefix + name


@cache
def logbook_file():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "year": random.integers(2010, 2013, 90),
            "month": random.integers(1, 13, 90),
            "vessel": random.choice([f"Boat {number}" for number in range(5)], 90),
            "lon": random.integers(60, 66, 90) + 0.5,
            "lat": random.integers(-20, -15, 90) + 0.5,
            "hooks": random.choice([900, 1000, 1500], 90),
            "gear": random.choice(["a", "b"], 90, p=[0.7, 0.3]),
            "depth": random.uniform(20, 80, 90).round(1),
            "count": random.integers(1, 5, 90),
            "SWO_kg": random.gamma(2, 20, 90).round(1) * (random.random(90) < 0.9),
            "YFT_kg": random.gamma(2, 20, 90).round(1),
            "BET_kg": random.gamma(2, 20, 90).round(1),
            "bait_code": np.arange(90) % 4,
            "side": "N",
            "start": "06:00",
            "end": "11:00",
        }
    )
    frame.loc[0, "vessel"] = None
    frame.loc[1, "gear"] = "A"
    frame.loc[2, "gear"] = "NA"
    frame.loc[3, ["lon", "lat"]] = 0
    return text_file(frame.to_csv(index=False))


@pytest.fixture(scope="module")
def used_logbook():
    return Logbook(logbook_file())


def changed(settings, changes):
    return settings.with_values({tuple(key.split(".")): value for key, value in changes.items()})


@remembered
def gate_settings(run):
    """What a remembered function sees of the gate. The keys of [export] that the gate reads must be in its key."""
    export = run.recipe.export
    return run.gate.rule, run.gate.places, export.places if run.data.confidential else ()


def outcome(logbook, settings, confidential):
    try:
        run = Run(logbook, settings, confidential)
    except InputError as error:
        return {"refusal": str(error)}
    return {
        "index": run.result.table.to_csv(),
        "statement": run.result.statement,
        "deviance": run.deviance.to_csv(),
        "warnings": cautions(run),
        "checks": [finding_of(run, check) for check in QUICK_CHECKS],
        "data steps": run.sample.selection.step_table().to_csv(),
        "gate": gate_settings(run),
    }


def outcomes(logbook, settings):
    return [outcome(logbook, settings, confidential) for confidential in (False, True)]


@pytest.mark.parametrize("key", list(keys_of(Recipe)))
def test_a_change_to_a_key_gives_what_a_cold_run_gives(key, used_logbook):
    assert key in CHANGES, f"Give {key} a value in CHANGES."
    value, shared = CHANGES[key]
    before = changed(BASE, shared)
    after = changed(before, {key: value})
    earlier = outcomes(used_logbook, before)
    warm = outcomes(used_logbook, after)
    assert warm == outcomes(Logbook(logbook_file()), after)
    assert "index" in earlier[0]
    assert warm != earlier or key in NO_EFFECT or key.startswith(("export.", "several.")), "The value changes nothing."


def test_the_slow_checks_follow_the_recipe_too(used_logbook):
    def findings(logbook, settings):
        run = Run(logbook, settings, confidential=True)
        return [outcome_of(run, check) for check in CHECKS]

    earlier = findings(used_logbook, BASE)
    after = changed(BASE, {"model.species": "YFT_kg", "export.min_vessels": 4})
    assert findings(used_logbook, after) == findings(Logbook(logbook_file()), after) != earlier
