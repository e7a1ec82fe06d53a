"""Catch and effort summed by year, cell and level, for exploring and for maps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_core.geo.grid import cell_codes, corner
from cpue_core.logbook.dataset import Dataset
from cpue_core.logbook.records import Records, level_label
from cpue_core.support.arrays import Floats, combine, commonest_per_group, distinct_per_group, group_mean, seeded_subset
from cpue_core.support.text import count_of, words
from cpue_core.support.values import is_text, thinned

MOST_POINTS = 5_000
MOST_CELLS = 6_000
CELL_SIZES = (0.1, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0)


@dataclass(frozen=True)
class Catches:
    """Records with one species' catch. `units` is their effort in the unit that rates are given for."""

    records: Records
    catch: Floats
    units: Floats

    @property
    def rate(self) -> Floats:
        return self.catch / self.units

    def take(self, which: np.ndarray) -> "Catches":
        return Catches(self.records.take(which), self.catch[which], self.units[which])

    def located(self) -> "Catches":
        return self.take(self.records.located())


def has_positions(records: Records) -> bool:
    if "lon" not in records or "lat" not in records:
        return False
    return bool(np.isfinite(records.numbers("lon") + records.numbers("lat")).any())


def area_columns(records: Records, most: int) -> list[str]:
    """Return the columns that could name areas: a few levels, as text or under a header that says so."""

    def could(name: str) -> bool:
        says_area = {"area", "region", "zone", "zona", "stratum"} & set(words(name))
        return (is_text(records[name]) or bool(says_area)) and 1 < thinned(records[name]).nunique() <= most

    return [name for name in records.names if name not in ("vessel", "effort_type") and could(name)]


def totals(catches: Catches, codes: np.ndarray) -> pd.DataFrame:
    records = catches.records
    count = np.bincount(codes)
    table: dict[str, np.ndarray] = {"records": count}
    for name in ("vessel", "flag"):
        if name in records:
            known = records.codes(name) >= 0
            table[f"{name}s"] = distinct_per_group(codes[known], records.codes(name)[known], len(count))
    if "effort" in records:
        table["effort"] = np.bincount(codes, records.numbers("effort"))
    table["catch"] = np.bincount(codes, catches.catch)
    table["nominal"] = np.bincount(codes, catches.rate) / count
    table["zero_share"] = np.bincount(codes, catches.catch == 0) / count
    return pd.DataFrame(table)


def by_year(catches: Catches) -> pd.DataFrame:
    years = catches.records.levels("year")
    table = totals(catches, catches.records.codes("year"))
    table.insert(0, "year", years.astype(int))
    return table


def effort_coverage(dataset: Dataset) -> pd.DataFrame:
    """Return how many records have usable effort in every year that was read, before any filter."""
    usable = (dataset.records["effort"] > 0).groupby(dataset.records["year"])
    table = pd.DataFrame({"records": usable.size(), "with_effort": usable.sum(), "share_with_effort": usable.mean()})
    return table.rename(index=int).rename_axis("year").reset_index()


def year_by_level(catches: Catches, name: str, most: int = 60) -> pd.DataFrame:
    """Return the records in each year (rows) and level (columns). Past `most`, the rarest levels are pooled."""
    records = catches.records
    years = records.levels("year").astype(int).rename("year")
    levels, codes = records.levels(name), records.codes(name)
    known = codes >= 0
    counts = np.bincount(records.codes("year")[known] * len(levels) + codes[known], minlength=len(years) * len(levels))
    table = pd.DataFrame(counts.reshape(len(years), -1), years, [level_label(name, level) for level in levels])
    table = table[sorted(table)]  # codes must not come in the order of the names that they hide
    if len(levels) <= most:
        return table
    main = table.columns.isin(table.sum().nlargest(most - 1).index)
    return table.loc[:, main].assign(**{f"{(~main).sum():,} others": table.loc[:, ~main].sum(axis=1)})


def natural_cell_size(records: Records) -> float:
    """Return the size of the grid that positions are given on if it is coarse, or else one for a readable map."""
    lon, lat = (records.numbers(axis)[seeded_subset(len(records), 50_000)] for axis in ("lon", "lat"))
    known = np.isfinite(lon + lat)
    lon, lat = lon[known], lat[known]
    if len(lon) > 1 and np.ptp(lon) + np.ptp(lat) >= 5 and max(np.ptp(lon % 5), np.ptp(lat % 5)) < 1e-6:
        return 5.0
    return next((s for s in CELL_SIZES if s >= 1 and len(cell_codes(lon, lat, s)[1]) <= MOST_CELLS / 2), 20.0)


@dataclass(frozen=True)
class CellTable:
    """A row for each cell, at its centre, and a note of any records that are in none."""

    cells: pd.DataFrame
    size: float
    note: str = ""


def by_cell(
    catches: Catches,
    size: float,
    each_year: bool = False,
    means_of: dict[str, Floats] | None = None,
    commonest_of: str | None = None,
) -> CellTable:
    """Return totals by cell, or by cell and year. The cells grow if there would be too many to draw."""
    known = catches.records.located()
    left_out = _strays_note(catches.records)
    catches = catches.take(known)
    records = catches.records
    lon, lat = records.numbers("lon"), records.numbers("lat")
    codes, first = cell_codes(lon, lat, size)
    while len(first) > MOST_CELLS:
        size = next((larger for larger in CELL_SIZES if larger > size), 2 * size)
        codes, first = cell_codes(lon, lat, size)
    if each_year:
        codes, first = combine([codes, records["year"]])
    cells = totals(catches, codes).drop(columns="flags", errors="ignore")
    cells.insert(0, "lon", corner(lon[first], size) + size / 2)
    cells.insert(1, "lat", corner(lat[first], size) + size / 2)
    if each_year:
        cells.insert(0, "year", records.numbers("year")[first].astype(int))
    for name, values in (means_of or {}).items():
        cells[name] = group_mean(codes, values[known])
    if commonest_of is not None:
        cells["value"] = records.numbers(commonest_of)[commonest_per_group(codes, records[commonest_of])]
    return CellTable(cells, size, left_out)


def _strays_note(records: Records) -> str:
    count = int(records.strays().sum())
    return f"The map leaves out {count_of(count)} with a doubtful position." if count else ""


def set_points(catches: Catches) -> tuple[pd.DataFrame, str]:
    """Return single sets for a map, and a note on any that are left out or moved to be seen."""
    located = catches.located()
    part = located.take(seeded_subset(len(located.catch), MOST_POINTS))
    points = pd.DataFrame({name: part.records.numbers(name) for name in ("year", "lon", "lat")} | {"value": part.catch})
    notes = [f"A random {MOST_POINTS:,} of the sets are drawn."] if len(points) < len(located.catch) else []
    steps = np.concatenate([np.diff(np.unique(points[axis].round(6))) for axis in ("lon", "lat")])
    if len(steps) and steps.min() >= 0.25 and points.duplicated(["lon", "lat"]).any():
        grid = min(float(steps.min()), 5.0)
        points[["lon", "lat"]] += np.random.default_rng(0).uniform(-0.45, 0.45, (len(points), 2)) * grid
        notes.append(f"Positions are on a {grid:g}° grid, so sets are scattered within their cell to show them all.")
    return points, " ".join([*notes, _strays_note(catches.records)]).strip()


def rate_histogram(catches: Catches) -> tuple[Floats, Floats]:
    edges = rate_bins(catches.rate)
    return edges, rate_shares(catches.rate, edges)


def rate_bins(rate: Floats, count: int = 40) -> Floats:
    """Return the edges for a histogram of the positive rates, which ends before the far tail."""
    positive = rate[rate > 0]
    top = float(np.quantile(positive[:: len(positive) // 200_000 + 1], 0.99)) if len(positive) else 1.0
    return np.linspace(0, top, count + 1)


def rate_shares(rate: Floats, edges: Floats) -> Floats:
    """Return the share of records at zero, in each bin, and beyond the last."""
    return np.bincount(np.searchsorted(edges, rate), minlength=len(edges) + 1) / len(rate)
