"""The steps from a logbook to the records that a model fits. Each is worked out when first needed, then remembered."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from cpue_core.errors import InputError
from cpue_core.index.fitting import Workshop
from cpue_core.index.reference import needed_columns
from cpue_core.index.terms import NUMERIC_KINDS, check_term
from cpue_core.logbook.dataset import RESERVED, Dataset, identify, missing_column
from cpue_core.logbook.logbook import Logbook, read_table, remember
from cpue_core.logbook.selection import Selection, select
from cpue_core.logbook.stack import Table
from cpue_core.logbook.summaries import Catches
from cpue_core.logbook.values import is_text
from cpue_core.logbook.vessel_codes import Codebook, codebook, coded_dataset, coded_recipe
from cpue_core.recipe.data import Areas, GridCells, Sum
from cpue_core.recipe.document import Recipe
from cpue_core.targeting.tactics import Tactics, cluster, number_tactics
from cpue_core.text import listing

T = TypeVar("T")


@dataclass(frozen=True)
class Sample:
    """Records with a usable catch, and the steps that led to them."""

    selection: Selection
    catches: Catches
    workshop: Workshop


class Preparation:
    """With `confidential`, vessel names are codes from the first step on."""

    def __init__(self, logbook: Logbook, recipe: Recipe, confidential: bool = False) -> None:
        self.logbook, self.given, self.confidential = logbook, recipe, confidential

    def remember(self, step: str, key: Hashable, make: Callable[[], T], entries: int = 4) -> T:
        return remember(self.logbook, step, entries, key, make)

    @cached_property
    def table(self) -> Table:
        return read_table(self.logbook, self.given.reading)

    @cached_property
    def dataset_key(self) -> Hashable:
        return self.given.reading, self.given.columns

    @cached_property
    def named_dataset(self) -> Dataset:
        given = self.given
        return self.remember("dataset", self.dataset_key, lambda: identify(self.table, given.reading, given.columns), 2)

    @cached_property
    def codebook(self) -> Codebook:
        return self.remember("codebook", self.dataset_key, lambda: codebook(self.named_dataset))

    @cached_property
    def dataset(self) -> Dataset:
        if not self.confidential:
            return self.named_dataset
        return self.remember("coded", self.dataset_key, lambda: coded_dataset(self.named_dataset, self.codebook), 1)

    @cached_property
    def named_recipe(self) -> Recipe:
        """The recipe with every column under the one name that it has here."""
        dataset, derived = self.named_dataset, {rule.name for rule in self.given.derived}
        return self.given.renamed(lambda name: name if name in derived else dataset.column(name))

    @cached_property
    def recipe(self) -> Recipe:
        """The recipe as it runs, with every role filled in."""
        recipe = self.named_recipe
        columns = recipe.columns.changed(**self.named_dataset.roles)
        if recipe.index.method == "area":
            # Under area weighting, a covariate made from the position has to follow the cell.
            made = [
                r.name for r in recipe.derived if isinstance(r, Areas | GridCells) and r.name in recipe.model.covariates
            ]
            recipe = recipe.with_value(("index", "by_cell"), tuple(dict.fromkeys([*recipe.index.by_cell, *made])))
        recipe = recipe.changed(columns=columns)
        return coded_recipe(recipe, self.codebook) if self.confidential else recipe

    @cached_property
    def species(self) -> list[str]:
        """The columns that can be modelled."""
        sums = [rule.name for rule in self.recipe.derived if isinstance(rule, Sum)]
        return list(dict.fromkeys([*self.dataset.catch_columns, *sums, *filter(None, [self.recipe.model.species])]))

    @cached_property
    def selection_key(self) -> Hashable:
        return self.dataset_key, self.recipe.derived, self.recipe.filters, self.confidential

    @cached_property
    def selection(self) -> Selection:
        recipe = self.recipe
        return self.remember(
            "selection", self.selection_key, lambda: select(self.dataset, recipe.derived, recipe.filters)
        )

    @cached_property
    def catch_key(self) -> Hashable:
        return self.selection_key, self.recipe.model.species, self.recipe.model.effort_unit

    @cached_property
    def tactics(self) -> Tactics:
        settings = self.recipe.targeting
        if settings is None:
            raise missing_column("targeting", "The model", [])

        def make() -> Tactics:
            clusters = self.remember(
                "clusters", (self.selection_key, settings), lambda: cluster(self.selection, settings)
            )
            return number_tactics(clusters, self._catches(self.selection).rate)

        return self.remember("tactics", (self.catch_key, settings), make)

    def _catches(self, selection: Selection) -> Catches:
        model, records = self.recipe.model, selection.records
        if not model.species:
            choices = f" The catch columns are {listing(self.species, 20)}." if self.species else ""
            raise InputError(f"No species is chosen. Set model.species to a catch column.{choices}")
        units = records.numbers("effort") / model.effort_unit if "effort" in records else np.ones(len(records))
        return Catches(records, selection.catch(model.species), units)

    def sample_key(self, targeting: bool, gaps: tuple[tuple[str, bool], ...]) -> Hashable:
        return self.catch_key, self.recipe.targeting if targeting else None, gaps

    def sample(self, targeting: bool = False, gaps: tuple[tuple[str, bool], ...] = ()) -> Sample:
        """`gaps` are the columns that records must have, each with whether it must be a number."""

        def make() -> Sample:
            selection, species = self.selection, self.recipe.model.species
            selection.require_records()
            if targeting:
                selection = replace(
                    selection, records=selection.records.with_columns({"targeting": self.tactics.column})
                )
            selection = selection.without(
                np.isnan(self._catches(selection).catch), f"a missing or unreadable catch of {species}"
            )
            selection = selection.without(selection.catch(species) < 0, f"a negative catch of {species}")
            for name, numeric in gaps:
                column = selection.records[name]
                missing = np.isnan(selection.records.numbers(name)) if numeric else column.isna().to_numpy()
                reason = (
                    "a missing or negative catch of a targeting species"
                    if name == "targeting"
                    else f"a missing or unreadable {name}"
                )
                selection = selection.without(missing, reason)
            selection.require_records()
            return Sample(selection, self._catches(selection), Workshop())

        return self.remember("sample", self.sample_key(targeting, gaps), make)

    def summary(self, function: Callable[..., T], *args: Hashable, targeting: bool = False) -> T:
        """A function of the usable catches, remembered."""
        key = function, args, self.sample_key(targeting, ())
        return self.remember("summaries", key, lambda: function(self.sample(targeting).catches, *args), 64)

    @cached_property
    def needs(self) -> tuple[bool, tuple[tuple[str, bool], ...]]:
        """The arguments of `sample` for the recipe's model. Models that lose no different records share one sample."""
        model, index, records = self.recipe.model, self.recipe.index, self.selection.records
        self.selection.require_records()
        needed = needed_columns(model, index)
        absent = [
            missing_column(n, "The model", records.names) for n in needed if n not in records and n != "targeting"
        ]
        absent += [
            missing_column(n, "The index", records.names)
            for n in (*index.at, *index.by_cell)
            if n not in records and n not in RESERVED
        ]
        if absent:
            raise absent[0]
        if model.species in needed:
            raise InputError(
                f"{model.species} is the catch being modelled, so it cannot also be a covariate. Remove that term."
            )
        for term in model.terms:
            if "targeting" not in term.names:
                check_term(term, records)
        numeric = {name for term in model.terms if term.kind in NUMERIC_KINDS for name in term.names}
        gaps = []
        for name in sorted(needed):
            if name == "targeting":
                gaps += [] if self.tactics.clusters.known.all() else [(name, True)]
            elif (name in numeric and is_text(records[name])) or records[name].hasnans:
                gaps.append((name, name in numeric))
        # Tactics that are ready anyway come along, so that switching them on needs no new sample.
        ready = self.recipe.targeting is not None and self._has_tactics()
        return "targeting" in needed or ready, tuple(gaps)

    def _has_tactics(self) -> bool:
        try:
            return self.tactics is not None
        except InputError:
            return False
