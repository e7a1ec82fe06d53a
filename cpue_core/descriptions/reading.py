"""One plain statement of what was read, and one record worked through."""

import numpy as np

from cpue_core.geo.grid import lat_text, lon_text
from cpue_core.pipeline.preparation import Preparation
from cpue_core.support.text import count_of, listing


def reading_statement(data: Preparation) -> str:
    """Return a line such as "2,310 sets from 4,980 rows; ling_kg per POTS_HAULED; no position; 2001-2019"."""
    dataset, roles = data.dataset, data.dataset.roles
    model = data.recipe.model
    count = len(dataset.records)
    rows = sum(rows for _, rows, _ in dataset.table.described)
    is_reshaped = data.layout.long or data.layout.key or count != rows
    size = f"{count_of(count, 'set')} from {count_of(rows, 'row')}" if is_reshaped else f"{count_of(count)} read"
    size += "".join(f"; joined to {lookup.file} by {lookup.key_wording}" for lookup in data.recipe.lookups)
    if data.selection.is_rate(model.species):
        rate = f"{model.species}, which is a rate already"
    elif dataset.effort_source:
        unit = "" if model.effort_unit == 1 else f"{model.effort_unit:,.10g} "
        rate = f"{model.species} per {unit}{dataset.effort_source}"
    else:
        rate = f"{model.species} per record, with no effort"
    position = f"position from {roles['lat']} and {roles['lon']}" if {"lat", "lon"} <= roles.keys() else "no position"
    if "rectangle" in roles:
        position = (
            f"{position}, or else {roles['rectangle']}" if "lat" in roles else f"position from {roles['rectangle']}"
        )
    vessel = f"vessels from {roles['vessel']}" if "vessel" in roles else "no vessel"
    years = data.selection.records.levels("year")
    span = "-".join(dict.fromkeys(f"{year:.0f}" for year in (*years[:1], *years[-1:])))
    source = roles.get("year") or roles["date"]
    return f"{size}; {rate}; {position}; {vessel}; {span}{'' if source.lower() == 'year' else f' from {source}'}."


def worked_record(data: Preparation) -> str:
    """Work out the CPUE of the first record with a catch. Under protection, do not say when or where that was."""
    catches, records = data.usable.catches, data.usable.catches.records
    model = data.recipe.model
    first = int(np.argmax(catches.catch > 0))

    def value(name: str) -> float:
        return float(records.numbers(name)[first])

    catch = _number(catches.catch[first])
    when = f"{value('year'):.0f}"
    if "date" in records and np.isfinite(value("date")):
        when = str(np.datetime64(int(value("date")), "D"))
    facts = [] if data.confidential else [f"is from {when}"]
    if facts and "lat" in records and "lon" in records and np.isfinite(value("lat") + value("lon")):
        facts[0] += f" at {lat_text(round(value('lat'), 2))} {lon_text(round(value('lon'), 2))}"
    if "effort" not in records or data.selection.is_rate(model.species):
        facts.append(f"has {model.species} = {catch}")
        result = catch
    else:
        effort = _number(value("effort"))
        facts.append(f"has {model.species} = {catch} with {data.dataset.effort_source} = {effort}")
        scale = "" if model.effort_unit == 1 else f" × {model.effort_unit:,.10g}"
        result = f"{catch} / {effort}{scale} = {_number(catches.rate[first], 4)}"
    where = data.table.where(records.rows[first : first + 1])
    subject = "the rolled-up record that includes" if data.recipe.roll_up else "the record on"
    return f"For example, {subject} {where} {listing(facts)}, so its CPUE is {result}."


def _number(value: float, figures: int = 6) -> str:
    return f"{float(f'{value:.{figures}g}'):,.12g}"
