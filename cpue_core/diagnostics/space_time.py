"""Whether the residuals are alike where and when they lie together, as they are when the stock moves."""

import numpy as np
from scipy import special

from cpue_core.diagnostics.definition import Finding, check
from cpue_core.diagnostics.remedies import add_field, with_a_field
from cpue_core.diagnostics.residuals import residual_records, residuals_without
from cpue_core.geo.grid import cell_codes
from cpue_core.logbook.summaries import has_positions
from cpue_core.pipeline.run import Run
from cpue_core.support.arrays import combine, group_mean

CELLS_ACROSS = 6
FEWEST_PAIRS = 100
NOTICEABLE = 0.02


@check(
    "Space-time pattern",
    remedy="The stock's distribution changes between years, which can bias the trend. Add a space-time field, or if "
    "the model has one, let it change with time and raise its k.",
    effect=with_a_field,
    fix=add_field,
)
def space_time_pattern(run: Run) -> Finding:
    """Test the correlation of residuals in one large cell and year, beyond what the cell and the year each share.

    Only pairs of different vessels count, since one vessel's records are alike for other reasons. With m the mean
    residual of a vessel there, the statistic is Σ m m' over those pairs, and its null variance is Σ m² m'².
    """
    if not has_positions(run.fitter.records) or len(run.fitter.records.levels("year")) < 3:
        return None, "This check needs positions and at least three years."
    records = residual_records(run)
    known = records.located()
    records = records.take(known)
    # A trip keeps to one place and time, so its random effect would take up the very pattern that is sought.
    groups = [term for term in run.recipe.model.terms if not term.is_predicted and term.names != ("vessel",)]
    values = residuals_without(run, groups)[known]
    lon, lat = records.numbers("lon"), records.numbers("lat")
    width, height = (np.ptp(np.quantile(axis, [0.02, 0.98])) for axis in (lon, lat))
    size = float(f"{max(np.sqrt(width * height), max(width, height) / 3, 0.06) / CELLS_ACROSS:.1g}")
    cells = cell_codes(lon, lat, size)[0]
    years = records.codes("year")
    for codes in (years, cells):
        values = values - group_mean(codes, values)[codes]
    unit = "vessel" if "vessel" in records else run.data.dataset.trip_column(records)
    visits, first = combine([cells, years, records.codes(unit) if unit else np.arange(len(records))])
    means = group_mean(visits, values)
    places = combine([cells[first], years[first]])[0]

    def over_pairs(each: np.ndarray) -> float:
        return float((np.bincount(places, each) ** 2).sum() - each @ each) / 2

    pairs = over_pairs(np.ones(len(means)))
    if pairs < FEWEST_PAIRS or over_pairs(means**2) <= 0:
        return None, "Too few records of different vessels lie together."
    correlation = over_pairs(means) / pairs / values.var()
    p_value = special.ndtr(-over_pairs(means) / np.sqrt(over_pairs(means**2)))
    subject = f"The residuals of different {unit or 'record'}s in one {size:g}° cell and year"
    return bool(p_value < 0.0001 and correlation > NOTICEABLE), f"{subject} have a correlation of {correlation:z.2f}."
