"""What a covariate stands for, which decides whether the index should be standardized for it.

Catchability is to be taken out of the index. Density is what the index measures, and effort is its denominator.
A term for either would take up part of the trend.
"""

from contextlib import suppress
from enum import Enum

import numpy as np
import pandas as pd

from cpue_core.advice.terms import vocabulary
from cpue_core.confidentiality.labels import is_attribute
from cpue_core.index.averaging import is_place
from cpue_core.logbook.formula import column_named
from cpue_core.logbook.layers import CATCHABILITY, Layers
from cpue_core.logbook.lineage import derived_catches, effort_parts, inputs_of, written_sources
from cpue_core.logbook.summaries import has_positions, natural_cell_size
from cpue_core.pipeline.preparation import Preparation
from cpue_core.reading.roles.effort_headers import effort_header
from cpue_core.recipe.computed import Experience, Formula, FromDate, MoonPhase
from cpue_core.recipe.data import TARGETING_COLUMNS, TARGETING_EFFECT, Bins, MadeFromPosition, VesselMeanYear
from cpue_core.recipe.time_steps import TIME_STEPS
from cpue_core.support.arrays import group_mean
from cpue_core.support.errors import InputError
from cpue_core.support.text import word_set, words
from cpue_core.support.values import is_numeric

MOST_EXPLAINED = 0.6  # of the variance of the ranks


class Role(Enum):
    CATCHABILITY = "catchability"
    SEASON = "season"
    PLACE = "place"
    DENSITY = "density"
    EFFORT = "effort"
    OF_THE_CATCH = "of the catch"
    UNKNOWN = "unknown"


# A name takes the first role that has one of its words, so that "hook depth" is gear and "bottom depth" is not.
_WORDS = {
    Role.OF_THE_CATCH: word_set("sex sexo maturity fate condition fork share rating success wage wages pay bonus"),
    Role.CATCHABILITY: vocabulary.GEAR | vocabulary.MOON | vocabulary.TIME_OF_DAY | vocabulary.FLEET,
    Role.DENSITY: vocabulary.OCEAN,
    Role.SEASON: vocabulary.SEASON,
    # The sea floor does not change with the years, so it cannot carry the stock's trend as temperature can.
    Role.PLACE: vocabulary.AREA | vocabulary.SEA_FLOOR,
}
_OF_THE_GEAR = word_set("fishing set setting pesca peche")


def role_by_name(name: str) -> Role | None:
    """Return the role that the words of a header give, or None if they say nothing."""
    parts = set(words(name))
    if parts & vocabulary.TEMPERATURE:
        return Role.DENSITY  # even when it is measured at the gear
    if parts & vocabulary.DEPTH and parts & _OF_THE_GEAR:
        return Role.CATCHABILITY
    return next((role for role, role_words in _WORDS.items() if role_words & parts), None)


def role_of(data: Preparation, name: str) -> Role:
    """Return a column's role, which for a layer is the declared one.

    A column of labels whose name says nothing is a place, or else is taken for gear.
    """
    records = data.selection.records
    rule = next((rule for rule in data.recipe.derived if rule.name == name), None)
    if name in effort_parts(data.dataset, data.recipe.derived):
        return Role.EFFORT
    if name in derived_catches(data.dataset, data.recipe.derived):
        return Role.OF_THE_CATCH
    if rule and (declared := Layers(data.dataset, data.recipe.derived).role(name)):
        return Role.CATCHABILITY if declared == CATCHABILITY else Role.DENSITY
    if isinstance(rule, Formula):
        return _role_of_formula(data, rule)
    if isinstance(rule, FromDate):
        return Role.CATCHABILITY if isinstance(rule, MoonPhase) else Role.SEASON
    if isinstance(rule, Experience):
        return Role.UNKNOWN  # it rises with the years, so no starting model takes it unasked
    if isinstance(rule, Bins):
        return role_of(data, rule.column)
    if isinstance(rule, VesselMeanYear) or name in TARGETING_COLUMNS:
        return Role.CATCHABILITY
    if isinstance(rule, MadeFromPosition) or name in ("lon", "lat"):
        return Role.PLACE
    if name in TIME_STEPS:
        return Role.UNKNOWN
    if name == "effort" or (is_numeric(records[name]) and effort_header(name)):
        return Role.EFFORT
    if role := role_by_name(name):
        return role
    if is_numeric(records[name]):
        is_vessel_length = vocabulary.LENGTH.intersection(words(name)) and is_attribute(records, name)
        return Role.CATCHABILITY if is_vessel_length else Role.UNKNOWN
    if has_positions(records) and is_place(records, name, natural_cell_size(records)):
        return Role.PLACE
    return Role.OF_THE_CATCH if _describes_success(data, name) else Role.CATCHABILITY


def _role_of_formula(data: Preparation, rule: Formula) -> Role:
    """Return the role that a formula takes from its columns. A name cannot make a catch or a density into gear."""
    columns = {column_named(data.dataset, name) for name in inputs_of(rule)} & set(data.selection.records.names)
    roles = {role_of(data, name) for name in columns - {rule.name}}
    if inherited := next((role for role in (Role.OF_THE_CATCH, Role.DENSITY) if role in roles), None):
        return inherited
    if len(roles) == 1 and (len(columns) == 1 or Role.EFFORT not in roles):
        return roles.pop()
    return role_by_name(rule.name) or Role.UNKNOWN


def _describes_success(data: Preparation, name: str) -> bool:
    """Whether a label explains more of the trips' catch rates within a year than a gear plausibly could."""
    catches = data.usable.catches
    records = catches.records
    trip = data.dataset.trip_column(records)
    groups = first = np.arange(len(records))
    if trip:
        groups, first = records.groups([trip, name])
    ranks = pd.Series(group_mean(groups, catches.rate)).groupby(records.codes("year")[first]).rank(pct=True).to_numpy()
    labels = records.codes(name)[first] + 1
    has_few_levels = labels.max() <= len(labels) / 20
    return bool(has_few_levels and group_mean(labels, ranks)[labels].var() > MOST_EXPLAINED * ranks.var())


def is_advisable(data: Preparation, names: tuple[str, ...]) -> bool:
    """Whether a term on these columns may be advised. The others can still be switched on, as sensitivities."""
    if TARGETING_EFFECT in names:
        with suppress(InputError):
            return data.mixture is not None and data.mixture.has_trade_off
    # Experience starts at zero for the whole fleet and rises with the years, so it would take up the trend.
    counted = {rule.name for rule in data.recipe.derived if isinstance(rule, Experience)}
    if any(counted & {name, *written_sources(data.recipe.derived, name)} for name in names):
        return False
    return all(role_of(data, name) not in (Role.DENSITY, Role.EFFORT, Role.OF_THE_CATCH) for name in names)
