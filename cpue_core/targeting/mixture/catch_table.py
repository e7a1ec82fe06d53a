"""The catches that the mixture is fitted to: a column for each set, or for each trip if its sets share a tactic."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cpue_core.gam.block import summing_matrix
from cpue_core.gam.splines import ThinPlate, distinct_points, even_subset
from cpue_core.geo.grid import unwrap
from cpue_core.logbook.records import Records
from cpue_core.logbook.selection import Selection
from cpue_core.logbook.summaries import has_positions
from cpue_core.support.arrays import Floats, Ints, Mask, combine, seeded_subset

SPATIAL_K = 20
MOST_KNOTS = 300
MOST_POSITIONS = 2_000


@dataclass(frozen=True)
class CatchTable:
    """Each array has a column for each unit, which is a set or a trip.

    `catch` has a row for each species, over its mean. Where a catch is not `known`, it is zero and tells nothing.
    `design` has a row for each function of the season and the position. `years` and `vessels` are codes.
    """

    catch: Floats
    known: Mask
    effort: Floats
    design: Floats
    years: Ints
    vessels: Ints
    year_count: int
    vessel_count: int

    def __len__(self) -> int:
        return len(self.effort)

    def take(self, units: Ints | slice) -> "CatchTable":
        arrays = ("catch", "known", "effort", "design", "years", "vessels")
        taken: dict[str, Any] = {name: np.ascontiguousarray(getattr(self, name)[..., units]) for name in arrays}
        return replace(self, **taken)

    def at_most(self, count: int) -> "CatchTable":
        return self if len(self) <= count else self.take(seeded_subset(len(self), count))

    def pooled(self, groups: Ints) -> "CatchTable":
        """With a column for each group. A group lies within one year and one vessel."""
        first = np.unique(groups, return_index=True)[1]
        effort = sum_within(self.effort, groups)
        known = sum_within(np.where(self.known, 0.0, 1.0), groups) == 0
        return replace(
            self.take(first),
            catch=_over_mean(sum_within(self.catch, groups) * known, known),
            known=known,
            effort=effort / effort.mean(),
            design=sum_within(self.design * self.effort, groups) / effort,
        )


def sum_within(values: Floats, groups: Ints) -> Floats:
    """Return the sums of an array's columns within their groups."""
    return values @ summing_matrix(groups, int(groups.max()) + 1).T


def catch_table(selection: Selection, species: Sequence[str]) -> tuple[CatchTable, Ints]:
    """A column for each record, and the records' positions. Their order does not depend on that of the logbook."""
    records = selection.records
    effort = records.numbers("effort") if "effort" in records else np.ones(len(records))
    catch = np.array([selection.catch(name, "targeting.species") for name in species], float)
    catch[[selection.is_rate(name) for name in species]] *= effort
    known = catch >= 0
    catch[~known] = 0
    years = records.codes("year")
    vessels = records.codes("vessel") + 1 if "vessel" in records else np.zeros(len(records), np.intp)
    order = _canonical_order(records, [*catch, effort])
    # A species with no catch in a whole year was probably not recorded then.
    known &= (sum_within(catch, years) > 0)[:, years]
    known = known[:, order]
    table = CatchTable(
        catch=_over_mean(catch[:, order], known),
        known=known,
        effort=effort[order] / effort[order].mean(),
        design=_design(records.take(order)),
        years=years[order],
        vessels=combine([vessels[order]])[0],
        year_count=int(years.max()) + 1,
        vessel_count=len(np.unique(vessels)),
    )
    return table, order


def _over_mean(catch: Floats, known: Mask) -> Floats:
    means = catch.sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    return np.ascontiguousarray(catch / np.where(means > 0, means, 1)[:, None])


def _canonical_order(records: Records, columns: Sequence[Floats]) -> Ints:
    """Sorts the records by a sum of their values, with irrational factors so that different records seldom tie."""
    placing = [np.nan_to_num(records.numbers(name)) for name in ("year", "month", "lon", "lat") if name in records]
    key = sum(np.log(position + 1.5) * column for position, column in enumerate([*columns, *placing]))
    return np.argsort(key, kind="stable")


def _design(records: Records) -> Floats:
    """Uncorrelated functions of the season and the position, with variances of one. Unknown values give zeros."""
    seasons, places = _seasons(records), _places(records)
    # The first harmonic times the plane lets a stock migrate.
    migration = [season * place for season in seasons[:2] for place in places[-2:]]
    design = np.array([*seasons, *places, *migration]).reshape(-1, len(records))
    design -= design.mean(axis=1, keepdims=True)
    spread = design.std(axis=1)
    design = design[spread > 1e-9] / spread[spread > 1e-9, None]
    variances, axes = np.linalg.eigh(design @ design.T / len(records))
    kept = variances > 1e-8
    return (axes[:, kept] / np.sqrt(variances[kept])).T @ design


def _seasons(records: Records) -> list[Floats]:
    """Two harmonics of the time of year."""
    for name, period in (("month", 12), ("quarter", 4)):
        if name in records:
            angle = 2 * np.pi * records.numbers(name) / period
            return [np.nan_to_num(wave(harmonic * angle)) for harmonic in (1, 2) for wave in (np.cos, np.sin)]
    return []


def _places(records: Records) -> list[Floats]:
    """A thin-plate basis of the position, whose last two functions are a plane."""
    if not has_positions(records):
        return []
    located = records.located()
    lon, lat = unwrap(records.numbers("lon")[located]), records.numbers("lat")[located]
    codes, points, _ = distinct_points([lon, lat], MOST_POSITIONS)
    k = min(SPATIAL_K, len(points) // 2, len(records) // 50)
    if k < 4:
        return []
    values = ThinPlate.of(even_subset(points, MOST_KNOTS), k)(points)[codes]
    places = np.zeros((values.shape[1], len(records)))
    places[:, located] = (values - values.mean(axis=0)).T
    return list(places)
