"""Checks on how the fishery was sampled, which no model can mend."""

import numpy as np
import pandas as pd

from cpue_core.diagnostics import remedies
from cpue_core.diagnostics.definition import Finding, Fix, RemedyEffect, check
from cpue_core.geo.grid import cell_codes
from cpue_core.index.change import largest_change
from cpue_core.index.estimate import estimate, quick
from cpue_core.logbook.records import level_label
from cpue_core.logbook.summaries import has_positions, natural_cell_size
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.run import Run
from cpue_core.support.arrays import distinct_per_group
from cpue_core.support.text import listing

# For one vessel: of all records, and of one year's.
LARGEST_SHARE, LARGEST_YEARLY_SHARE = 0.4, 0.7


def _without_thin_steps(run: Run) -> RemedyEffect | None:
    thin = remedies.step_counts(run)["thin"].to_numpy()
    if thin.all():
        return None
    table = run.result.table
    joined = table.assign(index=np.interp(run.fitter.times, run.fitter.times[~thin], table["index"][~thin]))
    change = max(abs(largest_change(table, joined)[1]), abs(largest_change(joined, table)[1]))
    return RemedyEffect("A line between the neighbouring time steps in their place", change)


@check(
    "Thin years",
    remedy="Treat those values with care, or filter those years out of the index.",
    effect=_without_thin_steps,
)
def thin_years(run: Run) -> Finding:
    steps = remedies.step_counts(run)
    names = [
        f"{level_label(run.fitter.time_step, step.time)} ({step.records:,} records, {step.caught:,.0f} with a catch)"
        for step in steps.itertuples()
    ]
    if steps["thin"].any():
        return True, f"There are few data in {listing(np.array(names)[steps['thin']], 4)}."
    return False, f"The time step with the fewest records is {names[steps['records'].argmin()]}."


@remembered
def _vessel_years(run: Run) -> pd.DataFrame:
    """Count the records of each year (in rows) and vessel (in columns). With no vessels, the table is empty."""
    records = run.fitter.records
    if "vessel" not in records:
        return pd.DataFrame()
    vessels, years = records.codes("vessel"), records.codes("year")
    counts = np.zeros((len(records.levels("year")), len(records.levels("vessel"))))
    np.add.at(counts, (years[vessels >= 0], vessels[vessels >= 0]), 1)
    table = pd.DataFrame(counts, records.levels("year").astype(int), records.levels("vessel"))
    return table[counts.sum(axis=1) > 0]


def _weakest_link(table: pd.DataFrame) -> tuple[int, int, float]:
    """Return the two successive years with the least share of records from vessels on both sides, and that share.

    Only vessels that fish on both sides of a year's end can tell a change of stock from a change of fleet.
    """
    counts = table.to_numpy()
    earlier = np.cumsum(counts, axis=0)[:-1]
    bridging = (earlier > 0) & (earlier < counts.sum(axis=0))
    before, after = ((side * bridging).sum(axis=1) / side.sum(axis=1) for side in (counts[:-1], counts[1:]))
    shares = np.minimum(before, after)
    weakest = shares.argmin()
    return int(table.index[weakest]), int(table.index[weakest + 1]), float(shares[weakest])


def _split_at_turnover(run: Run) -> Fix | None:
    table = _vessel_years(run)
    return remedies.split_series(run, [_weakest_link(table)[1]]) if len(table) > 1 else None


@check(
    "Fleet turnover",
    remedy="The trend across that point confounds changes in the stock with changes in the fleet. Split the index "
    "there, or add vessel characteristics such as length.",
    fix=_split_at_turnover,
)
def fleet_turnover(run: Run) -> Finding:
    if len(_vessel_years(run)) < 2:
        return None, "This check needs vessels and at least two years."
    before, after, share = _weakest_link(_vessel_years(run))
    return share < 0.2, (
        f"The overlap of vessels is smallest from {before} to {after}, where "
        f"{share:.0%} of the records come from vessels that fished both before and after."
    )


@check(
    "Footprint",
    remedy="The index depends on an assumption about the cells that are no longer fished. Only with a space-time "
    "field, weighted by area, do the errors include the uncertainty of those cells.",
    effect=remedies.with_a_field,
    fix=remedies.add_field,
)
def footprint(run: Run) -> Finding:
    records = run.fitter.records
    if not has_positions(records) or len(records.levels("year")) < 3:
        return None, "This check needs positions and at least three years."
    size = natural_cell_size(records)
    records = records.take(records.located())
    cells = cell_codes(records.numbers("lon"), records.numbers("lat"), size)[0]
    fished = distinct_per_group(records.codes("year"), cells)
    third = max(1, len(fished) // 3)
    most = np.convolve(fished, np.ones(third) / third, "valid").max()
    last = fished[-third:].mean()
    return last < 0.7 * most, (
        f"The fleet fished {last:.0f} cells of {size:g}° a year in the last third of the series, against "
        f"{most:.0f} at most."
    )


def _vessel_shares(run: Run) -> tuple[pd.Series, pd.Series]:
    """Return each vessel's share of all records, and its share of the year in which one vessel has the most."""
    table = _vessel_years(run)
    yearly = table.div(table.sum(axis=1), axis=0)
    return table.sum() / table.to_numpy().sum(), yearly.loc[yearly.max(axis=1).idxmax()]


def _without_dominant_vessel(run: Run) -> RemedyEffect | None:
    overall, in_year = _vessel_shares(run)
    vessel = overall.idxmax() if overall.max() > LARGEST_SHARE else in_year.idxmax()
    others = (run.fitter.records["vessel"] != vessel).to_numpy(bool, na_value=True)
    table = estimate(run.fitter.on(others), remedies.for_any_vessel(quick(run.recipe.index))).result.table
    if len(table) < len(run.result.table):
        return None  # a time step has no other vessel
    return remedies.index_effect(run, "Leaving that vessel out", table)


@check(
    "Dominant vessel",
    remedy="Run the sensitivity analysis that leaves out each main vessel.",
    effect=_without_dominant_vessel,
)
def dominant_vessel(run: Run) -> Finding:
    if _vessel_years(run).empty:
        return None, "This check needs vessels."
    overall, in_year = _vessel_shares(run)
    if overall.max() <= LARGEST_SHARE and in_year.max() <= LARGEST_YEARLY_SHARE:
        # No name is given, since every summary has this finding.
        return False, f"No vessel has over {overall.max():.0%} of all records, or {in_year.max():.0%} of a year's."
    return True, (
        f"{overall.idxmax()} has {overall.max():.0%} of all records; the most in one year is "
        f"{in_year.max():.0%}, for {in_year.idxmax()} in {in_year.name}."
    )
