"""The units of a logbook's catch, effort and index, in words."""

import numpy as np

from cpue_core.logbook.lineage import effort_formula
from cpue_core.pipeline.preparation import Preparation
from cpue_core.reading.roles.effort_headers import effort_kind
from cpue_core.reading.species import species_of
from cpue_core.support.values import known_numbers


def catch_unit(data: Preparation) -> str:
    species = data.recipe.model.species
    if species.lower().endswith("_c") and any("WCPFC" in how for _, _, how in data.table.described):
        return "t"
    return {"number": "fish", "kg": "kg", "t": "t", "lb": "lb"}.get(species_of(species).unit or "", species)


def effort_name(data: Preparation) -> str:
    records, dataset = data.selection.records, data.dataset
    if "effort_multiplier" in dataset.roles or (dataset.recognised.stamps and "effort" in dataset.roles):
        return "units of effort"
    if formula := effort_formula(dataset, data.recipe.derived):
        # Its name may mention hooks, but what it counts is no longer the hooks that were set.
        return f"units of {formula.name}"
    kind = "hours" if dataset.recognised.stamps else effort_kind(dataset.roles.get("effort", ""))
    if "effort_type" in records and len(records.levels("effort_type")) == 1:
        return str(records.levels("effort_type")[0]).lower()
    # A few "hooks" a set are hundreds or thousands of them, and the file does not say which.
    scaled = kind == "hooks" and len(records) and np.median(known_numbers(records["effort"])) < 50
    return "units of effort" if kind == "effort" or scaled else kind


def rate_unit(data: Preparation) -> str:
    if data.selection.is_rate(data.recipe.model.species):
        return data.recipe.model.species
    if "effort" not in data.dataset.records:
        return f"{catch_unit(data)} per record"
    unit = data.recipe.model.effort_unit
    effort = effort_name(data)
    if unit == 1:
        one = effort.replace("units", "unit", 1) if effort.startswith("units of ") else effort.removesuffix("s")
        return f"{catch_unit(data)} per {one}"
    return f"{catch_unit(data)} per {unit:,.10g} {effort}"


def index_unit(data: Preparation) -> str:
    return "share of records with a catch" if data.recipe.model.traits.presence_only else rate_unit(data)
