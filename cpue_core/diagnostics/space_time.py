"""Whether the residuals are alike where and when they lie together, as they are when the stock moves."""

import numpy as np
from scipy import special

from cpue_core.diagnostics.fishery import Finding
from cpue_core.diagnostics.residuals import residuals, residuals_without
from cpue_core.geo.grid import cell_codes
from cpue_core.logbook.summaries import has_positions
from cpue_core.pipeline.run import Run
from cpue_core.support.arrays import combine, group_mean

CELLS_ACROSS = 6
FEWEST_PAIRS = 100
NOTICEABLE = 0.02


def space_time_pattern(run: Run) -> Finding:
    """The correlation of residuals in one large cell and year, beyond what the cell and the year each share.

    Only pairs of different vessels count, since one vessel's records are alike for other reasons. With m the mean
    residual of a vessel there, the statistic is Σ m m' over those pairs, and its null variance is Σ m² m'².
    """
    whole = run.sample.catches.records
    if not has_positions(whole) or len(whole.levels("year")) < 3:
        return None, "This check needs positions and at least three years."
    records = whole.take(residuals(run).positions)
    known = records.located()
    # A trip keeps to one place and time, so its random effect would take up the very pattern that is sought.
    groups = [term for term in run.recipe.model.terms if not term.is_predicted and term.names != ("vessel",)]
    records, values = records.take(known), residuals_without(run, groups)[known]
    lon, lat = records.numbers("lon"), records.numbers("lat")
    width, height = (np.ptp(np.quantile(axis, [0.02, 0.98])) for axis in (lon, lat))
    size = float(f"{max(np.sqrt(width * height), max(width, height) / 3, 0.06) / CELLS_ACROSS:.1g}")
    cells, years = cell_codes(lon, lat, size)[0], records.codes("year")
    for codes in (years, cells):
        values = values - group_mean(codes, values)[codes]
    who = "vessel" if "vessel" in records else run.data.dataset.trip_column(records)
    visits, first = combine([cells, years, records.codes(who) if who else np.arange(len(records))])
    means, places = group_mean(visits, values), combine([cells[first], years[first]])[0]

    def over_pairs(each: np.ndarray) -> float:
        return float((np.bincount(places, each) ** 2).sum() - each @ each) / 2

    pairs = over_pairs(np.ones(len(means)))
    if pairs < FEWEST_PAIRS or over_pairs(means**2) <= 0:
        return None, "Too few records of different vessels lie together."
    correlation = over_pairs(means) / pairs / values.var()
    p_value = special.ndtr(-over_pairs(means) / np.sqrt(over_pairs(means**2)))
    subject = f"The residuals of different {who or 'record'}s in one {size:g}° cell and year"
    return bool(p_value < 0.0001 and correlation > NOTICEABLE), f"{subject} have a correlation of {correlation:z.2f}."
