"""The recipe's model, its index and its exports."""

from itertools import islice
from math import prod
from typing import Annotated, Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, field_validator, model_serializer, model_validator

from cpue_core.gam.fields.basis import Dynamics
from cpue_core.recipe.data import TARGETING_COLUMNS
from cpue_core.recipe.families import FAMILIES, CatchFamily
from cpue_core.recipe.margin_kinds import MARGINS, MONTH_RANGE, MarginKind, usual_margins
from cpue_core.recipe.section import CellSize, Level, Name, Names, Number, Section, as_tuple, one_of
from cpue_core.recipe.term_kinds import KINDS, TermKind
from cpue_core.support.text import word_set

TIME_STEPS = ("year", "year_quarter")
MOST_SWITCHES = 8  # on the meeting page
LARGEST_TENSOR = 1_000
# The keys of [export] that no remembered result depends on. Any other key is part of the key of all that pass the gate.
_PRESENTATION_KEYS = word_set(
    "name fleet first_year last_year scaled confidential added_cv min_cv title authors affiliation document "
    "species_names switches"
)
Line = Annotated[str, Field(min_length=1, max_length=500)]


class TermMargin(Section):
    """A margin of a tensor product. A spatial one takes the next two of the term's columns, and any other one."""

    kind: Annotated[str, one_of(MARGINS)] = "smooth"
    k: Annotated[int, Field(le=100)] = 0
    range: tuple[Number, Number] | None = None

    @model_validator(mode="before")
    @classmethod
    def _default_k(cls, settings: Any) -> Any:
        kind = MARGINS.get(str(settings.get("kind", "smooth"))) if isinstance(settings, dict) else None
        return {"k": kind.default_k, **settings} if kind else settings

    @model_validator(mode="after")
    def _keys_suit_kind(self) -> Self:
        if self.k < self.traits.smallest_k:
            raise ValueError(f"k must be at least {self.traits.smallest_k} for a {self.kind} margin")
        if self.range and (not self.traits.periodic or self.range[0] >= self.range[1]):
            raise ValueError("range is [low, high], and applies to a cyclic margin")
        return self

    @property
    def traits(self) -> MarginKind:
        return MARGINS[self.kind]


class Term(Section):
    kind: Annotated[str, one_of(KINDS)]
    column: Name | None = None
    columns: tuple[Name, ...] | None = None
    time: Dynamics | None = None
    k: int | None = None
    range: tuple[Number, Number] | None = None
    by: Name | None = None
    predict: bool | None = None
    only: Literal["presence", "positive"] | None = None
    margins: Annotated[tuple[TermMargin, ...], Field(min_length=2, max_length=3)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _default_margins(cls, settings: Any) -> Any:
        kind = KINDS.get(str(settings.get("kind"))) if isinstance(settings, dict) else None
        if kind is None or not kind.tensor or settings.get("margins"):
            return settings
        columns = settings.get("columns")
        return {**settings, "margins": usual_margins(columns)} if isinstance(columns, list | tuple) else settings

    @model_validator(mode="before")
    @classmethod
    def _default_k(cls, settings: Any) -> Any:
        if isinstance(settings, dict) and settings.get("k") is None and str(settings.get("kind")) in KINDS:
            return {**settings, "k": KINDS[settings["kind"]].default_k or None}
        return settings

    @model_validator(mode="before")
    @classmethod
    def _default_time(cls, settings: Any) -> Any:
        kind = KINDS.get(str(settings.get("kind"))) if isinstance(settings, dict) else None
        if kind is None or not kind.field:
            return settings
        time = settings.get("time") or "iid"
        return {**settings, "time": time, "by": None if time == "off" else settings.get("by")}

    @model_validator(mode="after")
    def _keys_suit_kind(self) -> Self:
        kind = self.traits
        several = not kind.one_column or (kind.most_columns != 1 and self.columns is not None)
        if several and (self.column or len(self.columns or ()) < 2 or len(set(self.names)) < len(self.names)):
            raise ValueError(f"a {self.kind} term takes columns = [...], with two or more different names")
        if not several and (self.columns is not None or not self.column):
            raise ValueError(f"a {self.kind} term takes one column")
        if kind.most_columns and len(self.names) > kind.most_columns:
            raise ValueError(f"a {self.kind} term takes exactly {kind.most_columns} columns")
        allowed = (*kind.keys, "k") if kind.default_k else kind.keys
        for key in ("k", "range", "by", "predict", "time", "margins"):
            if getattr(self, key) is not None and key not in allowed:
                raise ValueError(f"{key} does not apply to a {self.kind} term")
        if self.k is not None and not kind.smallest_k <= self.k <= kind.largest_k:
            raise ValueError(
                f"k must be at least {kind.smallest_k} and at most {kind.largest_k} for a {self.kind} term"
            )
        if kind.field and self.by not in (None, *TIME_STEPS):
            raise ValueError('a field changes with by = "year" or "year_quarter"')
        if self.range and self.range[0] >= self.range[1]:
            raise ValueError("range must be [low, high]")
        if self.margins and sum(margin.traits.dimension for margin in self.margins) != len(self.names):
            raise ValueError("the margins must use all the columns in order: two for a spatial one, one for any other")
        if self.margins and prod(margin.k for margin in self.margins) > LARGEST_TENSOR:
            raise ValueError(f"the product of the margins' k must be at most {LARGEST_TENSOR:,}")
        return self

    @model_serializer(mode="wrap")
    def _without_absent_margins(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A term that is no tensor product is written with the keys that it has always had in saved analyses."""
        return {key: value for key, value in dump(self).items() if key != "margins" or value is not None}

    @property
    def traits(self) -> TermKind:
        return KINDS[self.kind]

    @property
    def names(self) -> tuple[str, ...]:
        """The columns that the term is a function of, apart from `by`."""
        return self.columns or (self.column or "",)

    @property
    def covariates(self) -> tuple[str, ...]:
        return (*self.names, self.by) if self.by else self.names

    @property
    def margin_columns(self) -> list[tuple[TermMargin, tuple[str, ...]]]:
        """Each margin of a tensor product, with its columns."""
        names = iter(self.names)
        return [(margin, tuple(islice(names, margin.traits.dimension))) for margin in self.margins or ()]

    @property
    def map_axes(self) -> tuple[str, ...]:
        """The two columns over which the term is a surface, or none."""
        if self.traits.surface:
            return self.names
        if self.traits.tensor and {"lon", "lat"} <= set(self.names):
            return ("lon", "lat")
        return ()

    @property
    def cycles(self) -> dict[str, tuple[float, float]]:
        """The two ends of each of its columns that goes round a cycle."""
        if self.cycle:
            return {self.names[0]: self.cycle}
        margins = self.margin_columns
        return {names[0]: margin.range or MONTH_RANGE for margin, names in margins if margin.traits.periodic}

    @property
    def formula(self) -> str:
        """The term's name in tables, in mgcv's notation."""
        return self.traits.label(self)

    @property
    def title(self) -> str:
        """The term in plain words."""
        return self.traits.title(self)

    @property
    def cycle(self) -> tuple[float, float] | None:
        return self.traits.cycle(self)

    @property
    def crosses_time(self) -> bool:
        """Whether the term lets the index's trend differ between the values of another column."""
        timed = [name in TIME_STEPS for name in self.covariates]
        return self.is_predicted and any(timed) and not all(timed)

    @property
    def is_predicted(self) -> bool:
        """Whether the term is in the index. A random effect is not, unless it is an interaction without the vessel."""
        if not self.traits.random:
            return True
        if self.predict is not None:
            return self.predict
        return len(self.names) > 1 and "vessel" not in self.names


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
        step = TIME_STEPS[any(TIME_STEPS[1] in term.covariates for term in terms)]
        parts = [term.only for term in terms if term.traits.field]
        if len(parts) > 1 and sorted(map(str, parts)) != ["positive", "presence"]:
            raise ValueError("a model takes one field, which has both the spatial and the spatio-temporal part")
        return tuple(term.changed(by=term.by or step) if term.traits.field else term for term in terms)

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
        return "year_quarter" if "year_quarter" in self.covariates else "year"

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
        """The same model under another family, less the settings that cannot go with it."""
        new = Model.from_dict({"family": family}).traits
        with_offset = new.counts or (new is self.traits and self.response == "catch")
        terms = self.terms
        if not new.delta:
            terms = tuple({(t.traits, t.traits.field or t.covariates): t.changed(only=None) for t in terms}.values())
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
