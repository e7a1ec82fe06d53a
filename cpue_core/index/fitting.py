"""Fits of any list of terms to one set of records, remembered and warm-started."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from cpue_core.gam.bases import Absent, Smooth
from cpue_core.gam.design import Design
from cpue_core.gam.fit import MOST_DENSE_COLUMNS, Fit, TooManyCoefficients, deviance, fit, layout_of
from cpue_core.gam.reml import NotConverged, Start
from cpue_core.index.extremes import Extreme, extreme_df, extreme_warnings, find_extremes
from cpue_core.index.parts import make_parts, subset
from cpue_core.index.terms import BuiltTerm, build_term, factor_columns, intercept, number_in
from cpue_core.logbook.summaries import Catches
from cpue_core.recipe.model import Model, Term
from cpue_core.support.arrays import Floats, Mask
from cpue_core.support.cache import Cache
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, listing


@dataclass(frozen=True)
class PartFit:
    """One part, fitted. `fit.bases[i + 1]` belongs to `terms[i]`; the first is the intercept."""

    name: str
    terms: tuple[Term, ...]
    fit: Fit
    extremes: tuple[Extreme, ...]
    logged: bool
    count: int
    edf: float
    deviance: float
    log_likelihood: float
    aliased: tuple[Term, ...]
    warnings: tuple[str, ...]

    @property
    def shape(self) -> dict[str, float]:
        """The power or theta: what is held fixed when models are compared by deviance."""
        return {name: value for name, value in self.fit.parameters.items() if name != "scale"}

    @property
    def aic(self) -> float:
        """2 (edf + estimated family parameters) − 2 l, with l conditional on the random effects (Wood 2017, 6.11)."""
        return 2 * (self.edf + len(self.fit.estimated) - self.log_likelihood)

    @property
    def bic(self) -> float:
        return float(np.log(self.count) * (self.edf + len(self.fit.estimated)) - 2 * self.log_likelihood)

    def mean(self, eta: Floats) -> Floats:
        """On the scale of the catch: a probability, or a mean with the lognormal's correction."""
        eta = np.clip(eta, -300, 300)
        if self.name == "presence":
            return 1 / (1 + np.exp(-eta))
        return np.exp(eta + self.fit.parameters["scale"] / 2 if self.logged else eta)

    def has_effect(self, term: Term) -> bool:
        return bool(self.fit.active[self.fit.layout.spans[self.terms.index(term) + 1]].any())

    def mgcv_terms(self, rename: Callable[[Term, str], str] = lambda term, name: name) -> list[str]:
        """The terms as they were fitted, in mgcv's syntax. `rename` gives the name of each of a term's columns."""
        written = []
        for term, basis in zip(self.terms, self.fit.bases[1:], strict=True):
            if not self.has_effect(term):
                continue
            if isinstance(basis, Smooth) and not basis.spline.penalized:
                written += [rename(term, name) for name in term.names]  # too few values to bend
            else:
                written.append(term.traits.mgcv(term, getattr(basis, "k", None), partial(rename, term)))
        return written

    def random_sd(self) -> dict[Term, float]:
        """A ridge penalty λ b'b / 2 is a normal distribution of b with SD 1 / √λ."""
        return {
            t: self.fit.strengths[i] ** -0.5
            for i, t in enumerate(self.terms, 1)
            if t.traits.random and i in self.fit.strengths
        }


class ColumnKey(NamedTuple):
    """What a column depends on, if it can change while the records stay the same."""

    column: str
    key: Hashable


class LastFit(NamedTuple):
    response: Hashable
    start: Start


@dataclass
class Workshop:
    """What is worth keeping between fits to one set of records. `key` stands for them in the store of `fits`."""

    fits: Cache
    key: Hashable
    parts: Cache = field(default_factory=lambda: Cache(2))
    terms: Cache = field(default_factory=lambda: Cache(32, 2**30))
    last: dict[str, LastFit] = field(default_factory=dict)


class Fitter:
    def __init__(
        self, catches: Catches, model: Model, workshop: Workshop, warm: bool, column_keys: tuple[ColumnKey, ...] = ()
    ) -> None:
        self.catches, self.model, self.family = catches, model, model.traits
        self._workshop, self._warm, self._column_keys = workshop, warm, column_keys
        weighted_by = model.time_step if model.weights else None
        self._response = (model.family, model.response, model.weights, model.weight_cell_size, weighted_by)
        self.factors = factor_columns(model, catches.records)
        parts = workshop.parts.get((self._response, column_keys), lambda: make_parts(catches, model))
        self.parts = {part.name: part for part in parts}

    def with_model(self, model: Model) -> "Fitter":
        return Fitter(self.catches, model, self._workshop, self._warm, self._column_keys)

    def _term_key(self, term: Term) -> Hashable:
        changeable = tuple(entry for entry in self._column_keys if entry.column in term.covariates)
        return term, number_in(term, self.factors), changeable

    def built(self, part: str, terms: Sequence[Term]) -> list[BuiltTerm]:
        """The intercept, then each term."""
        records, store = self.parts[part].records, self._workshop.terms

        def one(term: Term) -> BuiltTerm:
            key = part == "positive", self._term_key(term.changed(only=None))
            return store.get(key, lambda: build_term(term, records, number_in(term, self.factors)))

        return [store.get(part == "positive", lambda: intercept(records)), *map(one, terms)]

    def design(self, fitted: PartFit) -> Design:
        return Design([term.block for term in self.built(fitted.name, fitted.terms)], fitted.fit.layout)

    def fit_model(self, terms: Sequence[Term] | None = None, like: Sequence[PartFit] = ()) -> list[PartFit]:
        """Every part. With `like`, the power or theta is held at those fits' values."""
        shapes = {fitted.name: fitted.shape for fitted in like}
        terms = self.model.terms if terms is None else terms
        fits = (self.fit_part(name, terms, shapes.get(name)) for name in self.parts)
        return [fitted for fitted in fits if fitted is not None]

    def fit_part(self, part: str, terms: Sequence[Term], held: dict[str, float] | None = None) -> PartFit | None:
        """None if the terms leave nothing to fit, as for presence when no catch is zero."""
        own = tuple(term for term in terms if term.only in (None, part))
        held = held or self.model.held
        key = self._workshop.key, self._response, part, tuple(map(self._term_key, own)), tuple(held.items()), self._warm
        return self._workshop.fits.get(key, lambda: self.fit_records(part, own, held))

    def fit_records(
        self, name: str, terms: tuple[Term, ...], held: dict[str, float], use: Mask | None = None
    ) -> PartFit | None:
        """Fit afresh, to all of a part's records or to those marked `use`."""
        part, built, whole = self.parts[name], self.built(name, terms), use is None
        bases, blocks = [term.basis for term in built], [term.block for term in built]
        try:
            layout_of(bases)
            extremes, use = find_extremes(bases, blocks, part.y, part.distribution.limits, use)
            family = part.family(use, held)
            if not len(family.y) or any((family.y == limit).all() for limit in family.limits):
                return None
            blocks = blocks if use is None else [block.take(use) for block in blocks]
            offset = None if part.offset is None else subset(part.offset, use)
            start = self._start(name) if use is None else None
            try:
                result, eta = fit(bases, blocks, family, offset, start)
            except NotConverged:
                if start is None:
                    raise
                result, eta = fit(bases, blocks, family, offset)
        except TooManyCoefficients:
            widest = max(zip(terms, bases[1:], strict=True), key=lambda pair: len(pair[1].penalized), default=None)
            raise InputError(
                f"The {_title(name)} has too many coefficients: it must have fewer than its {count_of(len(part.y))}, "
                f"and at most {MOST_DENSE_COLUMNS:,} besides its largest random effect. Loosen the filters"
                + (f", or simplify {widest[0].title}, which has {len(widest[1].penalized):,}." if widest else ".")
            ) from None
        except NotConverged:
            message = (
                f"The {_title(name)} did not converge with {listing(term.title for term in terms) or 'no terms'}, so "
                "there is no index. Remove or simplify a term, look for outlying catches, or try another family."
            )
            if name == "presence":
                message += " With few zeros or few catches, a term can separate them completely."
            raise InputError(message) from None
        if self._warm and use is None:
            self._workshop.last[name] = LastFit(self._response, Start(eta, result.theta))
        aliased = [
            t
            for t, b, span in zip(terms, built[1:], result.layout.spans[1:], strict=True)
            if _is_aliased(t, b, result.active[span], use)
        ]
        return PartFit(
            name=name,
            terms=terms,
            fit=result,
            extremes=tuple(extremes),
            logged=part.logged,
            count=len(part.y),
            edf=float(result.edf.sum()) + (extreme_df(extremes) if whole else 0),
            deviance=deviance(family, eta, result.theta),
            # The Jacobian puts a lognormal's likelihood on the scale of the catch, like the other families'.
            log_likelihood=result.log_likelihood - (family.sum(family.y) if part.logged else 0),
            aliased=tuple(aliased),
            warnings=(*(w for term in built for w in term.warnings), *extreme_warnings(extremes, part.records)),
        )

    def _start(self, part: str) -> Start | None:
        last = self._workshop.last.get(part)
        return last.start if self._warm and last and last.response == self._response else None


def _title(part: str) -> str:
    return "model" if part == "main" else f"{part} model"


def _is_aliased(term: Term, built: BuiltTerm, active: Mask, use: Mask | None) -> bool:
    """Whether a term lost more columns than its own coding explains."""
    if isinstance(built.basis, Absent):
        return False  # left out, and reported as that
    if term.traits.crosses:
        return not active.any()
    if term.traits.numeric or term.traits.random:
        return not active.all()
    if active[1:].all():
        return False
    codes = built.block.codes if use is None else built.block.codes[use]
    return bool(active.sum() < np.count_nonzero(np.bincount(codes)) - 1)
