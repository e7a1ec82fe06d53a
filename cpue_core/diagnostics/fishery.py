"""Checks on how the fishery was sampled, which no model can mend."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cpue_core.geo.grid import cell_codes
from cpue_core.logbook.records import level_label
from cpue_core.logbook.summaries import has_positions, natural_cell_size
from cpue_core.pipeline.run import Run
from cpue_core.support.arrays import Mask, distinct_per_group
from cpue_core.support.text import listing

LARGEST_SHARE = 0.4  # of all records, for one vessel
# Whether the check fires (None where it does not apply), and what it found.
Finding = tuple[bool | None, str]


def thin_steps(run: Run) -> Mask:
    """Which time steps have few records, or few with a catch."""
    catches = run.sample.catches
    codes = catches.records.codes(run.recipe.model.time_step)
    counts = np.bincount(codes)
    return (counts < max(30, 0.1 * np.median(counts))) | (np.bincount(codes, catches.catch > 0) < 10)


def thin_years(run: Run) -> Finding:
    catches, time = run.sample.catches, run.recipe.model.time_step
    codes = catches.records.codes(time)
    counts, caught = np.bincount(codes), np.bincount(codes, catches.catch > 0)
    thin = thin_steps(run)
    names = [
        f"{level_label(time, v)} ({n:,} records, {c:,.0f} with a catch)"
        for v, n, c in zip(catches.records.levels(time), counts, caught, strict=True)
    ]
    if thin.any():
        return True, f"There are few data in {listing(np.array(names)[thin], 4)}."
    return False, f"The time step with the fewest records is {names[counts.argmin()]}."


def _vessel_years(run: Run) -> pd.DataFrame | None:
    records = run.sample.catches.records
    if "vessel" not in records or records["vessel"].isna().all():
        return None
    vessels, years = records.codes("vessel"), records.codes("year")
    counts = np.zeros((len(records.levels("year")), len(records.levels("vessel"))))
    np.add.at(counts, (years[vessels >= 0], vessels[vessels >= 0]), 1)
    table = pd.DataFrame(counts, records.levels("year").astype(int), records.levels("vessel"))
    return table[counts.sum(axis=1) > 0]


class Link(NamedTuple):
    """The `share` of the records in two years that come from vessels that fished both before and after them."""

    before: int
    after: int
    share: float


def weakest_link(run: Run) -> Link | None:
    """Only vessels that fish on both sides of a year's end can tell a change of stock from a change of fleet."""
    table = _vessel_years(run)
    if table is None or len(table) < 2:
        return None
    counts = table.to_numpy()
    earlier = np.cumsum(counts, axis=0)[:-1]
    bridging = (earlier > 0) & (earlier < counts.sum(axis=0))
    shares = np.minimum(*((side * bridging).sum(axis=1) / side.sum(axis=1) for side in (counts[:-1], counts[1:])))
    weakest = int(shares.argmin())
    return Link(int(table.index[weakest]), int(table.index[weakest + 1]), float(shares[weakest]))


def turnover(run: Run) -> Finding:
    link = weakest_link(run)
    if link is None:
        return None, "This check needs vessels and at least two years."
    return link.share < 0.2, (
        f"The overlap of vessels is smallest from {link.before} to {link.after}, where "
        f"{link.share:.0%} of the records come from vessels that fished both before and after."
    )


def footprint(run: Run) -> Finding:
    records = run.sample.catches.records
    if not has_positions(records) or len(records.levels("year")) < 3:
        return None, "This check needs positions and at least three years."
    records, size = run.sample.catches.located().records, natural_cell_size(records)
    cells = distinct_per_group(
        records.codes("year"), cell_codes(records.numbers("lon"), records.numbers("lat"), size)[0]
    )
    third = max(1, len(cells) // 3)
    most, last = np.convolve(cells, np.ones(third) / third, "valid").max(), cells[-third:].mean()
    return (
        bool(last < 0.7 * most),
        f"The fleet fished {last:.0f} cells of {size:g}° a year in the last third of the series, against "
        f"{most:.0f} at most.",
    )


def main_vessel(run: Run) -> object:
    """The vessel with the largest share of all records if that is large, or else of one year's."""
    table = _vessel_years(run)
    assert table is not None
    if table.sum().max() > LARGEST_SHARE * table.to_numpy().sum():
        return table.sum().idxmax()
    return table.div(table.sum(axis=1), axis=0).max().idxmax()


def dominant_vessel(run: Run) -> Finding:
    table = _vessel_years(run)
    if table is None:
        return None, "This check needs vessels."
    overall, yearly = table.sum() / table.to_numpy().sum(), table.div(table.sum(axis=1), axis=0)
    year = yearly.max(axis=1).idxmax()
    if overall.max() <= LARGEST_SHARE and yearly.loc[year].max() <= 0.7:
        # No name is given, since every summary has this finding.
        return (
            False,
            f"No vessel has over {overall.max():.0%} of all records, or {yearly.loc[year].max():.0%} of a year's.",
        )
    return True, (
        f"{overall.idxmax()} has {overall.max():.0%} of all records; the most in one year is "
        f"{yearly.loc[year].max():.0%}, for {yearly.loc[year].idxmax()} in {year}."
    )
