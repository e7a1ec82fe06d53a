"""The recipe's model, its index and its exports."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from cpue_core.recipe.data import TARGETING_COLUMNS
from cpue_core.recipe.families import FAMILIES, CatchFamily
from cpue_core.recipe.section import CellSize, Level, Name, Names, Number, Section, as_tuple, one_of
from cpue_core.recipe.term import Term
from cpue_core.recipe.time_steps import ANNUAL, MONTHLY, QUARTERLY, TIME_STEPS
from cpue_core.support.text import word_set

MOST_SWITCHES = 8  # on the meeting page
# The keys of [export] that no remembered result depends on. Any other key is part of the key of all that pass the gate.
_PRESENTATION_KEYS = word_set(
    "name fleet first_year last_year scaled confidential added_cv min_cv title authors affiliation document "
    "species_names switches"
)
Line = Annotated[str, Field(min_length=1, max_length=500)]


def _time_step(terms: tuple[Term, ...]) -> str:
    """Return the name of the index's time step. Beside a term for a longer step alone, months are only a covariate."""
    names = {name for term in terms for name in term.covariates}
    has_longer_step = any(term.covariates in ((ANNUAL.name,), (QUARTERLY.name,)) for term in terms)
    if MONTHLY.name in names and not has_longer_step:
        return MONTHLY.name
    return QUARTERLY.name if QUARTERLY.name in names else ANNUAL.name


class Model(Section):
    species: str = ""
    family: Annotated[str, one_of(FAMILIES)] = "tweedie"
    power: Annotated[float, Field(gt=1, lt=2)] | None = None
    response: Literal["rate", "catch"] = "rate"
    effort_unit: Annotated[Number, Field(gt=0)] = 1000
    presence_link: Literal["logit", "cloglog"] | None = None
    weights: Literal["cell-time", "effort"] | None = None
    weight_cell_size: CellSize | None = None
    terms: tuple[Term, ...] = (Term(kind="factor", column="year"),)

    @model_validator(mode="before")
    @classmethod
    def _counts_take_an_offset(cls, settings: Any) -> Any:
        family = FAMILIES.get(str(settings.get("family"))) if isinstance(settings, dict) else None
        return {"response": "catch", **settings} if family and family.counts else settings

    @field_validator("terms")
    @classmethod
    def _fields_follow_the_time_step(cls, terms: tuple[Term, ...]) -> tuple[Term, ...]:
        parts = [term.only for term in terms if term.traits.field]
        if len(parts) > 1 and sorted(map(str, parts)) != ["positive", "presence"]:
            raise ValueError("a model takes one field, which has both the spatial and the spatio-temporal part")
        return tuple(term.changed(by=term.by or _time_step(terms)) if term.traits.field else term for term in terms)

    @model_validator(mode="after")
    def _keys_suit_family(self) -> Self:
        if self.power is not None and not self.traits.has_power:
            raise ValueError("power applies only to the tweedie family")
        if self.response == "catch" and not self.traits.takes_offset:
            raise ValueError(
                f'{self.family} models the rate: set response = "rate", and add effort as a term if wanted'
            )
        if any(term.only for term in self.terms) and not self.traits.delta:
            raise ValueError("only = ... applies to the terms of a delta model")
        if self.presence_link and not self.traits.has_presence:
            raise ValueError("presence_link applies to the binomial and delta families")
        if self.weights == "effort" and not self.takes_effort_weights:
            raise ValueError(
                'weights = "effort" is for a model of the rate, with the Tweedie, gamma, lognormal or a delta family. '
                "An effort offset, of the catch or of presence, already gives each record its weight"
            )
        if self.weight_cell_size and not self.is_reweighted:
            raise ValueError('weight_cell_size needs weights = "cell-time"')
        seen: dict[tuple, list[str | None]] = {}
        for term in self.terms:
            parts = seen.setdefault((term.traits, frozenset(term.covariates)), [])
            if parts and (term.only is None or None in parts or term.only in parts):
                raise ValueError(f"the term {term.title} is listed twice")
            parts.append(term.only)
        return self

    @property
    def traits(self) -> CatchFamily:
        return FAMILIES[self.family]

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for term in self.terms for name in term.covariates))

    @property
    def has_targeting(self) -> bool:
        return not set(TARGETING_COLUMNS).isdisjoint(self.covariates)

    @property
    def field(self) -> Term | None:
        return next((term for term in self.terms if term.traits.field), None)

    @property
    def time_step(self) -> str:
        return _time_step(self.terms)

    @property
    def takes_effort_weights(self) -> bool:
        has_offset = self.response == "catch" or self.presence_link == "cloglog"
        return not (has_offset or self.traits.counts or self.traits.presence_only)

    @property
    def is_reweighted(self) -> bool:
        """Whether the weights say how much each record should count, and not how precise it is."""
        return self.weights == "cell-time"

    @property
    def held(self) -> dict[str, float]:
        """The family's parameters that the recipe fixes."""
        return {"power": self.power} if self.power else {}

    def with_family(self, family: str) -> "Model":
        """Return the same model under another family, less the settings that cannot go with it."""
        new = Model.from_dict({"family": family}).traits
        with_offset = new.counts or (new is self.traits and self.response == "catch")
        terms = self.terms
        if not new.delta:
            # Each part may have had its own form of a term, or its own field. The later one is kept.
            whole = {(term.traits, term.traits.field or term.covariates): term.changed(only=None) for term in terms}
            terms = tuple(whole.values())
        keeps_weights = self.is_reweighted or not (with_offset or new.presence_only)
        return self.changed(
            family=family,
            response="catch" if with_offset else "rate",
            power=self.power if new.has_power else None,
            presence_link=self.presence_link if new.has_presence else None,
            weights=self.weights if keeps_weights else None,
            terms=terms,
        )


LevelWeights = Literal["equal", "records", "area"] | dict[str, Annotated[Number, Field(ge=0)]]


class Index(Section):
    method: Literal["grid", "reference", "lsmeans", "area"] = "grid"
    at: dict[str, Level] = Field(default_factory=dict)
    cell_size: CellSize = 1
    errors: Literal["cells", "delta", "robust"] = "cells"
    cluster: Name | Names | None = None
    min_cell_years: Annotated[int, Field(ge=1)] = 1
    by_cell: tuple[Name, ...] = ()
    regions: Name | None = None
    grid: Name | None = None
    # The UTM zone or EPSG code of a grid whose positions are X and Y, such as "9N" or "EPSG:32609".
    grid_crs: Name | int | None = None
    level_weights: dict[str, LevelWeights] = Field(default_factory=dict)
    average_over: tuple[Name, ...] = ()
    trips: Literal["typical", "mean"] = "typical"

    @model_validator(mode="after")
    def _cluster_needs_robust_errors(self) -> Self:
        if self.cluster and self.errors != "robust":
            raise ValueError('cluster needs errors = "robust"')
        return self

    @property
    def cluster_columns(self) -> tuple[str, ...]:
        return as_tuple(self.cluster)


class Export(Section):
    name: Annotated[str, Field(min_length=1, max_length=60)] = "CPUE"
    fleet: Annotated[int, Field(ge=1)] = 1
    first_year: Annotated[int, Field(ge=1, le=2200)] | None = None
    last_year: Annotated[int, Field(ge=1, le=2200)] | None = None
    scaled: bool = False
    confidential: bool = True
    min_vessels: Annotated[int, Field(ge=2, le=100)] = 3
    max_vessel_share: Annotated[float, Field(ge=0.3, lt=1)] | None = None
    added_cv: Annotated[float, Field(ge=0, le=5)] | None = None
    min_cv: Annotated[float, Field(ge=0, le=5)] | None = None
    title: Line | None = None
    authors: Line | None = None
    affiliation: Line | None = None
    document: Line | None = None
    species_names: dict[str, Line] = Field(default_factory=dict)
    switches: Annotated[tuple[Term, ...], Field(min_length=1, max_length=MOST_SWITCHES)] | None = None
    places: tuple[str, ...] = ()

    def without_presentation(self) -> "Export":
        """Return the keys that decide what is hidden. The others only choose, word and format the files."""
        return Export(**self.model_dump(exclude=set(_PRESENTATION_KEYS)))


class Several(Section):
    """The same model for each of the `species`, and for each level of the column `by`."""

    species: tuple[Name, ...] = ()
    by: Name | None = None

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if not self.species and not self.by:
            raise ValueError("give species, by or both")
        if len(set(self.species)) < len(self.species):
            raise ValueError("a species is listed twice")
        if self.by in (*TIME_STEPS, *TARGETING_COLUMNS):
            raise ValueError(f"the records cannot be split by {self.by}; choose a column of fleets or regions")
        return self
