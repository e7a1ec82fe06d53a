"""Warnings about the doubtful positions, codes and lost years of a logbook, each with its rows."""

from collections.abc import Iterator

import numpy as np

from cpue_core.advice.warnings.data_warning import DataWarning, adding_filter, setting_key
from cpue_core.advice.warnings.mixed_units import doubtful_effort, mixed_units, raising_factors
from cpue_core.advice.warnings.renamed_species import renamed_species
from cpue_core.logbook.dataset import Dataset
from cpue_core.logbook.records import Records
from cpue_core.logbook.standard_columns import UNKNOWN_VESSEL
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.preparation import Preparation
from cpue_core.reading.codes import sentinel_records
from cpue_core.support.arrays import Mask
from cpue_core.support.text import count_of, label, listing, quoted

_SIDES = {"lat": {1: ("N", "north"), -1: ("S", "south")}, "lon": {1: ("E", "east"), -1: ("W", "west")}}
_AXES = {"lat": "latitude", "lon": "longitude"}


@remembered(keep=32)
def data_warnings(data: Preparation) -> list[DataWarning]:
    """Return a warning for each doubtful value among the records that the model fits."""
    return [
        *_positions(data.dataset, data.sample.catches.records),
        *_codes(data),
        *mixed_units(data),
        *renamed_species(data),
        *raising_factors(data),
        *doubtful_effort(data),
        *_lost_years(data),
        *_unknown_vessel(data),
    ]


def _counted(dataset: Dataset, records: Records, affected: Mask) -> str:
    return f"{count_of(int(affected.sum()))} ({dataset.table.where(records.rows[affected])})"


def _positions(dataset: Dataset, records: Records) -> Iterator[DataWarning]:
    strays = dataset.strays
    if strays is None:
        return
    real = {"They are real positions": setting_key("stray_positions", "real")}
    if strays.unsigned and not (dataset.reading.lat_side or dataset.reading.lon_side):
        axis = strays.unsigned
        letter, side = _SIDES[axis][-1]
        yield DataWarning(
            f"Most positions are well inland, and would be at sea if the {_AXES[axis]}s were {side}. If the sign was "
            f'lost, set reading.{axis}_side to "{letter}". For a lake or a river, set reading.stray_positions to '
            '"real".',
            {f"Read every {_AXES[axis]} as {side}": setting_key(f"{axis}_side", letter), **real},
        )
    left_out = records.strays()
    explained = np.zeros(len(records), bool)
    remove = {"Filter out doubtful positions": adding_filter(kind="positions")}
    for axis, mirrored in strays.mirrored.items():
        affected = records.select_from(mirrored) & ~explained
        if not affected.any() or affected.all():
            continue
        explained |= affected
        others = records.numbers(axis)[~affected & np.isfinite(records.numbers(axis))]
        sides = set(np.where(others >= 180, -1, np.sign(others)).tolist()) - {0}
        remedies = dict(remove) if left_out[affected].all() else {}
        advice = "Correct them in the file"
        if len(sides) == 1:
            letter, side = _SIDES[axis][int(sides.pop())]
            remedies[f"Read every {_AXES[axis]} as {side}"] = setting_key(f"{axis}_side", letter)
            advice += f', or set reading.{axis}_side to "{letter}"'
        yield DataWarning(
            f"The {_AXES[axis]} probably lacks its minus sign on {_counted(dataset, records, affected)}: they lie far "
            f"from the fleet, and among it with the other sign. {_effect(left_out[affected])} {advice}.",
            remedies | real,
        )
    inland = records.select_from(strays.inland) & ~explained
    far = left_out & ~inland & ~explained
    for where, affected in (("well inland", inland), ("far from the rest of the fleet", far)):
        if affected.any():
            yield DataWarning(
                f"The position is {where} on {_counted(dataset, records, affected)}. "
                f'{_effect(left_out[affected])} Correct them, or add a filter of kind "positions". If they are right, '
                'set reading.stray_positions to "real".',
                remove | real,
            )


def _effect(left_out: Mask) -> str:
    if not left_out.any():
        return "They are used as they are."
    which = "they" if left_out.all() else f"{int(left_out.sum()):,} of them"
    return f"They are fitted, but {which} are not in the averaging grid or on the maps."


def _codes(data: Preparation) -> Iterator[DataWarning]:
    dataset = data.dataset
    model = data.recipe.model
    for code in dataset.table.codes:
        start = f"{quoted(code.column)} is {label(code.value)} on {count_of(code.count, 'row')} ({code.where})"
        if code.value < 0:
            yield DataWarning(f"{start}. That is read as unknown, so the set is left out for that species.")
        else:
            codes = (*dataset.reading.missing_values, label(code.value))
            yield DataWarning(
                f"{start}, which was added to the catch. If it means unknown, list it in reading.missing_values.",
                {f"Read {label(code.value)} as unknown": setting_key("missing_values", codes)},
            )
    catch = data.selection.catch(model.species)
    if not dataset.table.codes and (catch < 0).any():
        where = _counted(dataset, data.selection.records, catch < 0)
        negative = listing(np.unique(catch[catch < 0]).tolist(), 3)
        yield DataWarning(f"{quoted(model.species)} is {negative} on {where}, which were set aside.")
    records = data.sample.catches.records
    for name in dict.fromkeys([*model.covariates, model.species, "effort"]):
        if name not in records or records[name].dtype != float or name in ("lat", "lon"):
            continue
        affected = sentinel_records(records.numbers(name))
        if affected.any():
            values = np.unique(records.numbers(name)[affected]).tolist()
            yield DataWarning(
                f"{quoted(name)} is {listing(values)} on {_counted(dataset, records, affected)}, which was used as "
                "a real value. If it means unknown, list it in reading.missing_values, or filter it out.",
                {f"Filter out {name} = {listing(values)}": adding_filter(kind="drop", column=name, values=values)},
            )


def _lost_years(data: Preparation) -> Iterator[DataWarning]:
    records = data.dataset.records
    for step in data.sample.selection.steps:
        if not step.years_lost:
            continue
        years = listing(step.years_lost, 12)
        reason = step.description
        cause = f"removed by the filter “{reason}”" if step.is_filter else f"set aside for {reason}"
        text = f"The index has no value for {years}, because the last records there were {cause}."
        in_years = np.isin(records.numbers("year"), step.years_lost)
        if "vessel" in records and "vessel" in reason and records["vessel"][in_years].isna().all():
            yield DataWarning(
                f'{text} To keep them as one unknown vessel, set reading.blank_vessel to "unknown".',
                {f"Keep {listing(step.years_lost, 3)}, with an unknown vessel": setting_key("blank_vessel", "unknown")},
            )
        else:
            yield DataWarning(text if step.is_filter else f"{text} Correct those records if that year is needed.")


def _unknown_vessel(data: Preparation) -> Iterator[DataWarning]:
    if data.dataset.reading.blank_vessel != "unknown" or "vessel" not in data.recipe.model.covariates:
        return
    records = data.sample.catches.records
    unknown = records.select_from((data.dataset.records["vessel"] == UNKNOWN_VESSEL).to_numpy())
    if unknown.any():
        shares = np.bincount(records.codes("year"), unknown) / np.bincount(records.codes("year"))
        years = listing(records.levels("year")[shares > 0.5].tolist(), 12)
        effect = (
            f" They are most or all of {years}, where a change in the fleet cannot be distinguished from a change "
            "in the stock."
        )
        yield DataWarning(
            f"No vessel is named on {count_of(int(unknown.sum()))}, which count as one unknown "
            f"vessel.{effect if years else ''}"
        )
