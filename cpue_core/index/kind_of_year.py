"""What an index says of its years, if they are not those of the calendar."""

from dataclasses import replace

from cpue_core.index.fitting import Fitter
from cpue_core.index.standardize import Standardized
from cpue_core.logbook.dataset import Dataset
from cpue_core.logbook.fishing_year import partial_years
from cpue_core.reading.seasons import names_two_years
from cpue_core.recipe.time_steps import ANNUAL, MONTHLY, QUARTERLY
from cpue_core.support.text import quoted


def with_kind_of_year(result: Standardized, dataset: Dataset, fitter: Fitter) -> Standardized:
    """Return the index with the fishing year in its statement, and with any warnings about it."""
    time = dataset.time
    if not time.has_fishing_year:
        return replace(result, warnings=(*result.warnings, *_undeclared_season(dataset, fitter)))
    quarters = f" and quarters counted from {time.first_month}" if fitter.time_step == QUARTERLY.name else ""
    clause = f"with fishing years from {time.months} (named by the year in which they start){quarters}"
    partial = partial_years(fitter.records, time) if fitter.time_step == ANNUAL.name else []
    statement = f"{result.statement.removesuffix('.')}, {clause}."
    return replace(result, statement=statement, warnings=(*result.warnings, *partial))


def _undeclared_season(dataset: Dataset, fitter: Fitter) -> list[str]:
    header = dataset.roles.get("year")
    if fitter.time_step != MONTHLY.name or not header or not names_two_years(dataset.table.frame[header]):
        return []
    return [
        f"{quoted(header)} holds seasons that span two years, so the months after New Year are placed a year too "
        "early. Set time.year_starts to the month in which the season starts."
    ]
