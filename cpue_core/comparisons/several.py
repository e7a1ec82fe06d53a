"""One recipe over several species, fleets or regions."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cpue_core.advice.warnings.cautions import cautions
from cpue_core.confidentiality.gate import NO_VESSELS, Keys
from cpue_core.confidentiality.labels import places_of
from cpue_core.descriptions.species_names import SpeciesNames
from cpue_core.descriptions.units import index_unit
from cpue_core.diagnostics.checks import failed_checks, warning_of
from cpue_core.index.surface import rescaled_over
from cpue_core.logbook.dataset import missing_column
from cpue_core.logbook.records import level_label
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.resolve import with_own_names
from cpue_core.pipeline.run import Run
from cpue_core.reading.species import is_in_numbers
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.filters import Levels
from cpue_core.studies.in_space import shown_regions
from cpue_core.support.arrays import Floats, Mask
from cpue_core.support.errors import InputError
from cpue_core.support.progress import Progress, unwatched
from cpue_core.support.text import count_of, listing, quoted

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
        """Scaled again, since the old mean would reveal the other time steps."""
        if not self.table["index"][steps].sum() > 0:
            raise InputError("It has no time step with a catch that may be shown.")
        table = rescaled_over(self.table, self.covariance, steps)[steps].reset_index(drop=True)
        return replace(self, table=table, covariance=self.covariance[np.ix_(steps, steps)], is_whole=False)


@dataclass
class SeriesSet:
    series: list[Series] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def table(self) -> pd.DataFrame:
        """All the series, one below the other."""
        tables = []
        for one in self.series:
            keys = {"series": one.name, "species": one.species, "level": one.level, "fleet": one.fleet}
            tables.append(pd.concat([pd.DataFrame(keys, one.table.index), one.table], axis=1))
        return pd.concat(tables, ignore_index=True)

    def warnings(self) -> list[str]:
        """One that several series share is given once."""
        owners = owners_of(self.series, [one.warnings for one in self.series])
        return [f"{listing(names, MOST_SERIES)}: {warning}" for warning, names in owners.items()]


def owners_of(series: Sequence[Series], notes: Sequence[Sequence[str]]) -> dict[str, list[str]]:
    """Each distinct note, with the names of the series that have it."""
    owners: dict[str, list[str]] = {}
    for one, own in zip(series, notes, strict=True):
        for note in own:
            owners.setdefault(note, []).append(one.name)
    return owners


def several_indices(run: Run, progress: Progress = unwatched) -> SeriesSet:
    """Each series is what the recipe gives for that species, with a last filter for that level.

    The regions of `index.regions` come from one fit instead. A series keeps its fleet number if another is left out.
    """
    base, found = run.data.own_recipe, SeriesSet()
    if base.several is None:
        raise InputError("Choose the species, or the column of fleets or regions, under [several] in the recipe.")
    species, by = base.several.species or (base.model.species,), base.several.by
    for column in species:
        if column not in run.data.selection.records:
            raise missing_column(column, "several.species", run.data.dataset.catch_columns)
    is_one_fit = by is not None and by == base.index.regions
    levels = list(run.result.by_region) if is_one_fit else _levels(run, by, found.notes) if by else [""]
    if len(species) * len(levels) > MOST_SERIES:
        raise InputError(
            f"That would be {len(species) * len(levels):,} indices, and the limit is {MOST_SERIES}. Choose fewer "
            "species, or keep fewer levels with a filter."
        )
    if not levels:
        raise InputError("Indices by region need the grid or area method. Change index.method.")
    titles = _titles(run, species) if len(species) > 1 or not by else {species[0]: ""}
    for position, column in enumerate(species):
        recipe = run.data.given.changed(several=None).with_value(("model", "species"), column)
        data = Preparation(run.logbook, recipe, run.data.confidential)
        for place, level in enumerate(levels, position * len(levels)):
            name = " ".join(filter(None, [titles[column], level]))
            try:
                if by and not is_one_fit and level not in _shown_levels(data, by):
                    found.notes.append(f"Any level of {by} {run.gate.rule} is left out.")
                    continue
                progress(place / (len(species) * len(levels)), name)
                if is_one_fit:
                    one = _region(run.again(recipe), level)
                else:
                    one = _fitted(run, data, by, level) if by else _checked(run.again(recipe))
            except InputError as error:
                found.notes.append(f"{quoted(name)} is left out, since it gives no index. {error}")
                continue
            found.series.append(replace(one, name=name, fleet=base.export.fleet + place, level=level))
    found.notes = [run.gate.text(note) for note in dict.fromkeys(found.notes)]
    if not found.series:
        raise InputError(f"None of the indices can be given. {' '.join(found.notes)}")
    if run.gate.rule and by and sum(one.is_whole for one in found.series) < len(species) * len(levels):
        found.series = [replace(one, table=one.table.drop(columns=_TOTALS, errors="ignore")) for one in found.series]
        found.notes.append(
            "The numbers of records and the nominal CPUE are withheld, since they would reveal the hidden values."
        )
    return found


def _titles(run: Run, species: tuple[str, ...]) -> dict[str, str]:
    """The common names, unless two columns share one."""
    names = list(map(SpeciesNames.of(run.data).common, species))
    return {column: name if names.count(name) == 1 else column for column, name in zip(species, names, strict=True)}


def _levels(run: Run, by: str, notes: list[str]) -> list[str]:
    records = run.sample.catches.records
    if by not in records:
        raise missing_column(by, "several.by", records.names)
    if run.grid_source and by in places_of(run.data.own_recipe, run.data.named_records):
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
    if run.gate.rule and "vessel" not in records:
        notes.append(NO_VESSELS)
    return [level_label(by, level) for level in sorted(records.levels(by))]


def _shown_levels(data: Preparation, by: str) -> list[str]:
    records = data.sample.catches.records
    failing = data.gate.on(data.sample.catches).failing(records.codes(by))
    return [level_label(by, level) for level in records.levels(by)[~failing]]


def _checked(run: Run, one: Series | None = None, shown: Mask | None = None) -> Series:
    """With its warnings. Where a time step is hidden, those could describe it, so only the checks' names are given."""
    one, failed = one or Series.of(run), failed_checks(run)
    if shown is None or shown.all():
        warnings = [*cautions(run), *(warning_of(run, check) for check in failed)]
        return replace(one, warnings=tuple(map(run.gate.text, warnings)))
    warnings = [
        f"{(~shown).sum():,} of {len(shown):,} time steps are left out: any {run.gate.rule}, and any that would "
        "reveal them. Its other warnings are withheld. Switch protection off for the whole series."
        if run.gate.rule
        else f"{(~shown).sum():,} of {len(shown):,} time steps cannot be estimated, and are left out."
    ]
    if failed:
        warnings.append(f"These checks need attention: {listing((check.name for check in failed), 12)}.")
    return replace(one.only(shown), warnings=tuple(warnings))


def _for_level(recipe: Recipe, by: str, value: str) -> Recipe:
    index = recipe.index
    return recipe.changed(
        filters=(*recipe.filters, Levels(kind="keep", column=by, values=(value,))),
        model=recipe.model.changed(terms=[term for term in recipe.model.terms if by not in term.covariates]),
        index=index.changed(
            at={name: level for name, level in index.at.items() if name != by},
            level_weights={name: rule for name, rule in index.level_weights.items() if name != by},
            by_cell=[name for name in index.by_cell if name != by],
            regions=None,
        ),
    )


def _fitted(run: Run, data: Preparation, by: str, level: str) -> Series:
    recipe, catches = with_own_names(data.given, data.dataset), data.sample.catches
    own = run.again(_for_level(recipe, by, data.codebook.real(by).get(level, level)))
    time = own.recipe.model.time_step
    steps = own.sample.catches.records.levels(time)
    # Given as values, the column is judged as a place, whatever it is called.
    keys: Keys = {"level": np.asarray(catches.records[by]), time: time}
    rows = data.gate.on(catches).rows(pd.DataFrame({"level": level, time: steps}), keys)[0]
    return _checked(own, shown=np.isin(np.arange(len(steps)), rows))


def _region(run: Run, region: str) -> Series:
    regions, shown = run.result.regions, shown_regions(run)[0]
    if regions is None or region not in run.result.by_region:
        raise InputError("That region has no cell in the index.")
    estimates, times = run.result.by_region[region], [name for name in ("year", "quarter") if name in regions]
    table = regions[regions["region"] == region].drop(columns="region").reset_index(drop=True)
    passed = pd.MultiIndex.from_frame(shown.loc[(shown["region"] == region) & shown["index"].notna(), times])
    one = replace(Series.of(run), table=table.assign(own_se_log=estimates.own_se_log), covariance=estimates.covariance)
    return _checked(run, one, pd.MultiIndex.from_frame(table[times]).isin(passed))
