"""The stages from the files to the records that a model fits.

The fields of a stage are all the settings that it can read, so they are also the key of whatever it remembers.
`Preparation` fills them in from a recipe.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from cpue_core.confidentiality.codebook import Codebook, ColumnCodes, column_codes
from cpue_core.confidentiality.rule import Rule
from cpue_core.index.fitting import ColumnKey, FitCache, Fitter
from cpue_core.logbook.computed import with_computed_effort, without_effort_as_catch
from cpue_core.logbook.dataset import Dataset, identify
from cpue_core.logbook.grid import Grid
from cpue_core.logbook.layers import Layers
from cpue_core.logbook.lookups import with_joined_tables
from cpue_core.logbook.records import Records
from cpue_core.logbook.roll_up import rolled_up
from cpue_core.logbook.selection import Selection, select
from cpue_core.pipeline.memory import Stage, remembered
from cpue_core.pipeline.protection import Protection, coded_selection
from cpue_core.pipeline.sample import Gap, Sample
from cpue_core.reading.layouts.arrange import Layout, Stacks, arrange, find_layout
from cpue_core.reading.logbook import Logbook, read_stacks, side_file
from cpue_core.reading.roles.assignment import HeaderScope
from cpue_core.reading.table import Table
from cpue_core.recipe.data import TACTIC, TARGETING_COLUMNS, TARGETING_EFFECT, Columns, Derived, Reading, Targeting
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.filters import Filter
from cpue_core.recipe.lookups import Lookup
from cpue_core.recipe.model import Model
from cpue_core.recipe.roll_up import RollUp
from cpue_core.recipe.time import Time
from cpue_core.support.cache import Cache, lazy
from cpue_core.support.errors import InputError
from cpue_core.targeting.mixture.result import MixtureResult, TargetingEffect, fit_mixture
from cpue_core.targeting.tactics import Clusters, Tactics, cluster, number_tactics

MOST_FITS = 256


@dataclass(frozen=True, eq=False)
class Files(Stage):
    """The files, under the keys of `[reading]` that turn bytes into tables."""

    settings: Reading
    side_files: tuple[str, ...]

    @lazy
    @remembered(keep=1)
    def stacks(self) -> Stacks:
        return read_stacks(self.logbook, self.settings, self.side_files)

    @remembered(keep=64)
    def layout(self, columns: Columns, species: tuple[str, ...], scope: HeaderScope) -> Layout:
        return find_layout(self.stacks, self.settings, columns, species, scope)

    @remembered(keep=1)
    def table(self, layout: Layout) -> Table:
        return arrange(self.stacks, layout, self.settings)


@dataclass(frozen=True, eq=False)
class Identified(Stage):
    """One table, whose columns have roles. Choosing another species seldom changes its `layout`."""

    files: Files
    layout: Layout
    reading: Reading
    columns: Columns
    scope: HeaderScope
    lookups: tuple[Lookup, ...]
    time: Time
    effort_rules: tuple[Derived, ...]

    @lazy
    @remembered(keep=1)
    def table(self) -> Table:
        return with_joined_tables(
            self.files.table(self.layout), self.lookups, self.logbook, self.reading, self.columns, self.time
        )

    @lazy
    @remembered(keep=2)
    def dataset(self) -> Dataset:
        # A computed effort is made from the other columns, so they are first identified without it.
        table = with_computed_effort(self.table, self.effort_rules, partial(self._identify, effort=""))
        return without_effort_as_catch(self._identify(table), self.effort_rules)

    def _identify(self, table: Table, **roles: str) -> Dataset:
        dataset = identify(table, self.reading, self.columns.changed(**roles), self.scope, self.time)
        return replace(dataset, side_files={name: side_file(self.logbook, name) for name in self.files.side_files})


@dataclass(frozen=True, eq=False)
class Filtered(Stage):
    """The records with their derived columns, after the filters. They have their real labels."""

    identified: Identified
    derived: tuple[Derived, ...]
    filters: tuple[Filter, ...]
    roll_up: RollUp | None
    rolled_species: str  # the modelled catch, which only a roll-up reads

    @lazy
    @remembered(keep=4)
    def selection(self) -> Selection:
        selection = select(self.identified.dataset, self.derived, self.filters)
        return rolled_up(selection, self.roll_up, self.rolled_species) if self.roll_up else selection

    @lazy
    def records(self) -> Records:
        """Those that pass the filters, or all of them while a filter has a fault."""
        with suppress(InputError):
            return self.selection.records
        return self.identified.dataset.records

    @remembered(keep=128)
    def codes_of(self, name: str, rule: Rule) -> ColumnCodes:
        return column_codes(self.records, name, rule)

    @remembered(keep=128)
    def protection(self, recipe: Recipe) -> Protection:
        """A column with nothing to code is left out, so that a model with it shares its records with one without."""
        protection = Protection.of(recipe, self.records.whole())
        coded = tuple(name for name in protection.coded if self.codes_of(name, protection.rule).is_coded.any())
        return replace(protection, coded=coded)

    @remembered(keep=4)
    def mixture(self, species: tuple[str, ...], tactics: int | None) -> MixtureResult:
        """It has no label in it, and so serves both with and without protection."""
        needs = 8 * len(self.selection.records) * (100 + 4 * len(species))
        with self.logbook.capacity.turn(_fits(self.logbook), needs):
            return fit_mixture(self.selection, species, tactics)


@dataclass(frozen=True, eq=False)
class Coded(Stage):
    """The same records as they may be shown. Under `protection`, this and every later stage sees only codes."""

    filtered: Filtered
    protection: Protection | None

    @lazy
    @remembered(keep=4)
    def codebook(self) -> Codebook:
        if self.protection is None:
            return Codebook()
        names = (*self.protection.coded, *self.protection.named)
        return Codebook({name: self.filtered.codes_of(name, self.protection.rule) for name in names})

    @lazy
    @remembered(keep=4)
    def selection(self) -> Selection:
        if self.protection is None:
            return self.filtered.selection
        return coded_selection(self.filtered.selection, self.filtered.filters, self.codebook, self.protection.coded)


@dataclass(frozen=True, eq=False)
class Caught(Stage):
    """The records that have a usable catch of one species, whatever the model."""

    coded: Coded
    species: str
    effort_unit: float

    @lazy
    @remembered(keep=4)
    def sample(self) -> Sample:
        return Sample(self.coded.selection, self.species, self.effort_unit).with_usable_catch()


@dataclass(frozen=True, eq=False)
class Targeted(Stage):
    """The same records, with the columns that targeting makes."""

    caught: Caught
    targeting: Targeting
    mixture_species: tuple[str, ...]

    @lazy
    def mixture(self) -> MixtureResult | None:
        if not self.targeting.is_mixture:
            return None
        return self.caught.coded.filtered.mixture(self.mixture_species, self.targeting.clusters)

    @lazy
    def effect(self) -> TargetingEffect | None:
        if not self.targeting.is_mixture:
            return None
        return _effect(self.caught.coded.filtered, self.mixture_species, self.targeting.clusters, self.caught.species)

    @lazy
    @remembered(keep=4)
    def tactics(self) -> Tactics:
        coded = self.caught.coded
        clusters = _clusters(coded, self.targeting, self.mixture_species)
        every_record = Sample(coded.selection, self.caught.species, self.caught.effort_unit)
        return number_tactics(clusters, every_record.catches.rate)

    @lazy
    @remembered(keep=4)
    def sample(self) -> Sample:
        selection = self.caught.coded.selection
        sample = self.caught.sample.with_column(TACTIC, self.tactics.column, selection)
        return sample.with_column(TARGETING_EFFECT, self.effect.values, selection) if self.effect else sample


@dataclass(frozen=True, eq=False)
class Complete(Stage):
    """The records that have everything that a model needs. `targeted` is None if the model has no targeting."""

    caught: Caught
    gaps: tuple[Gap, ...]
    targeted: Targeted | None

    @lazy
    @remembered(keep=4)
    def sample(self) -> Sample:
        return (self.targeted or self.caught).sample.without_gaps(self.gaps)

    @lazy
    def fit_cache(self) -> FitCache:
        """A change of targeting changes two columns and no record, so the fits without those columns are shared."""
        return _fit_cache(self.caught, self.gaps)

    def fitter(self, model: Model, warm: bool = False, grid: Grid | None = None) -> Fitter:
        """Return a fitter for a model on these records. Nothing is fitted yet."""
        targeted = self.targeted
        column_keys = tuple(ColumnKey(name, targeted.key) for name in TARGETING_COLUMNS) if targeted else ()
        error = targeted.effect.covariance if targeted and targeted.effect else None
        coded = self.caught.coded
        layers = Layers(coded.filtered.identified.dataset, coded.filtered.derived, coded.codebook.of)
        return Fitter(self.sample.catches, model, self.fit_cache, warm, column_keys, grid, error, layers)


@remembered(keep=4)
def _clusters(coded: Coded, targeting: Targeting, mixture_species: tuple[str, ...]) -> Clusters:
    mixture = coded.filtered.mixture(mixture_species, targeting.clusters) if targeting.is_mixture else None
    return cluster(coded.selection, targeting, mixture)


@remembered(keep=4)
def _effect(filtered: Filtered, species: tuple[str, ...], tactics: int | None, modelled: str) -> TargetingEffect:
    return filtered.mixture(species, tactics).effect_on(modelled)


@remembered(keep=4)
def _fit_cache(caught: Caught, gaps: tuple[Gap, ...]) -> FitCache:
    return FitCache(_fits(caught.logbook), (caught.key, gaps), caught.logbook.capacity)


@remembered(keep=1)
def _fits(logbook: Logbook) -> Cache:
    """Return the one store of all the logbook's fits."""
    return Cache(MOST_FITS)
