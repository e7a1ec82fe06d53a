"""From every record to those that pass: unusable records are set aside, then the filters run in order."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cpue_core.geo.grid import unwrap
from cpue_core.logbook.dataset import Dataset
from cpue_core.logbook.derived import catch_of, derive, formula_warnings
from cpue_core.logbook.filter_input import FilterInput
from cpue_core.logbook.groups import Groups
from cpue_core.logbook.lineage import derived_rates
from cpue_core.logbook.records import Records
from cpue_core.logbook.spatial import warnings_about
from cpue_core.reading.layouts.stack import overlap_question, repeated_later
from cpue_core.recipe.computed import Computed
from cpue_core.recipe.data import Derived
from cpue_core.recipe.filters import Filter, Quantile
from cpue_core.recipe.spatial import FromFile
from cpue_core.support.arrays import Floats, Mask, combine
from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import count_of, listing
from cpue_core.support.values import matching_levels

KEEP, SET_ASIDE = "Keep", "Set aside"
_OF_A_RECORD = ("date", "year", "month", "vessel", "flag", "lat", "lon", "effort", "effort_type")


@dataclass(frozen=True)
class Step:
    """One row of the data-steps table. Its `action` is KEEP for a filter, SET_ASIDE for a fault, or another verb."""

    description: str
    action: str
    removed: int
    effort_removed: float
    left: int
    effort_left: float
    # The years whose last records it removed, unless it is a filter on time.
    years_lost: tuple[int, ...] = ()
    # What a filter found in these records, such as the values that it cut at.
    findings: tuple[str, ...] = ()

    @property
    def is_filter(self) -> bool:
        return self.action == KEEP

    @property
    def is_set_aside(self) -> bool:
        return self.action == SET_ASIDE

    @property
    def text(self) -> str:
        findings = f" ({'; '.join(self.findings)})" if self.findings else ""
        return f"{self.action}: {self.description}{findings}"


@dataclass(frozen=True)
class Selection:
    dataset: Dataset
    records: Records
    steps: tuple[Step, ...] = ()
    warnings: list[str] = field(default_factory=list)
    # The derived columns that are rates.
    summed_rates: tuple[str, ...] = ()
    derived: tuple[Derived, ...] = ()
    # The columns whose extremes a filter has cut off.
    trimmed: tuple[str, ...] = ()
    # After a roll-up: the records behind these, and the numbers that became means.
    groups: Groups | None = None
    averaged: tuple[str, ...] = ()

    def is_rate(self, name: str) -> bool:
        return name in self.summed_rates or self.dataset.is_rate(name)

    def catch(self, name: str, needed_by: str = "model.species") -> Floats:
        """Return any column as a catch. After a roll-up it is the sum over each group, or the mean of a rate."""
        if self.groups is None:
            return catch_of(self.dataset, self.records, name, needed_by)
        parts = catch_of(self.dataset, self.groups.members, name, needed_by)
        return self.groups.catch(parts, self.is_rate(name))[np.searchsorted(self.groups.rows, self.records.rows)]

    def without_unusable_catch(self, species: str) -> "Selection":
        selection = self.without(np.isnan(self.catch(species)), f"a missing or unreadable catch of {species}")
        return selection.without(selection.catch(species) < 0, f"a negative catch of {species}")

    def filtered(self, rule: Filter) -> "Selection":
        """Return the records that pass a filter. Those that lack the value that it tests are set aside."""
        candidates = self.candidates(rule)
        passes, unknown = rule.test(candidates)
        untested = unknown & ~passes
        selection = self.without(untested, f"a missing value for the filter {rule.describe()}")
        selection = selection.without(~passes[~untested], rule.describe(), is_filter=True, on_time=rule.on_time)
        return replace(
            selection,
            steps=(*selection.steps[:-1], replace(selection.steps[-1], findings=tuple(candidates.findings))),
            warnings=[*self.warnings, *candidates.warnings],
            trimmed=(*self.trimmed, rule.column) if isinstance(rule, Quantile) else self.trimmed,
        )

    def candidates(self, rule: Filter) -> FilterInput:
        return FilterInput(self.dataset, self.records, self.derived, f"The filter “{rule.describe()}”")

    def without(self, unwanted: Mask, reason: str, is_filter: bool = False, on_time: bool = False) -> "Selection":
        """Return the selection without the `unwanted` records, and with a step that says why."""
        removed = int(unwanted.sum())
        if not removed and not is_filter:
            return self
        effort = _effort(self.records)
        lost, left = (effort[unwanted].sum(), effort[~unwanted].sum()) if effort is not None else (np.nan, np.nan)
        years = () if on_time or not removed else _years_lost(self.records.numbers("year"), unwanted)
        step = Step(
            reason,
            KEEP if is_filter else SET_ASIDE,
            removed,
            float(lost),
            len(self.records) - removed,
            float(left),
            years,
        )
        return replace(self, records=self.records.take(~unwanted), steps=(*self.steps, step))

    def noted(self, action: str, description: str) -> "Selection":
        """Return the selection with a step that removes no record."""
        effort = _effort(self.records)
        step = Step(description, action, 0, 0.0, len(self.records), np.nan if effort is None else float(effort.sum()))
        return replace(self, steps=(*self.steps, step))

    def require_records(self) -> None:
        if len(self.records):
            return
        step = next(step for step in self.steps if not step.left)
        if step.is_filter:
            raise InputError(
                f"No records are left after the filter “{step.description}”, which removed the last "
                f"{step.removed:,}. Relax or remove that filter."
            )
        raise InputError(
            f"No records are left: the last {step.removed:,} were set aside for {step.description}. "
            "Check that the right column is chosen, or leave it out of the model."
        )

    def step_table(self) -> pd.DataFrame:
        effort = _effort(self.dataset.records)
        rows = [("Read", 0, 0.0, len(self.dataset.records), np.nan if effort is None else effort.sum())]
        for step in self.steps:
            rows.append((step.text, step.removed, step.effort_removed, step.left, step.effort_left))
        table = pd.DataFrame(rows, columns=["step", "records_removed", "effort_removed", "records_left", "effort_left"])
        return table.drop(columns=["effort_removed", "effort_left"]) if effort is None else table


def _years_lost(years: Floats, unwanted: Mask) -> tuple[int, ...]:
    known = np.isfinite(years)
    codes = years[known].astype(np.intp)
    before = np.bincount(codes)
    removed = np.bincount(codes, unwanted[known])
    return tuple(np.flatnonzero((before > 0) & (removed == before)).tolist())


def _effort(records: Records) -> Floats | None:
    return np.fmax(records.numbers("effort"), 0) if "effort" in records else None


def select(dataset: Dataset, derived: Sequence[Derived], filters: Sequence[Filter]) -> Selection:
    """Return the records that have a year and an effort and that pass the filters, with the derived columns."""
    records = derive(dataset, derived)
    warnings = formula_warnings(dataset, records, derived)
    rates = derived_rates(dataset, derived)
    selection = Selection(dataset, records, warnings=warnings, summed_rates=rates, derived=tuple(derived))
    for action, description in dataset.table.steps:
        selection = selection.noted(action, description)
    for made in derived:
        # The older kinds have no line, so that a stored recipe keeps its table.
        if isinstance(made, Computed | FromFile):
            blank = int(selection.records[made.name].isna().sum()) if made.name in selection.records else 0
            selection = selection.noted("Add", f"{made.name}, which {count_of(blank)} lack" if blank else made.name)
        if isinstance(made, FromFile):
            selection.warnings.extend(warnings_about(dataset, made))
    selection = without_overlap(selection)
    if dataset.unplaced is not None:
        unplaced = selection.records.select_from(dataset.unplaced)
        selection = selection.without(unplaced, "a missing month, which the fishing year needs")
    selection = selection.without(selection.records["year"].isna().to_numpy(), "a missing or unreadable year")
    if "effort" in selection.records:
        selection = selection.without(np.isnan(selection.records.numbers("effort")), "missing or unreadable effort")
        selection = selection.without(selection.records.numbers("effort") < 0, "negative effort")
        selection = selection.without(selection.records.numbers("effort") == 0, "zero effort")
    for rule in filters:
        if not len(selection.records):
            break
        selection = selection.filtered(rule)
    selection = _in_one_effort_type(selection)
    if "lon" in selection.records and len(selection.records):
        lon = unwrap(selection.records.numbers("lon"))
        if (lon >= 180).any():
            selection = replace(selection, records=selection.records.with_columns({"lon": lon}))
    return selection


def _in_one_effort_type(selection: Selection) -> Selection:
    records = selection.records
    chosen = selection.dataset.reading.effort_type
    if "effort_type" not in records or not len(records):
        return selection
    types = records.levels("effort_type")
    wanted = matching_levels(types, chosen) if chosen else np.full(len(types), len(types) == 1)
    if len(types) and not wanted.any():
        raise Question(
            f"The records are in {listing(types)}, and an index needs one unit. Which should be used?",
            ("reading", "effort_type"),
            {name: name for name in types},
        )
    return selection.without(~np.append(wanted, not len(types))[records.codes("effort_type")], "being in another unit")


def without_overlap(selection: Selection) -> Selection:
    """Set aside what a later file gives again: the same vessel and day if both are known, or else the same values."""
    dataset = selection.dataset
    records = selection.records
    table = dataset.table
    if len(table.sheets) < 2 or dataset.reading.overlap == "keep-all":
        return selection
    catches = [h for h in dataset.recognised.catch if h not in table.absent and not h.startswith("column ")]
    compared = [*_OF_A_RECORD, *(dataset.names[header] for header in catches)]
    key = combine([records[name] for name in compared if name in records])[0]
    if "date" in records and "vessel" in records:
        known = (records["date"].notna() & records["vessel"].notna()).to_numpy()
        key = combine([records["date"], records["vessel"], np.where(known, -1, key)])[0]
    repeated = repeated_later(key, table.files)
    if repeated.any() and dataset.reading.overlap is None:
        first = int(repeated.argmax())
        later_file = table.sheets[table.files[key == key[first]].max()]
        example = f"row {table.rows[first]} of {table.sheets[table.files[first]]} in {later_file}"
        raise overlap_question(f"{count_of(int(repeated.sum()))} come again in a later file, such as {example}")
    return selection.without(repeated, "being repeated in a later file")
