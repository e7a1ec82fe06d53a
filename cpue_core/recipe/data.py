"""The recipe's data steps: how the files are read, which column is which, new columns and targeting."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from cpue_core.recipe.computed import Computed
from cpue_core.recipe.section import Cells, CellSize, Name, Names, Number, Section
from cpue_core.recipe.spatial import FromFile, Polygons

# The columns that targeting makes: each record's tactic, and the mixture's log catchability for the modelled species.
TACTIC, TARGETING_EFFECT = "targeting", "targeting_effect"
TARGETING_COLUMNS = (TACTIC, TARGETING_EFFECT)
MOST_TACTICS = 6
BlankMeans = Literal["zero", "missing"]
# One column with the date and the time, or with the time alone; or a date column and a time column.
Stamp = str | Annotated[tuple[Name, ...], Field(max_length=2)]


class Reading(Section):
    """Each key is worked out from the files when left out, or asked for when it cannot be."""

    sheet: str | Names | None = None
    encoding: str | None = None
    separator: Annotated[str, Field(pattern=r"^[\t -!#-~]$")] | None = None
    decimal: Literal[".", ","] | None = None
    header_row: Annotated[int, Field(ge=1, le=200)] | None = None
    short_rows: Literal["pad", "skip"] | None = None
    total_rows: Literal["keep", "drop"] | None = None
    missing_values: tuple[str, ...] = ()
    literal_values: tuple[str, ...] = ()
    keep_case: bool = False
    same_columns: dict[str, str] = Field(default_factory=dict)
    files: Literal["stack", "join"] | None = None
    layout: Literal["wide", "long"] | None = None
    species_column: str | None = None
    amount_column: str | Names | None = None
    set_key: str | Names | None = None
    repeated_species: Literal["sum", "separate", "once"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_zone: Name | None = None
    lat_side: Literal["N", "S"] | None = None
    lon_side: Literal["E", "W"] | None = None
    packed_positions: Literal["minutes", "seconds"] | None = None
    stray_positions: Literal["doubtful", "real"] | None = None
    zero_position: Literal["unknown", "real"] | None = None
    overlap: Literal["keep-last", "keep-all"] | None = None
    effort_type: str | None = None
    blank_catch: BlankMeans | None = None
    absent_species: dict[str, BlankMeans] = Field(default_factory=dict)
    blank_vessel: Literal["missing", "unknown"] | None = None
    sampling: Literal["fishery", "survey"] | None = None
    vessel_names: dict[str, str] = Field(default_factory=dict)


class Columns(Section):
    """Role = header. A role left out is recognised from the file; "" says that the file has none."""

    date: str | None = None
    year: str | None = None
    month: str | None = None
    day: str | None = None
    quarter: str | None = None
    vessel: str | None = None
    trip: str | None = None
    flag: str | None = None
    lat: str | None = None
    lon: str | None = None
    lat_minutes: str | None = None
    lon_minutes: str | None = None
    lat_hemisphere: str | None = None
    lon_hemisphere: str | None = None
    # ICES rectangles, whose centres give the positions that no latitude and longitude do.
    rectangle: str | None = None
    effort: str | None = None
    effort_type: str | None = None
    # The effort is the product of `effort`, this column, and the hours from the start to the end.
    effort_multiplier: str | None = None
    effort_start: Stamp | None = None
    effort_end: Stamp | None = None
    catch: tuple[Name, ...] | None = None
    rates: tuple[Name, ...] | None = None

    @model_validator(mode="after")
    def _stamps_are_a_pair(self) -> Self:
        if (self.effort_start and not self.effort_end) or (self.effort_end and self.effort_start is None):
            raise ValueError("effort_start and effort_end go together")
        return self


# The keys that name one column each, and whose names are reserved. A column of rectangles keeps its own name.
_NOT_ROLES = ("rectangle", "effort_start", "effort_end", "catch", "rates")
ROLES = tuple(key for key in Columns.model_fields if key not in _NOT_ROLES)


def _increasing(breaks: tuple[float, ...]) -> tuple[float, ...]:
    if list(breaks) != sorted(set(breaks)):
        raise ValueError("the breaks must rise from first to last")
    return breaks


class Sum(Section):
    kind: Literal["sum"]
    name: Name
    columns: Annotated[tuple[Name, ...], Field(min_length=2)]

    @model_validator(mode="after")
    def _each_once(self) -> Self:
        if len(set(self.columns)) < len(self.columns):
            raise ValueError("a column is listed twice")
        return self


class Areas(Section):
    kind: Literal["areas"]
    name: Name
    lat_breaks: Annotated[tuple[Number, ...], AfterValidator(_increasing)] = ()
    lon_breaks: tuple[Number, ...] = ()

    @model_validator(mode="after")
    def _has_breaks(self) -> Self:
        if not self.lat_breaks and not self.lon_breaks:
            raise ValueError("give lat_breaks, lon_breaks or both")
        return self


class GridCells(Section):
    kind: Literal["cells"]
    name: Name
    size: CellSize


class Regions(Section):
    """`cells` has those of each region. A cell that two regions list belongs to the later one."""

    kind: Literal["regions"]
    name: Name
    size: CellSize
    cells: Annotated[dict[Name, Cells], Field(min_length=1)]


class Bins(Section):
    kind: Literal["bins"]
    name: Name
    column: Name
    breaks: Annotated[tuple[Number, ...], Field(min_length=1), AfterValidator(_increasing)]


class VesselMeanYear(Section):
    """The mean year of each vessel's records. As a covariate, it lets later vessels be better (Mundlak 1978)."""

    kind: Literal["vessel-mean-year"]
    name: Name


Derived = Annotated[
    Sum | Areas | GridCells | Regions | Bins | VesselMeanYear | Computed | FromFile, Field(discriminator="kind")
]
MadeFromPosition = Areas | GridCells | Regions | Polygons


class Targeting(Section):
    method: Literal["pca-clara", "kmeans", "ward", "ratio", "mixture"]
    species: Annotated[tuple[Name, ...], Field(min_length=2)]
    clusters: Annotated[int, Field(ge=2, le=20)] | None = None

    @model_validator(mode="after")
    def _species_suit_method(self) -> Self:
        if len(set(self.species)) < len(self.species):
            raise ValueError("a species is listed twice")
        if self.method == "ratio" and len(self.species) != 2:
            raise ValueError("the ratio A / (A + B) takes exactly two species")
        if self.is_mixture and (self.clusters or 0) > MOST_TACTICS:
            raise ValueError(f"the mixture takes at most {MOST_TACTICS} tactics")
        return self

    @property
    def is_mixture(self) -> bool:
        return self.method == "mixture"
