"""What a logbook has that an earlier run's did not: revised years, and new vessels, levels and grounds."""

import numpy as np
import pandas as pd

from cpue_core.confidentiality.keys import KeyedTable, keyed_by
from cpue_core.index.standardize import time_of
from cpue_core.logbook.records import Records, level_label
from cpue_core.pipeline.run import Run
from cpue_core.support.arrays import Ints, Mask
from cpue_core.support.text import count_of
from cpue_core.support.values import level_key
from cpue_core.update.earlier_run import EarlierRun
from cpue_core.update.fingerprint import (
    ground_size,
    grounds,
    level_columns,
    real_records,
    shown_grounds,
    step_checksums,
)

REVISED_COLUMNS = ["time", "records_before", "records_now", "nominal_change"]
_SAME = 1e-7  # a relative difference


def revised_steps(earlier: EarlierRun, before: Run) -> pd.DataFrame:
    """Return the time steps whose fitted records differ. `before` is the earlier recipe on those years now."""
    time, fingerprint = before.recipe.model.time_step, earlier.fingerprint
    old, new = (table.set_index(time_of(table)) for table in (earlier.index, before.result.table))
    old, new = old.align(new, axis=0)
    names = [level_label(time, step) for step in old.index.tolist()]
    is_revised = (old["n"] != new["n"]).to_numpy()
    for name in {"nominal", "catch_over_effort"} & set(old):
        is_revised = is_revised | ~np.isclose(old[name], new[name], _SAME, 0)
    if fingerprint and all(name in real_records(before) for name in fingerprint.columns):
        now = step_checksums(before, fingerprint.columns)
        is_revised = is_revised | np.array([now.get(name) != fingerprint.steps.get(name) for name in names])
    table = pd.DataFrame({
        "time": names,
        "records_before": old["n"].fillna(0).to_numpy(int),
        "records_now": new["n"].fillna(0).to_numpy(int),
        "nominal_change": (new["nominal"] / old["nominal"].where(old["nominal"] > 0) - 1).to_numpy(),
    })  # fmt: skip
    return table[is_revised].reset_index(drop=True)


def newcomers(
    run: Run, earlier: EarlierRun, before: Run | None, revised: pd.DataFrame
) -> tuple[pd.DataFrame, list[str]]:
    """Return the vessels, levels and grounds that the earlier index lacked, and notes on those that are hidden.

    A name is old if the fingerprint has it, or a record that was not revised has it. Where the fingerprint says
    nothing, any record of the earlier years serves. A ground's first year may be that of one vessel, so it has none.
    """
    records = run.sample.catches.records
    named = real_records(run)
    fingerprint = earlier.fingerprint
    then = real_records(before) if before else named.take(named["year"].isin(earlier.index["year"]).to_numpy())
    unrevised = _without_steps(then, before.recipe.model.time_step, revised) if before else then
    rows, notes = [], []

    def add(kind: str, names: list[str], codes: Ints, is_new: Mask, is_shown: Mask) -> None:
        years = pd.Series(records.numbers("year")).groupby(codes)
        first, count = years.min(), years.size()
        for i in sorted(np.flatnonzero(is_new & is_shown), key=lambda i: names[i]):
            rows.append((kind, names[i], np.nan if kind == "ground" else first[i], count[i]))
        if hidden := int((is_new & ~is_shown).sum()):
            notes.append(f"Not listed, for confidentiality: {count_of(hidden, f'new {kind}')}.")

    for name in level_columns(run):
        levels = named.levels(name)
        stored = fingerprint.levels.get(name) if fingerprint else None
        old = then if stored is None else unrevised
        if name not in old:
            continue
        is_new = ~np.isin(list(map(level_key, levels)), list(map(level_key, old.levels(name))))
        if fingerprint and stored is not None:
            is_new &= ~fingerprint.has(stored, levels)
        shown = records.levels(name)
        released = run.gate.release(KeyedTable(pd.DataFrame({name: shown}), keyed_by(name)))
        is_shown = np.isin(np.arange(len(shown)), released.rows.index)
        kind = "vessel" if name == "vessel" else f"level of {name}"
        add(kind, [level_label(name, level) for level in shown], records.codes(name), is_new, is_shown)

    size = fingerprint.ground_size if fingerprint else ground_size(records)
    codes, cells = grounds(records, size)
    is_shown = cells["name"].isin(shown_grounds(run, size)).to_numpy()
    is_new = ~cells["name"].isin(grounds(unrevised if fingerprint else then, size)[1]["name"]).to_numpy()
    if fingerprint:
        # A protected fingerprint lacks the hidden grounds, so for those any record of the earlier years serves.
        is_new &= ~fingerprint.has(fingerprint.grounds, cells["name"])
        is_new &= is_shown | ~cells["name"].isin(grounds(then, size)[1]["name"]).to_numpy()
    add("ground", cells["name"].tolist(), codes, is_new, is_shown)
    return pd.DataFrame(rows, columns=["new", "name", "first_year", "records"]), notes


def _without_steps(records: Records, time: str, revised: pd.DataFrame) -> Records:
    names = [level_label(time, float(step)) for step in records.levels(time)]
    return records.take(~np.isin(names, revised["time"] if len(revised) else [])[records.codes(time)])
