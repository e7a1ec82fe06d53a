"""Fits of any list of terms to one set of records, remembered and warm-started."""

from collections.abc import Callable, Hashable, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpue_core.gam.bases import Absent, Basis
from cpue_core.gam.block import Block
from cpue_core.gam.design import Design
from cpue_core.gam.family import Family
from cpue_core.gam.fields.basis import Field
from cpue_core.gam.fields.fit import FieldFit, fit_field
from cpue_core.gam.fields.system import MOST_ENTRIES, TooLargeAField
from cpue_core.gam.fit import MOST_DENSE_COLUMNS, Fit, TooManyCoefficients, deviance, fit, layout_of
from cpue_core.gam.reml import NotConverged, Start
from cpue_core.index.extremes import extreme_df, extreme_warnings, find_extremes, limits_on
from cpue_core.index.fields import build_field, field_warnings, mesh_over, too_large
from cpue_core.index.part_fit import PartFit
from cpue_core.index.parts import make_parts, record_weights, subset
from cpue_core.index.terms import BuiltTerm, build_term, factor_columns, intercept, number_in
from cpue_core.logbook.grid import Grid
from cpue_core.logbook.summaries import Catches
from cpue_core.recipe.model import Model, Term
from cpue_core.support.arrays import Floats, Mask
from cpue_core.support.cache import Cache
from cpue_core.support.capacity import Capacity
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, listing

PRIOR_SD = 2.5  # on the link scale, for presence (after Gelman et al. 2008)


@dataclass(frozen=True)
class AtOptimum:
    """A part's fitted records at the estimate. `use` marks them among the part's, if some were left out."""

    blocks: list[Block]
    family: Family
    eta: Floats
    theta: Floats
    use: Mask | None

    @property
    def score(self) -> Floats:
        return self.family.evaluate(self.eta, self.theta)[1]

    @property
    def weight(self) -> Floats:
        return self.family.information(self.eta, self.theta)


class ColumnKey(NamedTuple):
    """What a column depends on, if it can change while the records stay the same."""

    column: str
    key: Hashable


class LastFit(NamedTuple):
    response: Hashable
    start: Start


@dataclass
class FitCache:
    """What is worth keeping between fits to one set of records. `key` stands for them in the store of `fits`."""

    fits: Cache
    key: Hashable
    capacity: Capacity
    parts: Cache = field(default_factory=lambda: Cache(2))
    terms: Cache = field(default_factory=lambda: Cache(32, 2**30))
    last: dict[str, LastFit] = field(default_factory=dict)


class Fitter:
    def __init__(
        self,
        catches: Catches,
        model: Model,
        fit_cache: FitCache,
        warm: bool,
        column_keys: tuple[ColumnKey, ...] = (),
        grid: Grid | None = None,
        targeting_error: pd.DataFrame | None = None,
    ) -> None:
        """`targeting_error` is the covariance between years that the estimation of the targeting effect adds."""
        self.grid, self.targeting_error = grid, targeting_error
        self.model, self.family, self.has_prior = model, model.traits, False
        self._given = self.catches = catches
        if self.family.presence_only:
            self.catches = Catches(catches.records, (catches.catch > 0).astype(float), np.ones(len(catches.catch)))
        self._fit_cache, self._warm, self._column_keys = fit_cache, warm, column_keys
        weighted_by = model.time_step if model.weights else None
        self._response = (
            model.family,
            model.response,
            model.presence_link,
            model.weights,
            model.weight_cell_size,
            weighted_by,
        )
        self.factors = factor_columns(model.terms, catches.records)
        parts = fit_cache.parts.get((self._response, column_keys), lambda: make_parts(catches, model))
        self.parts = {part.name: part for part in parts}

    def with_model(self, model: Model) -> "Fitter":
        other = Fitter(
            self._given, model, self._fit_cache, self._warm, self._column_keys, self.grid, self.targeting_error
        )
        other.has_prior = self.has_prior
        return other

    def with_prior(self) -> "Fitter":
        """The same, with a weak prior on the presence model's coefficients, which keeps them finite."""
        other = copy(self)
        other.has_prior = True
        return other

    def on(self, use: Mask) -> "Fitter":
        """For some of the records. It shares nothing with this one."""
        if use.all():
            return self
        return Fitter(
            self._given.take(use),
            self.model,
            FitCache(Cache(32), None, self._fit_cache.capacity),
            self._warm,
            grid=self.grid,
        )

    def _term_key(self, term: Term) -> Hashable:
        changeable = tuple(entry for entry in self._column_keys if entry.column in term.covariates)
        covered = (self.grid.sha256, len(self.grid.cells)) if self.grid and term.traits.field else None
        return term, number_in(term, self.factors), changeable, covered

    def built(self, part: str, terms: Sequence[Term]) -> list[BuiltTerm]:
        """The intercept, then each term."""
        records, store, total = self.parts[part].records, self._fit_cache.terms, len(self.catches.catch)

        def one(term: Term) -> BuiltTerm:
            key = part == "positive", self._term_key(term.changed(only=None))
            if term.traits.field:
                return store.get(
                    key, lambda: build_field(term, records, mesh_over(self.catches.records, self.grid, term))
                )
            return store.get(key, lambda: build_term(term, records, number_in(term, self.factors), total))

        return [store.get(part == "positive", lambda: intercept(records)), *map(one, terms)]

    def at_optimum(self, fitted: PartFit) -> AtOptimum:
        part, blocks = self.parts[fitted.name], [term.block for term in self.built(fitted.name, fitted.terms)]
        use = np.isnan(limits_on(fitted.extremes, part.records)) if fitted.extremes else None
        blocks = blocks if use is None else [block.take(use) for block in blocks]
        eta = Design(blocks, fitted.fit.layout).predict(fitted.fit.beta)
        if part.offset is not None:
            eta += subset(part.offset, use)
        return AtOptimum(blocks, part.family(use), eta, fitted.fit.theta, use)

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
        key = self._fit_cache.key, self._response, part, tuple(map(self._term_key, own)), tuple(held.items())
        prior = self.has_prior and self.parts[part].is_presence
        return self._fit_cache.fits.get((key, prior, self._warm), lambda: self.fit_records(part, own, held))

    def fit_records(
        self, name: str, terms: tuple[Term, ...], held: dict[str, float], use: Mask | None = None
    ) -> PartFit | None:
        """Fit afresh, to all of a part's records or to those marked `use`."""
        part, built, whole = self.parts[name], self.built(name, terms), use is None
        bases, blocks = [term.basis for term in built], [term.block for term in built]
        prior = PRIOR_SD if self.has_prior and part.is_presence else None
        field_basis = next((basis for basis in bases if isinstance(basis, Field)), None)
        try:
            layout_of(bases, blocks)
            extremes, use = find_extremes(bases, blocks, part.y, (0.0,) if prior else part.distribution.limits, use)
            family = part.family(use, held)
            if not len(family.y) or any((family.y == limit).all() for limit in family.limits):
                return None
            blocks = blocks if use is None else [block.take(use) for block in blocks]
            offset = None if part.offset is None else subset(part.offset, use)
            result: Fit
            start = self._start(name) if use is None and field_basis is None else None
            with self._fit_cache.capacity.turn(self._fit_cache.fits, _bytes_needed(bases, len(family.y))):
                if field_basis is None:
                    result, eta = _from_start(partial(fit, bases, blocks, family, offset, prior_sd=prior), start)
                else:
                    time = field_basis.by or self.model.time_step
                    steps = subset(part.records.codes(time), use), len(part.records.levels(time))
                    result, eta = fit_field(bases, blocks, family, steps, offset, prior)
        except TooLargeAField as fault:
            assert field_basis is not None
            raise too_large(fault, field_basis) from None
        except TooManyCoefficients:
            widest = max(
                zip(terms, bases[1:], strict=True),
                key=lambda pair: len(pair[1].penalized) * (not pair[0].traits.field),
                default=None,
            )
            raise InputError(
                f"The {_title(name)} has too many coefficients: it must have fewer than its {count_of(len(part.y))}, "
                f"and at most {MOST_DENSE_COLUMNS:,} besides its largest random effect and those that it is nested in. "
                "Relax the filters"
                + (f", or simplify {widest[0].title}, which has {len(widest[1].penalized):,}." if widest else ".")
            ) from None
        except (NotConverged, np.linalg.LinAlgError):
            message = (
                f"The {_title(name)} did not converge with {listing(term.title for term in terms) or 'no terms'}, so "
                "there is no index. Remove or simplify a term, look for outlying catches, or try another family."
            )
            if part.is_presence:
                message += " With few zeros or few catches, a term can separate them completely."
            raise InputError(message) from None
        if self._warm and use is None:
            self._fit_cache.last[name] = LastFit(self._response, Start(eta, result.theta))
        aliased = [
            t
            for t, b, span in zip(terms, built[1:], result.layout.spans[1:], strict=True)
            if _is_aliased(t, b, result.active[span], use)
        ]
        # The Jacobian puts a lognormal's likelihood on the scale of the catch, like the other families'.
        log_likelihood = result.log_likelihood - (family.sum(family.y) if part.logged else 0)
        if part.within is not None and (weights := record_weights(self._given.records, self.model)) is not None:
            # The fit rescaled the positive records' weights. Other families' likelihoods have them as they were.
            log_likelihood *= float(weights[part.within].mean())
        return PartFit(
            name=name,
            terms=terms,
            fit=result,
            extremes=tuple(extremes),
            distribution=part.distribution,
            logged=part.logged,
            count=len(part.y),
            edf=float(result.edf.sum()) + (extreme_df(extremes) if whole else 0),
            deviance=deviance(family, eta, result.theta),
            log_likelihood=log_likelihood,
            aliased=tuple(aliased),
            warnings=(
                *(w for term in built for w in term.warnings),
                *extreme_warnings(extremes, part.records),
                *(field_warnings(result, name) if isinstance(result, FieldFit) else ()),
            ),
        )

    def _start(self, part: str) -> Start | None:
        last = self._fit_cache.last.get(part)
        return last.start if self._warm and last and last.response == self._response else None


def _bytes_needed(bases: Sequence[Basis], records: int) -> int:
    """Roughly: some arrays for each record, a few dense matrices, and three factors of a field."""
    sizes = sorted(len(basis.penalized) for basis in bases if not isinstance(basis, Field))
    dense = min(sum(sizes[:-1]) + min(sizes[-1], 300), MOST_DENSE_COLUMNS)
    fields = sum(min(3 * basis.k * len(basis.penalized), MOST_ENTRIES) for basis in bases if isinstance(basis, Field))
    return 8 * (60 * records + 6 * dense**2 + 3 * fields)


def _from_start(fit_from: Callable[[Start | None], tuple[Fit, Floats]], start: Start | None) -> tuple[Fit, Floats]:
    try:
        return fit_from(start)
    except NotConverged:
        if start is None:
            raise
        return fit_from(None)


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
