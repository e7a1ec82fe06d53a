"""One term of a model: its keys, and which of them suit its kind."""

from itertools import islice
from math import prod
from typing import Annotated, Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from cpue_core.gam.fields.basis import Dynamics
from cpue_core.recipe.margin_kinds import MARGINS, MONTH_RANGE, MarginKind, usual_margins
from cpue_core.recipe.section import Name, Number, Section, one_of
from cpue_core.recipe.term_kinds import KINDS, TermKind
from cpue_core.recipe.time_steps import TIME_STEPS

LARGEST_TENSOR = 1_000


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
    def _defaults_of_kind(cls, settings: Any) -> Any:
        kind = KINDS.get(str(settings.get("kind"))) if isinstance(settings, dict) else None
        if kind is None:
            return settings
        settings = dict(settings)
        if settings.get("k") is None:
            settings["k"] = kind.default_k or None
        if kind.tensor and not settings.get("margins") and isinstance(settings.get("columns"), list | tuple):
            settings["margins"] = usual_margins(settings["columns"])
        if kind.field:
            settings["time"] = settings.get("time") or "iid"
            if settings["time"] == "off":
                settings["by"] = None
        return settings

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
            raise ValueError('a field changes with by = "year", "year_quarter" or "year_month"')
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
