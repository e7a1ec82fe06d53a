"""What next year's update must know of this year's records, without the records: checksums, and the tactics."""

import hashlib
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from pydantic import Field

from cpue_core.confidentiality.keys import Cells, KeyedTable
from cpue_core.geo.grid import cell_codes, corner, lat_text, lon_text
from cpue_core.index.terms import is_dependence_term
from cpue_core.logbook.lineage import written_sources
from cpue_core.logbook.records import Records, level_label
from cpue_core.logbook.summaries import has_positions
from cpue_core.logbook.trips import OTHER_TRIP, TRIP
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.run import Run
from cpue_core.recipe.computed import Experience
from cpue_core.recipe.data import TARGETING_COLUMNS, VesselMeanYear
from cpue_core.recipe.model import TIME_STEPS
from cpue_core.support.arrays import Floats, Ints
from cpue_core.support.values import is_text, level_key
from cpue_core.update.stored import Stored

MOST_LEVELS = 2_000
_ROLES = ("year", "month", "date", "lon", "lat", "vessel", "effort")
# Trips and tactics are numbered anew for each logbook.
_RENUMBERED = (TRIP, OTHER_TRIP, *TARGETING_COLUMNS)


class Fingerprint(Stored):
    """`steps` has a checksum of the fitted records' `columns` in each time step.

    `levels` and `grounds` have a checksum of each name, joined by spaces. `tactics` has each one's mean composition.
    """

    last_year: int
    columns: list[str]
    steps: dict[str, str]
    salt: str
    levels: dict[str, str]
    ground_size: float = Field(gt=0, le=90)
    grounds: str
    tactics: list[dict[str, float]]

    def has(self, checksums: str, names: Iterable[object]) -> np.ndarray:
        """Return which of the names are among some of this fingerprint's checksums."""
        known = set(checksums.split())
        return np.array([_checksum(self.salt, name) in known for name in names], bool)


def real_records(run: Run) -> Records:
    """Return the fitted records with their real labels, since codes change from one logbook to the next."""
    return run.data.real_selection.records.whole().take(run.sample.catches.records.rows)


@remembered
def fingerprint(run: Run) -> Fingerprint:
    records, recipe = real_records(run), run.data.real_recipe
    species = [recipe.model.species, *(recipe.targeting.species if recipe.targeting and run.data.uses_tactics else ())]
    wanted = dict.fromkeys([*_ROLES, *recipe.model.covariates, *species])
    # A vessel's mean year changes with each year that is added, although no record does.
    changing = {*_RENUMBERED, *(rule.name for rule in recipe.derived if isinstance(rule, VesselMeanYear))}
    # One revised record changes the experience of all its vessel's later ones, and whatever is made from that.
    counted = {rule.name for rule in recipe.derived if isinstance(rule, Experience)}
    changing |= {name for name in wanted if counted & {name, *written_sources(recipe.derived, name)}}
    columns = [name for name in wanted if name in records and name not in changing]
    steps = step_checksums(run, columns)
    salt = hashlib.sha256("".join(steps.values()).encode()).hexdigest()[:16]
    size = ground_size(records)
    return Fingerprint(
        last_year=int(run.data.dataset.records["year"].max()),
        columns=columns,
        steps=steps,
        salt=salt,
        levels={name: _joined(salt, records.levels(name)) for name in level_columns(run)},
        ground_size=size,
        grounds=_joined(salt, shown_grounds(run, size)),
        tactics=compositions(run),
    )


def step_checksums(run: Run, columns: Sequence[str]) -> dict[str, str]:
    """Return each time step's checksum. It is the sum of its records' checksums, so their order does not matter."""
    records = real_records(run)
    selection, time = run.data.real_selection, run.recipe.model.time_step
    rows = np.zeros(len(records), np.uint64)
    for name in columns:
        if name in run.data.species:
            values = _bits(selection.catch(name)[np.searchsorted(selection.records.rows, records.rows)])
        elif is_text(records[name]):
            values = np.append(_label_bits(records.levels(name)), _bits(np.array([np.nan])))[records.codes(name)]
        else:
            values = _bits(records.numbers(name) % 360 if name == "lon" else records.numbers(name))
        rows = _mixed(rows ^ values)
    sums = np.zeros(len(records.levels(time)), np.uint64)
    np.add.at(sums, records.codes(time), rows)
    # Half of the bits, so that the checksum of a step with one record does not single that record out.
    labels = [level_label(time, float(step)) for step in records.levels(time)]
    return {label: f"{total:016x}"[:8] for label, total in zip(labels, sums.tolist(), strict=True)}


def _bits(values: Floats) -> np.ndarray:
    """Return the bits of numbers, rounded to about ten figures so that a workbook and its CSV agree."""
    bits = np.where(np.isnan(values), np.inf, values + 0.0).astype(float).view(np.uint64)
    return (bits + np.uint64(2**19)) >> np.uint64(20)


def _label_bits(levels: pd.Index) -> np.ndarray:
    """Return the bits of labels. A number counts as that number, since its column may be numeric in another year."""
    keys = [level_key(level) for level in levels]
    numbers = pd.to_numeric(pd.Series(keys, dtype=object), errors="coerce").to_numpy(float)
    texts = [int.from_bytes(hashlib.sha256(key.encode()).digest()[:8]) for key in keys]
    return np.where(np.isnan(numbers), np.array(texts, np.uint64), _bits(numbers))


def _mixed(bits: np.ndarray) -> np.ndarray:
    """The output function of SplitMix64 (Steele et al. 2014). Ours, because a stored checksum must outlive pandas's."""
    bits = bits + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits ^ (bits >> np.uint64(31))


def _checksum(salt: str, name: object) -> str:
    return hashlib.sha256(f"{salt} {level_key(name)}".encode()).hexdigest()[:10]


def _joined(salt: str, names: Iterable[object]) -> str:
    return " ".join(sorted(_checksum(salt, name) for name in names))


def level_columns(run: Run) -> list[str]:
    """Return the vessel, the flag, and the model's factors."""
    records = run.sample.catches.records
    terms = [term for term in run.recipe.model.terms if not is_dependence_term(term)]
    factors = [name for term in terms for name in term.names if name in run.fitter.factors]
    return [
        name
        for name in dict.fromkeys(["vessel", "flag", *factors])
        if name in records
        and name not in (*TIME_STEPS, *_RENUMBERED)
        and (name == "vessel" or len(records.levels(name)) <= MOST_LEVELS)
    ]


def ground_size(records: Records) -> float:
    """Return 5° for an ocean's fishery, and 1° for a smaller one."""
    if not has_positions(records) or not (located := records.located()).any():
        return 5.0
    return 5.0 if max(np.ptp(records.numbers(axis)[located]) for axis in ("lon", "lat")) >= 20 else 1.0


def grounds(records: Records, size: float) -> tuple[Ints, pd.DataFrame]:
    """Return each record's cell, or -1, and each cell's centre and name."""
    codes = np.full(len(records), -1)
    if not has_positions(records):
        return codes, pd.DataFrame({"lon": [], "lat": [], "name": []})
    located = records.located()
    lon, lat = (records.numbers(axis)[located] for axis in ("lon", "lat"))
    codes[located], first = cell_codes(lon, lat, size)
    west, south = corner(lon[first], size), corner(lat[first], size)
    names = [
        f"{lat_text(y)} to {lat_text(y + size)}, {lon_text(x)} to {lon_text(x + size)}"
        for x, y in zip(west.tolist(), south.tolist(), strict=True)
    ]
    return codes, pd.DataFrame({"lon": west + size / 2, "lat": south + size / 2, "name": names})


def shown_grounds(run: Run, size: float) -> list[str]:
    cells = grounds(run.sample.catches.records, size)[1]
    return cells["name"][run.gate.release(KeyedTable(cells, Cells(size, by_year=False))).rows.index].tolist()


def compositions(run: Run) -> list[dict[str, float]]:
    if run.recipe.targeting is None or not run.data.uses_tactics:
        return []
    table = run.data.tactics.composition
    return [{name: row[f"share of {name}"] for name in run.recipe.targeting.species} for _, row in table.iterrows()]
