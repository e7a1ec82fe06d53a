"""The weights with which the index averages over whatever is crossed with time."""

from collections.abc import Sequence

import numpy as np

from cpue_core.geo.grid import cell_codes, corner
from cpue_core.geo.land import sea_area
from cpue_core.logbook.records import Records
from cpue_core.logbook.summaries import has_positions
from cpue_core.recipe.data import TARGETING_COLUMNS
from cpue_core.recipe.model import TIME_STEPS, Index, Term
from cpue_core.support.arrays import Floats, combine, group_mean, seeded_subset
from cpue_core.support.errors import InputError
from cpue_core.support.text import listing, quoted
from cpue_core.support.values import matching_levels

NEVER_PLACES = (*TIME_STEPS, "effort", "month", "quarter", *TARGETING_COLUMNS, "vessel", "flag")
WORDING = {
    "equal": "equal weight on each",
    "records": "weighted by their share of all records",
    "area": "weighted by their area of sea",
    "given": "with the recipe's weights",
}


def crossed_with_time(terms: Sequence[Term]) -> set[str]:
    """Return the columns whose values have trends of their own."""
    return {name for term in terms if term.crosses_time for name in term.covariates} - set(TIME_STEPS)


def is_place(records: Records, name: str, size: float, is_number: bool = False) -> bool:
    """Whether position decides a column.

    Then two records of one cell nearly always share its level, or most of a number's variance is between cells.
    """
    if name in NEVER_PLACES or name not in records or not has_positions(records):
        return False
    records = records.take(seeded_subset(len(records), 100_000))
    records = records.take(records.located() & records[name].notna().to_numpy())
    if not len(records):
        return False
    cells = cell_codes(records.numbers("lon"), records.numbers("lat"), size)[0]
    if is_number:
        values = records.numbers(name)
        within_df = len(records) - cells.max() - 1
        within = np.sum((values - group_mean(cells, values)[cells]) ** 2)
        return bool(within_df > 0 and within / within_df < 0.5 * values.var())
    codes = records.codes(name)

    def pairs(groups: np.ndarray) -> float:
        counts = np.bincount(groups).astype(float)
        return float(counts @ (counts - 1))

    if not pairs(cells) or cells.max() == 0:
        return False
    agreeing = pairs(combine([cells, codes])[0]) / pairs(cells)
    by_chance = pairs(codes + 1) / pairs(np.zeros_like(cells))
    return agreeing - by_chance > 0.7 * (1 - by_chance)


def level_weights(records: Records, name: str, index: Index) -> tuple[Floats, str]:
    """Return a weight for each level of a factor, and the rule in words."""
    levels = records.levels(name)
    rule = index.level_weights.get(name, "equal")
    if isinstance(rule, dict):
        weights = np.full(len(levels), np.nan)
        for level, weight in rule.items():
            weights[matching_levels(levels, level)] = weight
        if np.isnan(weights).any() or not weights.sum():
            raise InputError(
                f"index.level_weights needs a weight for every level of {quoted(name)}, and at least one above zero. "
                f"Its levels are {listing(levels, 30)}."
            )
        return weights, WORDING["given"]
    if rule == "area":
        return _sea_areas(records, name, index.cell_size), WORDING[rule]
    counts = np.bincount(records.codes(name)).astype(float)
    return (counts if rule == "records" else np.ones(len(levels))), WORDING[rule]


def _sea_areas(records: Records, name: str, size: float) -> Floats:
    """Return the area of sea in each level's fished cells. A cell is divided among its levels as its records are."""
    if not has_positions(records):
        raise InputError(f'Weighting {quoted(name)} by area needs positions. Give its weights, or use "equal".')
    known = records.take(records.located(), keep_levels=True)
    lon, lat = known.numbers("lon"), known.numbers("lat")
    cells, first = cell_codes(lon, lat, size)
    per_record = sea_area(corner(lon[first], size), corner(lat[first], size), size) / np.bincount(cells)
    areas = np.bincount(known.codes(name), per_record[cells], len(records.levels(name))).astype(float)
    if not (areas > 0).all():
        raise InputError(
            f"No position at sea gives the area of {name} = {listing(records.levels(name)[areas <= 0])}. "
            f'Check the positions, or set the weights of {quoted(name)} to "equal" in index.level_weights.'
        )
    return areas
