"""A recipe applied to a logbook, up to the records that its model fits."""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from typing import Self, TypeVar, TypeVarTuple

from cpue_core.confidentiality.codebook import Codebook, ColumnCodes
from cpue_core.confidentiality.gate import UNPROTECTED, Gate
from cpue_core.confidentiality.labels import places_of
from cpue_core.confidentiality.redaction import Scrubber, redacted, withheld_values
from cpue_core.index.reference import needed_columns
from cpue_core.logbook.computed import rules_for_effort
from cpue_core.logbook.dataset import Dataset, missing_column
from cpue_core.logbook.lineage import derived_catches
from cpue_core.logbook.records import Records
from cpue_core.logbook.selection import Selection
from cpue_core.logbook.summaries import Catches
from cpue_core.pipeline.memory import Stage, remembered
from cpue_core.pipeline.protection import Protection, rule_of
from cpue_core.pipeline.resolve import resolved
from cpue_core.pipeline.sample import Sample, find_gaps
from cpue_core.pipeline.stages import Caught, Coded, Complete, Files, Filtered, Identified, Targeted
from cpue_core.pipeline.targeting_species import mixture_species
from cpue_core.reading.layouts.arrange import Layout, Stacks
from cpue_core.reading.logbook import Logbook, file_settings, sources
from cpue_core.reading.roles.assignment import HeaderScope
from cpue_core.reading.roles.effort_headers import effort_header
from cpue_core.reading.table import Table
from cpue_core.recipe.data import TARGETING_COLUMNS
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.model import Export
from cpue_core.support.cache import Key, lazy
from cpue_core.support.errors import InputError
from cpue_core.targeting.mixture.result import MixtureResult, TargetingEffect
from cpue_core.targeting.tactics import Tactics

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")


class Preparation(Stage):
    """The stages of `stages.py` under one recipe. Each is worked out when it is first read.

    With `confidential`, everything from the `selection` on is coded. `starting` says that the recipe is only what has
    been settled so far, on the way to a starting recipe.
    """

    def __init__(self, logbook: Logbook, recipe: Recipe, confidential: bool = False, starting: bool = False) -> None:
        recipe.require_unredacted()
        super().__init__(logbook)
        self.given = recipe
        self.confidential = confidential
        self.header_scope = HeaderScope.ANY if starting else _header_scope(recipe)
        self.files = Files(logbook, file_settings(recipe.reading), recipe.side_files)

    @lazy
    def real_recipe(self) -> Recipe:
        """The `given` recipe as it runs on this logbook, with its real values."""
        return resolved(self.given, self.dataset)

    @lazy
    def recipe(self) -> Recipe:
        """The same, as it may be shown."""
        return redacted(self.real_recipe, self.codebook, self.protection.coded) if self.protection else self.real_recipe

    @lazy
    def identified(self) -> Identified:
        reading, columns = self.given.reading, self.given.columns
        species = tuple(filter(None, [self.given.model.species, *(columns.catch or ())]))
        effort_rules = rules_for_effort(self.given)
        # A long table must still find its own effort, which a computed one is made from.
        layout = self.files.layout(
            columns.changed(effort=None) if effort_rules else columns, species, self.header_scope
        )
        steps = self.given.lookups, self.given.time, effort_rules
        return Identified(self.logbook, self.files, layout, reading, columns, self.header_scope, *steps)

    @lazy
    def filtered(self) -> Filtered:
        recipe = self.real_recipe
        species = recipe.model.species if recipe.roll_up else ""
        return Filtered(self.logbook, self.identified, recipe.derived, recipe.filters, recipe.roll_up, species)

    @lazy
    def coded(self) -> Coded:
        return Coded(self.logbook, self.filtered, self.protection)

    @lazy
    def caught(self) -> Caught:
        return Caught(self.logbook, self.coded, self.recipe.model.species, self.recipe.model.effort_unit)

    @lazy
    def targeted(self) -> Targeted:
        if self.recipe.targeting is None:
            raise missing_column("targeting", "The model", [])
        return Targeted(self.logbook, self.caught, self.recipe.targeting, mixture_species(self.recipe))

    @lazy
    def complete(self) -> Complete:
        gaps = find_gaps(self.selection, self.recipe)
        return Complete(self.logbook, self.caught, gaps, self.targeted if self.uses_tactics else None)

    @property
    def stacks(self) -> Stacks:
        return self.files.stacks

    @property
    def layout(self) -> Layout:
        return self.identified.layout

    @lazy
    def table(self) -> Table:
        return self.identified.table

    @property
    def dataset(self) -> Dataset:
        return self.identified.dataset

    @property
    def real_selection(self) -> Selection:
        return self.filtered.selection

    @property
    def real_records(self) -> Records:
        """Those that pass the filters, or all of them while the recipe has a fault."""
        with suppress(InputError):
            return self.filtered.records
        return self.dataset.records

    @property
    def codebook(self) -> Codebook:
        return self.coded.codebook

    @property
    def selection(self) -> Selection:
        return self.coded.selection

    @property
    def usable(self) -> Sample:
        return self.caught.sample

    @property
    def mixture(self) -> MixtureResult | None:
        return self.targeted.mixture if self.recipe.targeting else None

    @property
    def targeting_effect(self) -> TargetingEffect | None:
        return self.targeted.effect if self.recipe.targeting else None

    @property
    def tactics(self) -> Tactics:
        return self.targeted.tactics

    @property
    def sample(self) -> Sample:
        return self.complete.sample

    @property
    def uses_tactics(self) -> bool:
        return not set(TARGETING_COLUMNS).isdisjoint(needed_columns(self.recipe.model, self.recipe.index))

    @lazy
    def species(self) -> tuple[str, ...]:
        """The columns that can be modelled."""
        derived = derived_catches(self.dataset, self.recipe.derived)
        return tuple(dict.fromkeys([*self.dataset.catch_columns, *derived, *filter(None, [self.recipe.model.species])]))

    def summary(
        self, function: Callable[[Catches, *Arguments], T], *arguments: *Arguments, targeting: bool = False
    ) -> T:
        """Return a function of the usable catches, remembered. With `targeting`, the records have their tactics."""
        return _summary(self.targeted if targeting else self.caught, function, *arguments)

    @lazy
    def protection(self) -> Protection | None:
        """Later stages depend on this and not on the model, so a change of model does not code the records again."""
        return self.filtered.protection(self.real_recipe) if self.confidential else None

    def codes_of(self, name: str) -> ColumnCodes:
        return self.filtered.codes_of(name, rule_of(self.given))

    @lazy
    def gate(self) -> Gate:
        if self.protection is None:
            return UNPROTECTED
        scrubber = _scrubber(self.coded, tuple(withheld_values(self.real_recipe, self.codebook)))
        places = places_of(self.real_recipe, self.real_records)
        columns = frozenset([*self.real_records.names, *places])
        return Gate(self.protection.rule, self.codebook, scrubber, lambda: self.usable.catches, places, columns)

    @lazy
    def key(self) -> Key:
        return self._key(self.confidential)

    @lazy
    def key_without_protection(self) -> Key:
        return self._key(False)

    def _key(self, confidential: bool) -> Key:
        recipes = [without_outputs(recipe, confidential) for recipe in (self.given, self.real_recipe)]
        return Key((*recipes, confidential, self.header_scope))

    def as_keyed(self) -> Self:
        data = copy(self)
        data.given = without_outputs(self.given, self.confidential)
        data.real_recipe = without_outputs(self.real_recipe, self.confidential)
        data.recipe = without_outputs(self.recipe, self.confidential)
        return data


def without_outputs(recipe: Recipe, confidential: bool) -> Recipe:
    """Return a recipe without `[several]` and `[export]`, which change no result of one run.

    The keys of `[export]` that the gate reads are kept under protection.
    """
    export = recipe.export.without_presentation() if confidential else Export()
    return recipe.model_copy(update={"export": export, "several": None})


@remembered(keep=64)
def _summary(stage: Caught | Targeted, function: Callable[[Catches, *Arguments], T], *arguments: *Arguments) -> T:
    return function(stage.sample.catches, *arguments)


@remembered(keep=4)
def _scrubber(coded: Coded, withheld: tuple[str, ...]) -> Scrubber:
    """A column identifies if most of its levels are coded. The trips that we number are no secret of the logbook's."""
    dataset, codebook = coded.filtered.identified.dataset, coded.codebook
    in_files = set(dataset.names.values())
    identifying = [name for name, codes in codebook.columns.items() if name in in_files and codes.is_coded.mean() > 0.5]
    files = [*(source.name for source in sources(coded.logbook)), *(name for name, _, _ in dataset.table.described)]
    return Scrubber(codebook, identifying, withheld, [*dataset.names, *coded.filtered.records.names], files)


def _header_scope(recipe: Recipe) -> HeaderScope:
    """Return which headers the reader may give a role to without being told.

    A recipe that lists its catch columns was written with all its roles, so only standard headers are added. The same
    holds if the model has a term for an effort such as pots, which must then not divide the catch.
    """
    efforts = [effort_header(name) for name in recipe.model.covariates]
    has_effort_term = any(effort and not effort.standard for effort in efforts)
    return HeaderScope.STANDARD if recipe.columns.catch is not None or has_effort_term else HeaderScope.STANDARD_FIRST
