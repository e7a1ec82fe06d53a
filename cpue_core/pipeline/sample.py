"""The records that a model can use, and why the others are set aside."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cpue_core.index.reference import needed_columns
from cpue_core.index.terms import check_term
from cpue_core.logbook.dataset import RESERVED, missing_column
from cpue_core.logbook.filter_input import shares_a_catch
from cpue_core.logbook.records import Records
from cpue_core.logbook.selection import Selection
from cpue_core.logbook.summaries import Catches
from cpue_core.recipe.data import TARGETING_COLUMNS
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.roll_up import MERGED_VESSELS
from cpue_core.support.arrays import Floats, Mask
from cpue_core.support.cache import lazy
from cpue_core.support.errors import InputError
from cpue_core.support.text import listing
from cpue_core.support.values import is_text


class Gap(NamedTuple):
    """A column that the model needs and that some records lack. Targeting lacks what it is `made_from`."""

    column: str
    as_number: bool
    made_from: tuple[str, ...] = ()


@dataclass(frozen=True)
class Sample:
    """Selected records with their catch of one species, whose rate is given for `effort_unit` units of effort."""

    selection: Selection
    species: str
    effort_unit: float

    @lazy
    def catches(self) -> Catches:
        self._require_species()
        records = self.selection.records
        is_divided = "effort" in records and not self.selection.is_rate(self.species)
        units = records.numbers("effort") / self.effort_unit if is_divided else np.ones(len(records))
        return Catches(records, self.selection.catch(self.species), units)

    def with_usable_catch(self) -> "Sample":
        self.selection.require_records()
        self._require_species()
        selection = self.selection.without_unusable_catch(self.species)
        selection.require_records()
        return replace(self, selection=replace(selection, warnings=[*selection.warnings, *self._trimming_warnings()]))

    def _require_species(self) -> None:
        if not self.species:
            known = self.selection.dataset.catch_columns
            choices = f" The catch columns are {listing(known, 20)}." if known else ""
            raise InputError(f"No species is chosen. Set model.species to a catch column.{choices}")

    def _trimming_warnings(self) -> list[str]:
        selection = self.selection
        return [
            f"A filter trims {name} by quantile, and so chooses records by the catch that is modelled. It removes most "
            "from the years with the highest or lowest catches, which flattens the index. Compare with the index "
            "without that filter."
            for name in selection.trimmed
            if shares_a_catch(selection.dataset, selection.derived, name, self.species)
        ]

    def without_gaps(self, gaps: tuple[Gap, ...]) -> "Sample":
        sample = self
        for name, as_number, made_from in gaps:
            records = sample.selection.records
            missing = np.isnan(records.numbers(name)) if as_number else records[name].isna().to_numpy()
            what = "negative catch of a targeting species" if made_from else f"unreadable {name}"
            sample = sample._without(missing, f"a missing or {what}")
        return sample

    def _without(self, unwanted: Mask, reason: str) -> "Sample":
        if not unwanted.any():
            return self
        selection = self.selection.without(unwanted, reason)
        selection.require_records()
        return replace(self, selection=selection)

    def with_column(self, name: str, values: Floats, given_for: Selection) -> "Sample":
        """Return the sample with one more column, whose values are given for a wider selection."""
        records = self.selection.records
        positions = np.searchsorted(given_for.records.rows, records.rows)
        return replace(self, selection=replace(self.selection, records=records.with_columns({name: values[positions]})))


def find_gaps(selection: Selection, recipe: Recipe) -> tuple[Gap, ...]:
    """Return the gaps in the columns that the model needs, and refuse a model that does not suit these records."""
    model = recipe.model
    records = selection.records
    selection.require_records()
    # Regions may be in the prediction grid alone.
    only_regions = {recipe.index.regions} - {*records.names, *model.covariates, "targeting"}
    needed = [name for name in needed_columns(model, recipe.index) if name not in only_regions]
    _check_roll_up(selection, recipe)
    _check_columns(records, recipe, needed)
    numeric = {name for term in model.terms if term.traits.numeric for name in term.names}
    gaps = []
    for name in sorted(needed):
        if name in TARGETING_COLUMNS:
            # The mixture does without a catch that is unknown.
            species = recipe.targeting.species if recipe.targeting and not recipe.targeting.is_mixture else ()
            if not all((selection.catch(column, "targeting.species") >= 0).all() for column in species):
                gaps.append(Gap(name, True, species))
        elif (name in numeric and is_text(records[name])) or records[name].hasnans:
            gaps.append(Gap(name, name in numeric))
    return tuple(gaps)


def _check_roll_up(selection: Selection, recipe: Recipe) -> None:
    """Refuse a model that needs what the roll-up has merged away."""
    if MERGED_VESSELS in selection.records and "vessel" in (*recipe.model.covariates, *recipe.index.cluster_columns):
        raise InputError(
            "The roll-up combines records of several vessels, so the vessel cannot be in the model or define its "
            "clusters. Add vessel to roll_up.by, or remove that use of it."
        )
    means = recipe.roll_up.means if recipe.roll_up else ()
    for term in recipe.model.terms:
        levelled = term.names if term.traits.levelled else ()
        for name in (*levelled, *term.cycles, term.by):
            if name in selection.averaged and name not in means:
                raise InputError(
                    f"The roll-up averaged {name}, but the model uses it as levels or as a cycle. List it in "
                    "roll_up.labels to take the value with the most effort, or in roll_up.by to keep its values apart."
                )


def _check_columns(records: Records, recipe: Recipe, needed: list[str]) -> None:
    model, index = recipe.model, recipe.index
    for name in needed:
        if name not in records and name not in recipe.targeting_columns:
            raise missing_column(name, "The model", records.names)
    for name in index.cluster_columns:
        if name not in records:
            raise missing_column(name, "index.cluster", records.names)
    if "effort" not in records and (model.weights == "effort" or model.presence_link == "cloglog"):
        raise missing_column("effort", "The model", records.names)
    for name in (*index.at, *index.by_cell, *index.level_weights):
        if name not in records and name not in RESERVED:
            raise missing_column(name, "The index", records.names)
    if model.species in needed:
        raise InputError(
            f"{model.species} is the catch being modelled, so it cannot also be a covariate. Remove that term."
        )
    for term in model.terms:
        if set(TARGETING_COLUMNS).isdisjoint(term.names):
            check_term(term, records)
