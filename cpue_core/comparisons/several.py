"""One recipe over several species, fleets or regions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from cpue_core.advice.warnings.cautions import cautions
from cpue_core.confidentiality.gate import NO_VESSELS, Gate
from cpue_core.confidentiality.keys import KeyedTable, whole_fleet
from cpue_core.confidentiality.labels import places_of
from cpue_core.descriptions.species_names import SpeciesNames
from cpue_core.descriptions.units import index_unit
from cpue_core.diagnostics.checks import failed_checks, warning_of
from cpue_core.index.standardize import time_of
from cpue_core.index.surface import rescaled_over
from cpue_core.logbook.dataset import missing_column
from cpue_core.logbook.records import level_label
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.resolve import with_logbook_names
from cpue_core.pipeline.run import Run
from cpue_core.reading.species import is_in_numbers
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.filters import Levels
from cpue_core.studies.in_space import region_decision, region_index, region_names
from cpue_core.studies.thin_areas import AreaDecision, decide_areas, pool_note
from cpue_core.support.arrays import Floats, Mask
from cpue_core.support.errors import InputError
from cpue_core.support.progress import Progress, unwatched
from cpue_core.support.text import count_of, listing, quoted
from cpue_core.support.values import is_text

MOST_SERIES = 24
# Sums over records. Those of a hidden series could be found from the others' by subtraction.
_TOTALS = ["n", "nominal", "scaled_nominal", "catch_over_effort", "area_share"]


@dataclass(frozen=True)
class Series:
    """One index, with all that an assessment must know of it."""

    name: str
    fleet: int
    species: str
    table: pd.DataFrame
    covariance: Floats
    unit: str
    in_numbers: bool
    presence_only: bool
    cellwise: bool
    level: str = ""
    warnings: tuple[str, ...] = ()
    is_whole: bool = True

    @classmethod
    def of(cls, run: Run) -> "Series":
        model, result = run.recipe.model, run.result
        return cls(
            name=run.recipe.export.name,
            fleet=run.recipe.export.fleet,
            species=model.species,
            table=result.table,
            covariance=result.covariance,
            unit=index_unit(run.data),
            in_numbers=is_in_numbers(model.species, run.sample.catches.records[model.species]),
            presence_only=model.traits.presence_only,
            cellwise=result.cellwise,
        )

    def only(self, steps: Mask) -> "Series":
        """Keep some time steps. They are scaled again, since the old mean would reveal the others."""
        if not self.table["index"][steps].sum() > 0:
            raise InputError("It has no time step with a catch that may be shown.")
        table = rescaled_over(self.table, self.covariance, steps)[steps].reset_index(drop=True)
        return replace(self, table=table, covariance=self.covariance[np.ix_(steps, steps)], is_whole=False)


@dataclass(frozen=True)
class SeriesSet:
    series: list[Series]
    notes: list[str]

    def table(self, gate: Gate) -> KeyedTable:
        """Return all the series, one below the other. Their levels were judged when they were made."""
        released = gate.release(whole_fleet(pd.concat([one.table for one in self.series], ignore_index=True)))
        names = pd.DataFrame(
            [(gate.text(one.name), one.species, gate.text(one.level), one.fleet) for one in self.series],
            columns=["series", "species", "level", "fleet"],
        )
        names = names.loc[names.index.repeat([len(one.table) for one in self.series])].reset_index(drop=True)
        return replace(released, rows=pd.concat([names, released.rows], axis=1))

    def warnings(self) -> list[str]:
        """Return the warnings of all the series. One that several share is given once."""
        owners = owners_of(self.series, [one.warnings for one in self.series])
        return [f"{listing(names, MOST_SERIES)}: {warning}" for warning, names in owners.items()]


def owners_of(series: Sequence[Series], notes: Sequence[Sequence[str]]) -> dict[str, list[str]]:
    """Return each distinct note, with the names of the series that have it."""
    owners: dict[str, list[str]] = {}
    for one, its_notes in zip(series, notes, strict=True):
        for note in its_notes:
            owners.setdefault(note, []).append(one.name)
    return owners


def several_indices(run: Run, progress: Progress = unwatched) -> SeriesSet:
    """Make each series as the recipe would for that species, with a last filter for that level.

    The regions of `index.regions` come from one fit instead. A series keeps its fleet number if another is left out.
    """
    base = run.data.real_recipe
    if base.several is None:
        raise InputError("Choose the species, or the column of fleets or regions, under [several] in the recipe.")
    species = base.several.species or (base.model.species,)
    by = base.several.by
    for column in species:
        if column not in run.data.selection.records:
            raise missing_column(column, "several.species", run.data.dataset.catch_columns)
    notes: list[str] = []
    levels = _levels(run, by, notes) if by else [""]
    wanted = list(product(species, levels))
    if len(wanted) > MOST_SERIES:
        raise InputError(
            f"That would be {len(wanted):,} indices, and the limit is {MOST_SERIES}. Choose fewer "
            "species, or keep fewer levels with a filter."
        )
    titles = _titles(run, species) if len(species) > 1 or not by else {species[0]: ""}
    series = []
    for position, (column, level) in enumerate(wanted):
        name = f"{titles[column]} {level}".strip()
        recipe = run.data.given.changed(several=None).with_value(("model", "species"), column)
        progress(position / len(wanted), name)
        try:
            if by is None:
                one = _checked(run.again(recipe))
            elif by == base.index.regions:
                one = _region(run.again(recipe), level)
            else:
                one = _level(run, recipe, by, level)
        except _HiddenLevel:
            notes.append(f"Any level of {by} {run.gate.rule} is left out.")
        except InputError as error:
            notes.append(f"{quoted(name)} is left out, since it gives no index. {error}")
        else:
            name = f"{titles[column]} {one.level}".strip()
            series.append(replace(one, name=name, fleet=base.export.fleet + position))
    notes = [run.gate.text(note) for note in dict.fromkeys(notes)]
    if not series:
        raise InputError(f"None of the indices can be given. {' '.join(notes)}")
    is_complete = sum(one.is_whole for one in series) == len(wanted)
    if run.gate.rule and by and not (is_complete and _may_show_blanks(run, by)):
        series = [replace(one, table=one.table.drop(columns=_TOTALS, errors="ignore")) for one in series]
        notes.append(
            "The numbers of records and the nominal CPUE are withheld, since they would reveal the hidden values."
        )
    return SeriesSet(series, notes)


class _HiddenLevel(Exception):
    """A level rests on too few vessels to have a series."""


def _titles(run: Run, species: tuple[str, ...]) -> dict[str, str]:
    """Return the common names, unless two columns share one."""
    names = list(map(SpeciesNames.of(run.data).common, species))
    return {column: name if names.count(name) == 1 else column for column, name in zip(species, names, strict=True)}


def _levels(run: Run, by: str, notes: list[str]) -> list[str]:
    """Return the levels of `by` in the order that they have without protection, and add notes on their fits."""
    if by == run.recipe.index.regions:
        if not run.result.by_region:
            raise InputError("Indices by region need the grid or area method. Change index.method.")
        return region_names(run)
    records = run.sample.catches.records
    if by not in records:
        raise missing_column(by, "several.by", records.names)
    if run.grid_source and by in places_of(run.data.real_recipe, run.data.real_records):
        raise InputError(
            f"Each level of {by} would be predicted over the whole prediction grid. Set index.regions to {by} too, "
            "so that each is averaged over its own cells."
        )
    notes.append(f"Each level of {by} has its own fit, to its own records.")
    if run.grid_source:
        notes.append(f"Each is averaged over the whole prediction grid. If {by} is a region, set index.regions to it.")
    if dropped := [term.title for term in run.recipe.model.terms if by in term.covariates]:
        notes.append(f"Those fits are without {listing(dropped)}, since {by} does not vary within one.")
    if blank := int(records[by].isna().sum()):
        notes.append(f"{count_of(blank)} with no value of {by} are in none of the series.")
    if run.gate.rule and run.gate.vessel is None:
        notes.append(NO_VESSELS)
    levels = [level_label(by, level) for level in records.levels(by)]
    return run.gate.book.in_real_order(by, levels, is_number=not is_text(run.data.real_records[by]))


def _checked(run: Run, one: Series | None = None, shown: Mask | None = None) -> Series:
    """Return a series at the `shown` time steps, with its warnings.

    A warning could describe a hidden time step, so a series that has one is given only the names of its failed checks.
    """
    one = one or Series.of(run)
    failed = failed_checks(run)
    if shown is None or shown.all():
        warnings = [*cautions(run), *(warning_of(run, check) for check in failed)]
        return replace(one, warnings=tuple(map(run.gate.text, warnings)))
    count = f"{(~shown).sum():,} of {len(shown):,} time steps"
    warnings = [f"{count} cannot be estimated, and are left out."]
    if run.gate.rule:
        warnings = [
            f"{count} are left out: any {run.gate.rule}, and any that would reveal them. The rest is scaled to its own "
            "mean, and the other warnings are withheld. Switch protection off for the whole series."
        ]
    if failed:
        warnings.append(f"These checks need attention: {listing((check.name for check in failed), 12)}.")
    return replace(one.only(shown), warnings=tuple(warnings))


def _may_show_blanks(run: Run, by: str) -> bool:
    """Return whether the records that are in no series pass the rule. The index less the series gives their totals."""
    records = run.sample.catches.records
    if by not in records:
        return True
    times = records[run.recipe.model.time_step].where(records[by].isna())
    return not run.gate.failing(pd.factorize(times)[0]).any()


def _of_level(run: Run, one: Series, level: str, decision: AreaDecision) -> Series:
    """Name a series after its level, and say so if that is pooled with others."""
    if len(decision.members(level)) == 1:
        return replace(one, level=level)
    return replace(one, level=decision.title(level), warnings=(*one.warnings, pool_note(run, decision)))


def _for_level(recipe: Recipe, by: str, values: Sequence[str]) -> Recipe:
    index = recipe.index
    return recipe.changed(
        filters=(*recipe.filters, Levels(kind="keep", column=by, values=tuple(values))),
        model=recipe.model.changed(terms=[term for term in recipe.model.terms if by not in term.covariates]),
        index=index.changed(
            at={name: level for name, level in index.at.items() if name != by},
            level_weights={name: rule for name, rule in index.level_weights.items() if name != by},
            by_cell=[name for name in index.by_cell if name != by],
            regions=None,
        ),
    )


def _level(run: Run, recipe: Recipe, by: str, level: str) -> Series:
    """Fit one level of `by` alone."""
    data = Preparation(run.logbook, recipe, run.data.confidential)
    records, model = data.sample.catches.records, data.recipe.model
    of_record = np.array([*(level_label(by, value) for value in records.levels(by)), None], object)[records.codes(by)]
    # If the main model gives each level a trend, its index is a fixed mean of what the separate fits give.
    adds_up = any(term.crosses_time and by in term.covariates for term in model.terms)
    decision = decide_areas(data.gate.on(data.sample.catches), of_record, records.numbers(model.time_step), adds_up)
    if run.gate.rule and level not in decision.areas:
        raise _HiddenLevel
    real = data.codebook.real(by)
    members = [real.get(member, member) for member in decision.members(level)]
    alone = run.again(_for_level(with_logbook_names(data.given, data.dataset), by, members))
    shown = np.array([(level, time) not in decision.hidden_steps for time in time_of(alone.result.table)])
    return _of_level(run, _checked(alone, shown=shown), level, decision)


def _region(run: Run, region: str) -> Series:
    """Take one region from the run's own fit."""
    if region not in run.result.by_region:
        raise InputError("That region has no cell in the index.")
    if region not in region_decision(run).areas:
        raise _HiddenLevel
    index = region_index(run, region)
    table = index.table.drop(columns="region").assign(own_se_log=index.estimates.own_se_log)
    one = replace(Series.of(run), table=table, covariance=index.estimates.covariance)
    return _of_level(
        run, _checked(run, one, index.shown & table["index"].notna().to_numpy()), region, region_decision(run)
    )
