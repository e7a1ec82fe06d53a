"""From a logbook to the records that a model fits: files, roles, filters, targeting, sample."""

from collections.abc import Callable, Hashable
from typing import TypeVar

from cpue_core.index.fitting import ColumnKey, Workshop
from cpue_core.index.reference import needed_columns
from cpue_core.logbook.dataset import Dataset, identify, missing_column
from cpue_core.logbook.selection import Selection, select
from cpue_core.logbook.vessel_codes import Codebook, codebook, coded_dataset, coded_recipe
from cpue_core.pipeline.resolve import resolved
from cpue_core.pipeline.sample import Gap, Sample, catches_of, find_gaps, usable_catches
from cpue_core.pipeline.steps import key_of, step
from cpue_core.reading.layouts.arrange import Layout, Stacks, arrange, find_layout
from cpue_core.reading.logbook import Logbook, file_settings, read_stacks, store
from cpue_core.reading.roles.casting import Reach
from cpue_core.reading.roles.effort_headers import effort_header
from cpue_core.reading.table import Table
from cpue_core.recipe.data import Sum
from cpue_core.recipe.document import Recipe
from cpue_core.support.cache import lazy
from cpue_core.targeting.tactics import Clusters, Tactics, cluster, number_tactics

T = TypeVar("T")


class Preparation:
    """Each step is worked out when it is first read. With `confidential`, vessel names are codes throughout.

    `starting` says that the recipe is only what has been settled so far, on the way to a starting recipe.
    """

    def __init__(self, logbook: Logbook, recipe: Recipe, confidential: bool = False, starting: bool = False) -> None:
        self.logbook, self.given, self.confidential = logbook, recipe, confidential
        self.file_settings = file_settings(recipe.reading)
        self.reach = Reach.ANY if starting else _reach(recipe)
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
    def named_dataset(self) -> Dataset:
        return identify(self.table, self.given.reading, self.given.columns, self.reach)

    @step("named_dataset")
    def codebook(self) -> Codebook:
        return codebook(self.named_dataset)

    @step("named_dataset", "confidential", keep=2)
    def dataset(self) -> Dataset:
        return coded_dataset(self.named_dataset, self.codebook) if self.confidential else self.named_dataset

    @step("dataset", "recipe.derived", "recipe.filters")
    def selection(self) -> Selection:
        return select(self.dataset, self.recipe.derived, self.recipe.filters)

    @step("selection", "recipe.model.species", "recipe.model.effort_unit")
    def usable(self) -> Sample:
        """The records that have a catch of the species, whatever the model."""
        return usable_catches(self.selection, self.recipe.model)

    @step("selection", "recipe.targeting")
    def clusters(self) -> Clusters:
        if self.recipe.targeting is None:
            raise missing_column("targeting", "The model", [])
        return cluster(self.selection, self.recipe.targeting)

    @step("clusters", "usable")
    def tactics(self) -> Tactics:
        return number_tactics(self.clusters, catches_of(self.selection, self.recipe.model).rate)

    @step("tactics")
    def with_tactics(self) -> Sample:
        return self.usable.with_column("targeting", self.tactics.column, self.selection)

    @step("usable", "gaps", "column_keys")
    def sample(self) -> Sample:
        """The records that have everything that the model needs."""
        return (self.with_tactics if self.uses_tactics else self.usable).without_gaps(self.gaps, self.recipe.model)

    @step("usable", "gaps")
    def workshop(self) -> Workshop:
        return Workshop(store(self.logbook, "fits", 256), key_of(self, "workshop"))

    @lazy
    def recipe(self) -> Recipe:
        """The `given` recipe as it runs on this logbook."""
        recipe = resolved(self.given, self.named_dataset)
        return coded_recipe(recipe, self.codebook) if self.confidential else recipe

    @lazy
    def gaps(self) -> tuple[Gap, ...]:
        return find_gaps(self.selection, self.recipe)

    @property
    def uses_tactics(self) -> bool:
        return "targeting" in needed_columns(self.recipe.model, self.recipe.index)

    @property
    def column_keys(self) -> tuple[ColumnKey, ...]:
        """The columns that can change while the records stay the same, each with what it depends on."""
        return (ColumnKey("targeting", key_of(self, "tactics")),) if self.uses_tactics else ()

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


def _reach(recipe: Recipe) -> Reach:
    """A recipe that lists its catch columns lists the others too. One with a term for pots does not divide by them."""
    named = [effort_header(name) for name in recipe.model.covariates]
    has_effort_term = any(said and not said.standard for said in named)
    return Reach.STANDARD if recipe.columns.catch is not None or has_effort_term else Reach.STANDARD_FIRST
