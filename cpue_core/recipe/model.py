"""The recipe's model, its index and its exports."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cpue_core.recipe.section import CellSize, Level, Name, Number, Section

Kind = Literal["factor", "linear", "smooth", "cyclic", "spatial", "random", "interaction"]
FamilyName = Literal[
    "tweedie",
    "poisson",
    "negative-binomial",
    "zero-inflated-negative-binomial",
    "gamma",
    "lognormal",
    "delta-lognormal",
    "delta-gamma",
]
COUNT_FAMILIES = ("poisson", "negative-binomial", "zero-inflated-negative-binomial")
OFFSET_FAMILIES = ("tweedie", *COUNT_FAMILIES)
TIME_STEPS = ("year", "year_quarter")
DEFAULT_K = {"smooth": 10, "cyclic": 8, "spatial": 30}
SMALLEST_K = {"smooth": 3, "cyclic": 4, "spatial": 4}
LARGEST_K = 500
MONTH_RANGE = (0.5, 12.5)


class Term(Section):
    kind: Kind
    column: Name | None = None
    columns: tuple[Name, ...] | None = None
    k: Annotated[int, Field(le=LARGEST_K)] | None = None
    range: tuple[Number, Number] | None = None
    by: Name | None = None
    predict: bool | None = None
    only: Literal["presence", "positive"] | None = None

    @model_validator(mode="before")
    @classmethod
    def _default_k(cls, settings: Any) -> Any:
        if isinstance(settings, dict) and settings.get("k") is None and str(settings.get("kind")) in DEFAULT_K:
            return {**settings, "k": DEFAULT_K[settings["kind"]]}
        return settings

    @model_validator(mode="after")
    def _keys_suit_kind(self) -> Self:
        several = self.kind in ("spatial", "interaction") or (self.kind == "random" and self.columns is not None)
        if several and (self.column or len(self.columns or ()) < 2 or len(set(self.names)) < len(self.names)):
            raise ValueError(f"a {self.kind} term takes columns = [...], with two or more different names")
        if not several and (self.columns is not None or not self.column):
            raise ValueError(f"a {self.kind} term takes one column")
        if self.kind == "spatial" and len(self.names) != 2:
            raise ValueError("a spatial term takes exactly two columns")
        for key, kinds in {"k": DEFAULT_K, "range": ["cyclic"], "by": ["spatial"], "predict": ["random"]}.items():
            if getattr(self, key) is not None and self.kind not in kinds:
                raise ValueError(f"{key} does not apply to a {self.kind} term")
        if self.k is not None and self.k < SMALLEST_K[self.kind]:
            raise ValueError(f"k must be at least {SMALLEST_K[self.kind]} for a {self.kind} term")
        if self.range and self.range[0] >= self.range[1]:
            raise ValueError("range must be [low, high]")
        return self

    @property
    def names(self) -> tuple[str, ...]:
        """The columns that the term is a function of, apart from `by`."""
        return self.columns or (self.column or "",)

    @property
    def covariates(self) -> tuple[str, ...]:
        return (*self.names, self.by) if self.by else self.names

    @property
    def formula(self) -> str:
        """The term as mgcv writes it."""
        names = ", ".join(self.names)
        if self.by:
            return f"s({names}, by={self.by}, bs='ds', k={self.k})"
        if self.kind == "random":
            return f"s({names}, bs='re')"
        if self.kind == "cyclic":
            return f"s({names}, bs='cc', k={self.k})"
        return f"s({names}, k={self.k})" if self.k else ":".join(self.names)

    @property
    def title(self) -> str:
        """The term in plain words."""
        names = " × ".join(self.covariates).replace("year_quarter", "year-quarter")
        if self.kind == "spatial":
            names = "position" if set(self.names) == {"lon", "lat"} else ", ".join(self.names)
            return f"{names} by {self.by.replace('_', '-')}" if self.by else f"{names} (spatial)"
        return names if self.kind in ("factor", "interaction") else f"{names} ({self.kind})"


class Model(Section):
    species: str = ""
    family: FamilyName = "tweedie"
    power: Annotated[float, Field(gt=1, lt=2)] | None = None
    response: Literal["rate", "catch"] = "rate"
    effort_unit: Annotated[Number, Field(gt=0)] = 1000
    weights: Literal["cell-time"] | None = None
    weight_cell_size: CellSize | None = None
    terms: tuple[Term, ...] = (Term(kind="factor", column="year"),)

    @model_validator(mode="before")
    @classmethod
    def _counts_take_an_offset(cls, settings: Any) -> Any:
        if isinstance(settings, dict) and settings.get("family") in COUNT_FAMILIES:
            return {"response": "catch", **settings}
        return settings

    @model_validator(mode="after")
    def _keys_suit_family(self) -> Self:
        if self.power is not None and self.family != "tweedie":
            raise ValueError("power applies only to the tweedie family")
        if self.response == "catch" and self.family not in OFFSET_FAMILIES:
            raise ValueError(
                f'{self.family} models the rate: set response = "rate", and add effort as a term if wanted'
            )
        if any(term.only for term in self.terms) and not self.family.startswith("delta"):
            raise ValueError("only = ... applies to the terms of a delta model")
        if self.weight_cell_size and not self.weights:
            raise ValueError('weight_cell_size needs weights = "cell-time"')
        seen: dict[tuple, list[str | None]] = {}
        for term in self.terms:
            parts = seen.setdefault((term.kind, frozenset(term.covariates)), [])
            if parts and (term.only is None or None in parts or term.only in parts):
                raise ValueError(f"the term {term.title} is listed twice")
            parts.append(term.only)
        return self

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for term in self.terms for name in term.covariates))

    @property
    def time_step(self) -> str:
        return "year_quarter" if "year_quarter" in self.covariates else "year"

    def with_family(self, family: str) -> "Model":
        """The same model under another family, less the settings that cannot go with it."""
        counted = family in COUNT_FAMILIES or (family == "tweedie" == self.family and self.response == "catch")
        terms = self.terms
        if not family.startswith("delta"):
            terms = tuple({(t.kind, t.covariates): t.changed(only=None) for t in terms}.values())
        power = self.power if family == "tweedie" else None
        return self.changed(family=family, response="catch" if counted else "rate", power=power, terms=terms)


class Index(Section):
    method: Literal["grid", "reference", "lsmeans", "area"] = "grid"
    at: dict[str, Level] = Field(default_factory=dict)
    cell_size: CellSize = 1
    errors: Literal["cells", "delta"] = "cells"
    min_cell_years: Annotated[int, Field(ge=1)] = 1
    by_cell: tuple[Name, ...] = ()
    regions: Name | None = None


class Export(Section):
    name: Annotated[str, Field(min_length=1, max_length=60)] = "CPUE"
    fleet: Annotated[int, Field(ge=1)] = 1
    first_year: Annotated[int, Field(ge=1, le=2200)] | None = None
    last_year: Annotated[int, Field(ge=1, le=2200)] | None = None
    scaled: bool = False
    confidential: bool = True
