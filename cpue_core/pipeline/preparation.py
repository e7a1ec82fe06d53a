"""From a logbook to the records that a model fits: files, roles, filters, targeting, sample."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

from cpue_core.confidentiality.codebook import Codebook, ColumnCodes, column_codes
from cpue_core.confidentiality.gate import Gate
from cpue_core.confidentiality.labels import places_of
from cpue_core.confidentiality.redaction import Scrubber, redacted, withheld_values
from cpue_core.confidentiality.rule import Rule
from cpue_core.index.fitting import ColumnKey, FitCache, Fitter
from cpue_core.index.reference import needed_columns
from cpue_core.logbook.dataset import Dataset, identify, missing_column
from cpue_core.logbook.grid import Grid
from cpue_core.logbook.records import Records
from cpue_core.logbook.selection import Selection, select
from cpue_core.pipeline.protection import Protection, coded_selection, rule_of
from cpue_core.pipeline.resolve import resolved
from cpue_core.pipeline.sample import Gap, Sample, catches_of, find_gaps, usable_catches
from cpue_core.pipeline.steps import key_of, step
from cpue_core.pipeline.targeting_species import mixture_species
from cpue_core.reading.layouts.arrange import Layout, Stacks, arrange, find_layout
from cpue_core.reading.logbook import Logbook, file_settings, read_stacks, sources, store
from cpue_core.reading.roles.assignment import HeaderScope
from cpue_core.reading.roles.effort_headers import effort_header
from cpue_core.reading.table import Table
from cpue_core.recipe.data import TACTIC, TARGETING_COLUMNS, TARGETING_EFFECT, Sum
from cpue_core.recipe.document import Recipe
from cpue_core.support.cache import lazy
from cpue_core.support.errors import InputError
from cpue_core.targeting.mixture.result import MixtureResult, TargetingEffect, fit_mixture
from cpue_core.targeting.tactics import Clusters, Tactics, cluster, number_tactics

T = TypeVar("T")


class Preparation:
    """Each step is worked out when it is first read. With `confidential`, all from the `selection` on is coded.

    `starting` says that the recipe is only what has been settled so far, on the way to a starting recipe.
    """

    def __init__(self, logbook: Logbook, recipe: Recipe, confidential: bool = False, starting: bool = False) -> None:
        recipe.require_unredacted()
        self.logbook, self.given, self.confidential = logbook, recipe, confidential
        self.file_settings = file_settings(recipe.reading)
        self.reach = HeaderScope.ANY if starting else _reach(recipe)
        self.wanted = tuple(filter(None, [recipe.model.species, *(recipe.columns.catch or ())]))

    @step("file_settings", keep=1)
    def stacks(self) -> Stacks:
        return read_stacks(self.logbook, self.file_settings)

    @lazy
    def layout(self) -> Layout:
        """The table depends on the decisions alone, so that choosing another species does not make it again."""
        return _layout(self)

    @step("stacks", "layout", keep=1)
    def table(self) -> Table:
        return arrange(self.stacks, self.layout, self.file_settings)

    @step("table", "given.reading", "given.columns", "reach", keep=2)
    def dataset(self) -> Dataset:
        return identify(self.table, self.given.reading, self.given.columns, self.reach)

    @step("dataset", "own_recipe.derived", "own_recipe.filters")
    def named_selection(self) -> Selection:
        return select(self.dataset, self.own_recipe.derived, self.own_recipe.filters)

    @lazy
    def named_records(self) -> Records:
        """Those that pass the filters, or all of them while a filter has a fault."""
        with suppress(InputError):
            return self.named_selection.records
        return self.dataset.records

    @lazy
    def protection(self) -> Protection | None:
        """Later steps depend on this alone, so that a change of model does not code the records again."""
        return _protection(self) if self.confidential else None

    @step("named_selection", "protection")
    def codebook(self) -> Codebook:
        names = (*self.protection.coded, *self.protection.named) if self.protection else ()
        return Codebook({name: self.codes_of(name) for name in names})

    def codes_of(self, name: str) -> ColumnCodes:
        return _column_codes(self, name, rule_of(self.given))

    @step("codebook")
    def selection(self) -> Selection:
        if self.protection is None:
            return self.named_selection
        return coded_selection(self.named_selection, self.own_recipe.filters, self.codebook, self.protection.coded)

    @lazy
    def gate(self) -> Gate:
        if self.protection is None:
            return Gate()
        scrubber = _scrubber(self, tuple(withheld_values(self.own_recipe, self.codebook)))
        places = places_of(self.own_recipe, self.named_records)
        columns = frozenset([*self.named_records.names, *places])
        return Gate(self.protection.rule, self.codebook, scrubber, lambda: self.usable.catches, places, columns)

    @step("selection", "recipe.model.species", "recipe.model.effort_unit")
    def usable(self) -> Sample:
        """The records that have a catch of the species, whatever the model."""
        return usable_catches(self.selection, self.recipe.model)

    @lazy
    def mixture_species(self) -> tuple[str, ...]:
        return mixture_species(self.own_recipe)

    @step("named_selection", "own_recipe.targeting", "mixture_species")
    def mixture(self) -> MixtureResult | None:
        """It has no label in it, and so serves both with and without protection. None under any other method."""
        settings = self.own_recipe.targeting
        if settings is None or not settings.is_mixture:
            return None
        needs = 8 * len(self.named_selection.records) * (100 + 4 * len(self.mixture_species))
        with self.logbook.capacity.turn(store(self.logbook, "fits", 256), needs):
            return fit_mixture(self.named_selection, self.mixture_species, settings.clusters)

    @step("mixture", "own_recipe.model.species")
    def targeting_effect(self) -> TargetingEffect | None:
        return self.mixture.effect_on(self.own_recipe.model.species) if self.mixture else None

    @step("selection", "recipe.targeting", "mixture_species")
    def clusters(self) -> Clusters:
        if self.recipe.targeting is None:
            raise missing_column("targeting", "The model", [])
        return cluster(self.selection, self.recipe.targeting, self.mixture)

    @step("clusters", "usable")
    def tactics(self) -> Tactics:
        return number_tactics(self.clusters, catches_of(self.selection, self.recipe.model).rate)

    @step("tactics")
    def with_tactics(self) -> Sample:
        sample = self.usable.with_column(TACTIC, self.tactics.column, self.selection)
        if self.targeting_effect is None:
            return sample
        return sample.with_column(TARGETING_EFFECT, self.targeting_effect.values, self.selection)

    @step("usable", "gaps", "column_keys")
    def sample(self) -> Sample:
        """The records that have everything that the model needs."""
        return (self.with_tactics if self.uses_tactics else self.usable).without_gaps(self.gaps, self.recipe.model)

    @step("usable", "gaps")
    def fit_cache(self) -> FitCache:
        return FitCache(store(self.logbook, "fits", 256), key_of(self, "fit_cache"), self.logbook.capacity)

    @lazy
    def own_recipe(self) -> Recipe:
        """The `given` recipe as it runs on this logbook, with its real values."""
        return resolved(self.given, self.dataset)

    @lazy
    def recipe(self) -> Recipe:
        """The same, as it may be shown."""
        return redacted(self.own_recipe, self.codebook, self.protection.coded) if self.protection else self.own_recipe

    @lazy
    def gaps(self) -> tuple[Gap, ...]:
        return find_gaps(self.selection, self.recipe)

    @property
    def uses_tactics(self) -> bool:
        return not set(TARGETING_COLUMNS).isdisjoint(needed_columns(self.recipe.model, self.recipe.index))

    @property
    def column_keys(self) -> tuple[ColumnKey, ...]:
        """The columns that can change while the records stay the same, each with what it depends on."""
        if not self.uses_tactics:
            return ()
        return tuple(ColumnKey(name, key_of(self, "tactics")) for name in TARGETING_COLUMNS)

    def fitter(self, warm: bool = False, grid: Grid | None = None) -> Fitter:
        """For the recipe's model on its sample. Nothing is fitted yet."""
        catches = self.sample.catches
        error = self.targeting_effect.covariance if self.uses_tactics and self.targeting_effect else None
        return Fitter(catches, self.recipe.model, self.fit_cache, warm, self.column_keys, grid, error)

    @lazy
    def species(self) -> tuple[str, ...]:
        """The columns that can be modelled."""
        sums = [rule.name for rule in self.recipe.derived if isinstance(rule, Sum)]
        return tuple(dict.fromkeys([*self.dataset.catch_columns, *sums, *filter(None, [self.recipe.model.species])]))

    def summary(self, function: Callable[..., T], *args: Hashable, targeting: bool = False) -> T:
        """A function of the usable catches, remembered."""
        source = "with_tactics" if targeting else "usable"
        key = function, args, key_of(self, source)
        return store(self.logbook, "summaries", 64).get(key, lambda: function(getattr(self, source).catches, *args))


@step("stacks", "given.columns", "wanted", "reach", keep=64)
def _layout(data: Preparation) -> Layout:
    return find_layout(data.stacks, data.file_settings, data.given.columns, data.wanted, data.reach)


@step("named_selection", "own_recipe", keep=128)
def _protection(data: Preparation) -> Protection:
    """A column with nothing to code is left out, so that a model with it shares its records with one without."""
    found = Protection.of(data.own_recipe, data.named_records.whole())
    return replace(found, coded=tuple(name for name in found.coded if data.codes_of(name).is_coded.any()))


@step("named_selection", keep=128)
def _column_codes(data: Preparation, name: str, rule: Rule) -> ColumnCodes:
    return column_codes(data.named_records, name, rule)


@step("codebook")
def _scrubber(data: Preparation, withheld: tuple[str, ...]) -> Scrubber:
    """A column identifies if most of its levels are coded. The trips that we number are no secret of the logbook's."""
    own = set(data.dataset.names.values())
    identifying = [name for name, codes in data.codebook.columns.items() if name in own and codes.is_coded.mean() > 0.5]
    files = [*(source.name for source in sources(data.logbook)), *(name for name, _, _ in data.table.described)]
    return Scrubber(data.codebook, identifying, withheld, [*data.dataset.names, *data.named_records.names], files)


def _reach(recipe: Recipe) -> HeaderScope:
    """A recipe that lists its catch columns lists the others too. One with a term for pots does not divide by them."""
    named = [effort_header(name) for name in recipe.model.covariates]
    has_effort_term = any(said and not said.standard for said in named)
    return HeaderScope.STANDARD if recipe.columns.catch is not None or has_effort_term else HeaderScope.STANDARD_FIRST
