"""The doubtful positions, codes and lost years of a logbook, each with its rows."""

from collections.abc import Iterator

import numpy as np

from cpue_core.advice.warnings.data_warning import DataWarning, adding_filter, setting_key
from cpue_core.advice.warnings.mixed_units import measure_suspects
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


@remembered
def data_warnings(data: Preparation) -> list[DataWarning]:
    return [
        *_positions(data.dataset, data.sample.catches.records),
        *_codes(data),
        *measure_suspects(data),
        *_lost_years(data),
        *_unknown_vessel(data),
    ]


def _counted(dataset: Dataset, records: Records, found: Mask) -> str:
    return f"{count_of(int(found.sum()))} ({dataset.table.where(records.rows[found])})"


def _positions(dataset: Dataset, records: Records) -> Iterator[DataWarning]:
    strays = dataset.strays
    if strays is None:
        return
    real = {"They are real positions": setting_key("stray_positions", "real")}
    if strays.unsigned and not (dataset.reading.lat_side or dataset.reading.lon_side):
        axis, (letter, side) = strays.unsigned, _SIDES[strays.unsigned][-1]
        yield DataWarning(
            f"Most positions are well inland, and would be at sea if the {_AXES[axis]}s were {side}. If the sign was "
            f'lost, set reading.{axis}_side to "{letter}". For a lake or a river, set reading.stray_positions to '
            '"real".',
            {f"Read every {_AXES[axis]} as {side}": setting_key(f"{axis}_side", letter), **real},
        )
    left_out, explained = records.strays(), np.zeros(len(records), bool)
    remove = {"Filter out doubtful positions": adding_filter(kind="positions")}
    for axis, mirrored in strays.mirrored.items():
        found = records.own(mirrored) & ~explained
        if not found.any() or found.all():
            continue
        explained |= found
        others, is_left_out = np.sign(records.numbers(axis)[~found]), bool(left_out[found].all())
        others = np.where(records.numbers(axis)[~found] >= 180, -1, others)
        remedies = dict(remove) if is_left_out else {}
        advice = "Correct them in the file"
        if len(sides := set(others[np.isfinite(others)].tolist()) - {0}) == 1:
            letter, side = _SIDES[axis][int(sides.pop())]
            remedies[f"Read every {_AXES[axis]} as {side}"] = setting_key(f"{axis}_side", letter)
            advice += f', or set reading.{axis}_side to "{letter}"'
        yield DataWarning(
            f"The {_AXES[axis]} probably lacks its minus sign on {_counted(dataset, records, found)}: they lie far "
            f"from the fleet, and among it with the other sign. {_effect(left_out[found])} {advice}.",
            remedies | real,
        )
    inland = records.own(strays.inland)
    for where, found in (("well inland", inland), ("far from the rest of the fleet", left_out & ~inland)):
        if (found := found & ~explained).any():
            yield DataWarning(
                f"The position is {where} on {_counted(dataset, records, found)}. {_effect(left_out[found])} Correct "
                'them, or add a filter of kind "positions". If they are right, set reading.stray_positions to "real".',
                remove | real,
            )


def _effect(left_out: Mask) -> str:
    if not left_out.any():
        return "They are used as they are."
    which = "they" if left_out.all() else f"{int(left_out.sum()):,} of them"
    return f"They are fitted, but {which} are not in the averaging grid or on the maps."


def _codes(data: Preparation) -> Iterator[DataWarning]:
    dataset, model, records = data.dataset, data.recipe.model, data.sample.catches.records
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
    selected = data.selection.records
    if not dataset.table.codes and (negative := data.selection.catch(model.species) < 0).any():
        values = listing(np.unique(data.selection.catch(model.species)[negative]).tolist(), 3)
        yield DataWarning(
            f"{quoted(model.species)} is {values} on {_counted(dataset, selected, negative)}, which were set aside."
        )
    for name in dict.fromkeys([*model.covariates, model.species, "effort"]):
        is_number = name in records and records[name].dtype == float and name not in ("lat", "lon")
        if is_number and (found := sentinel_records(records.numbers(name))).any():
            values_found = np.unique(records.numbers(name)[found]).tolist()
            yield DataWarning(
                f"{quoted(name)} is {listing(values_found)} on {_counted(dataset, records, found)}, which was used as "
                "a real value. If it means unknown, list it in reading.missing_values, or filter it out.",
                {
                    f"Filter out {name} = {listing(values_found)}": adding_filter(
                        kind="drop", column=name, values=values_found
                    )
                },
            )


def _lost_years(data: Preparation) -> Iterator[DataWarning]:
    records = data.dataset.records
    for one in (one for one in data.sample.selection.steps if one.years_lost):
        years = listing(one.years_lost, 12)
        cause = f"removed by the filter “{one.description}”" if one.is_filter else f"set aside for {one.description}"
        text = f"The index has no value for {years}, because the last records there were {cause}."
        in_years = np.isin(records.numbers("year"), one.years_lost)
        if "vessel" in records and "vessel" in one.description and records["vessel"][in_years].isna().all():
            yield DataWarning(
                f'{text} To keep them as one unknown vessel, set reading.blank_vessel to "unknown".',
                {f"Keep {listing(one.years_lost, 3)}, with an unknown vessel": setting_key("blank_vessel", "unknown")},
            )
        else:
            yield DataWarning(text if one.is_filter else f"{text} Correct those records if that year is needed.")


def _unknown_vessel(data: Preparation) -> Iterator[DataWarning]:
    named, records = data.dataset, data.sample.catches.records
    if named.reading.blank_vessel != "unknown" or "vessel" not in data.recipe.model.covariates:
        return
    unknown = records.own((named.records["vessel"] == UNKNOWN_VESSEL).to_numpy())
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
