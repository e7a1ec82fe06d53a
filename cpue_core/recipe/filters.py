"""The kinds of filter. Each holds its keys, its wording and its rule.

The Filters page makes a form from the keys that have a title and a description.
"""

import operator
import re
from datetime import date
from typing import Annotated, ClassVar, Literal, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from cpue_core.geo.grid import align, cell_codes, cells_text, in_cells, lon_text, unwrap
from cpue_core.recipe.filter_rule import Candidates, FilterRule, Unit
from cpue_core.recipe.section import Cells, CellSize, Level, Name, Number
from cpue_core.support.arrays import Floats, Ints, Mask, combine, distinct_per_group
from cpue_core.support.errors import InputError
from cpue_core.support.quantiles import quantile
from cpue_core.support.text import count_of, label, listing

BOUNDARY = 20.0  # degrees east, between ICCAT and IOTC
_CONVENTIONS = {"ICCAT": (-100.0, BOUNDARY), "IOTC": (BOUNDARY, 150.0)}
_BOUNDS = {
    "above": (">", operator.gt),
    "min": ("≥", operator.ge),
    "max": ("≤", operator.le),
    "below": ("<", operator.lt),
}
_Share = Annotated[float, Field(ge=0, le=1)]
_MinRecords = Annotated[
    int, Field(ge=1, title="At least this many records", description="The records are counted over all years.")
]


class Range(FilterRule):
    menu = "A range of a number"

    kind: Literal["range"]
    column: Name
    above: Number | None = None
    min: Number | None = None
    max: Number | None = None
    below: Number | None = None

    @model_validator(mode="after")
    def _has_bound(self) -> Self:
        if not self._bounds():
            raise ValueError("a range needs above, min, max or below")
        return self

    def _bounds(self) -> dict[str, float]:
        return {key: getattr(self, key) for key in _BOUNDS if getattr(self, key) is not None}

    def describe(self) -> str:
        text = lon_text if self.column == "lon" else label
        bounds = [f"{_BOUNDS[key][0]} {text(bound)}" for key, bound in self._bounds().items()]
        return f"{self.column} {' and '.join(bounds)}"

    def test(self, records: Candidates) -> tuple[Mask, Mask]:
        if self.column == "date":
            raise InputError('To filter by date, use kind = "dates" with start and end.')
        values = records.numbers(self.column)
        bounds = self._bounds()
        if self.column == "lon":
            values, bounds = _on_one_scale(values, bounds)
        inside = [_BOUNDS[key][1](values, float(bound)) for key, bound in bounds.items()]
        return np.logical_and.reduce(inside), np.isnan(values)


def _on_one_scale(lon: Floats, bounds: dict[str, float]) -> tuple[Floats, dict[str, float]]:
    """Put longitudes and bounds on one scale. A range runs eastwards from its lower bound, across 180° if need be."""
    west, east = bounds.get("above", bounds.get("min")), bounds.get("below", bounds.get("max"))
    if west is None or east is None:
        lon = unwrap(lon)
        return lon, {key: align(bound, lon) for key, bound in bounds.items()}
    if east < west:
        bounds = {key: bound + 360 if key in ("below", "max") else bound for key, bound in bounds.items()}
    return lon - 360 * np.floor((lon - west) / 360), bounds


# What stands in a redacted recipe in place of a real value.
WITHHELD = "(name withheld)"
CODED = re.compile(rf"(Vessel|Code) \d+|{re.escape(WITHHELD)}")
REDACTED = (
    "This recipe was redacted for sharing: codes stand in place of confidential values, so it would give another "
    "index. Use the owner's own recipe, from the Recipe button or from `cpue run`."
)


class Levels(FilterRule):
    menu = "Levels to keep or drop"

    kind: Literal["keep", "drop"]
    column: Name
    values: Annotated[tuple[Level, ...], Field(min_length=1)]

    def describe(self) -> str:
        verb = "is" if self.kind == "keep" else "is not"
        return f"{self.column} {verb} {', '.join(map(label, self.values))}"

    def test(self, records: Candidates) -> tuple[Mask, Mask]:
        listed = records.among(self.column, self.values)
        return (listed if self.kind == "keep" else ~listed), records.codes(self.column) < 0


class Dates(FilterRule):
    menu = "Dates"
    needs = "date"

    kind: Literal["dates"]
    start: Annotated[date | None, Field(title="First day", description="That day is included.")] = None
    end: Annotated[date | None, Field(title="Last day", description="That day is included.")] = None

    @model_validator(mode="after")
    def _has_bound(self) -> Self:
        if self.start is None and self.end is None:
            raise ValueError("give start, end or both")
        return self

    def describe(self) -> str:
        return "date " + " ".join(f"{word} {day}" for word, day in (("from", self.start), ("to", self.end)) if day)

    def test(self, records: Candidates) -> tuple[Mask, Mask]:
        days = records.numbers("date")
        start, end = np.array([self.start or date.min, self.end or date.max], "datetime64[D]").astype(int)
        return (days >= start) & (days <= end), np.isnan(days)


class Quantile(FilterRule):
    """Keeps the values from one quantile to another, ends included, among the records that reach it."""

    menu = "Trim by quantile"

    kind: Literal["quantile"]
    column: Name
    lower: _Share = 0
    upper: _Share = 1

    @model_validator(mode="after")
    def _trims(self) -> Self:
        if self.lower >= self.upper:
            raise ValueError("lower must be below upper, as in 0.01 and 0.99")
        return self

    def describe(self) -> str:
        return f"{self.column} from its {100 * self.lower:g}% to its {100 * self.upper:g}% quantile"

    def test(self, records: Candidates) -> tuple[Mask, Mask]:
        values = records.numbers(self.column)
        values = unwrap(values) if self.column == "lon" else values
        unknown = np.isnan(values)
        if unknown.all():
            return ~unknown, unknown
        ordered = np.sort(values[~unknown])
        low, high = (quantile(ordered, share) for share in (self.lower, self.upper))
        records.report(f"{self._text(low)} to {self._text(high)}")
        return (values >= low) & (values <= high), unknown

    def _text(self, value: float) -> str:
        if self.column == "date":
            return str(np.datetime64(round(value), "D"))
        return lon_text(value) if self.column == "lon" else label(float(f"{value:.7g}"))


class CoreVessels(FilterRule):
    """Keeps the vessels, or the permit holders or skippers of another `column`, that fished enough.

    A year counts if it has `min_trips`. With a `species`, only the trips that caught it are counted.
    All the records of a core vessel are kept, in every year.
    """

    menu = "Core vessels"
    suggested: ClassVar = {"min_years": 4}

    kind: Literal["vessels"]
    min_years: Annotated[int, Field(ge=1)] = 1
    min_records: _MinRecords = 1
    min_trips: Annotated[int, Field(ge=1)] = 1
    species: Name | None = None
    unit: Unit = "trip"
    column: Name = "vessel"

    def describe(self) -> str:
        least = [count_of(self.min_years, "year")] if self.min_years > 1 else []
        if self.min_trips > 1 or self.species:
            caught = f" that caught {self.species}" if self.species else ""
            least = [f"{count_of(self.min_years, 'year')} of {self.min_trips:,} or more {self.unit}s{caught}"]
        least += [count_of(self.min_records)] if self.min_records > 1 else []
        holders = "vessels" if self.column == "vessel" else f"levels of {self.column}"
        return f"{holders} with at least {listing(least) or '1 record'}"

    def yearly_trips(self, records: Candidates, trips: Ints) -> tuple[Ints, Ints]:
        """Return the vessel's code, and how many of the `trips` count, for each year of each vessel."""
        vessel = records.codes(self.column)
        vessel_year, first = combine([vessel, records.numbers("year")])
        counts = (trips >= 0) & (records.catch(self.species) > 0 if self.species else True)
        return vessel[first], distinct_per_group(vessel_year[counts], trips[counts], len(first))

    def test(self, records: Candidates) -> tuple[Mask, Mask]:
        vessel = records.codes(self.column) + 1
        # To ask for one trip is to ask for one record, so the trips need not be known.
        vessel_of_year, trips = self.yearly_trips(records, records.units(self.unit if self.min_trips > 1 else "record"))
        years = np.bincount(vessel_of_year + 1, trips >= self.min_trips)
        enough = (np.bincount(vessel) >= self.min_records) & (years >= self.min_years)
        return enough[vessel] & (vessel > 0), vessel == 0


class SpeciesComposition(FilterRule):
    """Keeps the trips whose other species make a catch of `species` likely (Stephens and MacCall 2004).

    The others are the `columns`, or else all that were caught on `min_share` of the trips. With no `threshold`,
    as many trips are kept as caught the species, or as nearly as can be.
    """

    menu = "Species composition"

    kind: Literal["stephens-maccall"]
    species: Name
    columns: tuple[Name, ...] = ()
    min_share: _Share = 0.01
    unit: Unit = "trip"
    threshold: Annotated[float, Field(gt=0, lt=1)] | None = None

    def describe(self) -> str:
        others = listing(self.columns, 50) or f"the other species on at least {100 * self.min_share:g}% of them"
        cut = f"at {self.threshold:g}" if self.threshold else "to balance false positives and negatives"
        return (
            f"{self.unit}s likely to catch {self.species}, by logistic regression on the presence of {others}, "
            f"cut {cut} (Stephens and MacCall 2004)"
        )

    def test(self, records: Candidates) -> tuple[Mask, Mask]:
        return records.in_habitat(self)


class CoreCells(FilterRule):
    menu = "Core cells"
    needs = "lon"
    suggested: ClassVar = {"min_records": 10}

    kind: Literal["cells"]
    size: Annotated[
        CellSize, Field(title="Cell size (degrees)", description="This is the length of the side of a square cell.")
    ] = 1
    min_records: _MinRecords

    def describe(self) -> str:
        return f"{self.size:g}° cells with at least {count_of(self.min_records)}"

    def test(self, records: Candidates) -> tuple[Mask, Mask]:
        lon, lat = records.numbers("lon"), records.numbers("lat")
        cell = cell_codes(lon, lat, self.size)[0]
        unknown = np.isnan(lon + lat)
        return (np.bincount(cell) >= self.min_records)[cell] & ~unknown, unknown


class Convention(FilterRule):
    needs = "lon"

    kind: Literal["convention"]
    area: Literal["ICCAT", "IOTC"]

    def describe(self) -> str:
        return f"{self.area} side of 20°E"

    def test(self, records: Candidates) -> tuple[Mask, Mask]:
        lon = records.numbers("lon")
        west, east = _CONVENTIONS[self.area]
        return (lon >= west) & (lon < east), np.isnan(lon)


class ChosenCells(FilterRule):
    needs = "lon"

    kind: Literal["inside", "outside"]
    size: CellSize
    cells: Cells

    def describe(self) -> str:
        return f"{self.kind} {cells_text(self.size, self.cells)}"

    def test(self, records: Candidates) -> tuple[Mask, Mask]:
        lon, lat = records.numbers("lon"), records.numbers("lat")
        unknown = np.isnan(lon + lat)
        return (in_cells(lon, lat, self.size, self.cells) == (self.kind == "inside")) & ~unknown, unknown


class SoundPositions(FilterRule):
    menu = "Without doubtful positions"
    needs = "lon"

    kind: Literal["positions"]

    def describe(self) -> str:
        return "positions that are not far from the fleet or well inland"

    def test(self, records: Candidates) -> tuple[Mask, Mask]:
        strays = records.strays()
        return ~strays, np.zeros(len(strays), bool)


AnyFilter = (
    Range
    | Levels
    | Dates
    | Quantile
    | CoreVessels
    | CoreCells
    | SpeciesComposition
    | Convention
    | ChosenCells
    | SoundPositions
)
FILTERS: tuple[type[FilterRule], ...] = get_args(AnyFilter)
Filter = Annotated[AnyFilter, Field(discriminator="kind")]
