"""Fit any list of terms to one set of records. Fits are cached, and one can start from the last."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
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
from cpue_core.index.parts import Part, make_parts, record_weights, subset
from cpue_core.index.terms import BuiltTerm, build_term, factor_columns, intercept, number_in
from cpue_core.logbook.grid import Grid
from cpue_core.logbook.layers import Layers
from cpue_core.logbook.summaries import Catches
from cpue_core.recipe.model import Model, Term
from cpue_core.support.arrays import Floats, Ints, Mask
from cpue_core.support.cache import Cache
from cpue_core.support.capacity import Capacity
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, listing

PRIOR_SD = 2.5  # on the link scale, for presence (after Gelman et al. 2008)


@dataclass(frozen=True)
class AtOptimum:
    """The records that a part was fitted to, at its estimates.

    `use` marks them among the part's records, if some were left out. `rows` are their positions among the model's.
    """

    blocks: list[Block]
    family: Family
    eta: Floats
    theta: Floats
    use: Mask | None
    rows: Ints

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


@dataclass
class FitCache:
    """What the fits to one set of records share: their responses, their built terms and the last fit of each part.

    The finished `fits` are in one cache for the whole logbook, where `key` identifies this set of records.
    """

    fits: Cache
    key: Hashable
    capacity: Capacity
    parts: Cache = field(default_factory=lambda: Cache(2))
    terms: Cache = field(default_factory=lambda: Cache(32, 2**30))
    last: dict[str, tuple[Hashable, Start]] = field(default_factory=dict)  # with the response that it was fitted to


class Fitter:
    """Fits a model, or any other terms with its response, to one set of catches.

    With `warm`, each fit starts from the last. `targeting_error` is the covariance between years that the estimation
    of the targeting effect adds.
    """

    def __init__(
        self,
        catches: Catches,
        model: Model,
        fit_cache: FitCache,
        warm: bool,
        column_keys: tuple[ColumnKey, ...] = (),
        grid: Grid | None = None,
        targeting_error: pd.DataFrame | None = None,
        layers: Layers | None = None,
    ) -> None:
        self.model = model
        self.family = model.traits
        self.time_step = model.time_step
        self.records = catches.records
        self.grid = grid
        self.layers = layers
        self.targeting_error = targeting_error
        self.has_prior = False
        self._given = self.catches = catches
        if self.family.presence_only:
            self.catches = Catches(catches.records, (catches.catch > 0).astype(float), np.ones(len(catches.catch)))
        self._cache = fit_cache
        self._warm = warm
        self._column_keys = column_keys
        weighting = (model.weights, model.weight_cell_size, model.time_step if model.weights else None)
        self._response = (model.family, model.response, model.presence_link, weighting)
        self.factors = factor_columns(model.terms, catches.records)
        parts = fit_cache.parts.get((self._response, column_keys), lambda: make_parts(catches, model))
        self.parts = {part.name: part for part in parts}

    @property
    def time_codes(self) -> Ints:
        """The number of each record's time step."""
        return self.records.codes(self.time_step)

    @property
    def times(self) -> Floats:
        """The time steps, in years."""
        return self.records.levels(self.time_step).to_numpy(float)

    def with_model(self, model: Model) -> "Fitter":
        other = Fitter(
            self._given, model, self._cache, self._warm, self._column_keys, self.grid, self.targeting_error, self.layers
        )
        other.has_prior = self.has_prior
        return other

    def with_prior(self) -> "Fitter":
        """Return a fitter with a weak prior on the presence model's coefficients, which keeps them finite."""
        other = copy(self)
        other.has_prior = True
        return other

    def on(self, use: Mask) -> "Fitter":
        """Return a fitter for some of the records, with a cache of its own."""
        if use.all():
            return self
        cache = FitCache(Cache(32), None, self._cache.capacity)
        return Fitter(self._given.take(use), self.model, cache, self._warm, grid=self.grid, layers=self.layers)

    def _term_key(self, term: Term) -> Hashable:
        changeable = tuple(entry for entry in self._column_keys if entry.column in term.covariates)
        covered = (self.grid.sha256, len(self.grid.cells)) if self.grid and term.traits.field else None
        return term, number_in(term, self.factors), changeable, covered

    def built(self, part: str, terms: Sequence[Term]) -> list[BuiltTerm]:
        """Return the basis and the block of the intercept, and then of each term, on a part's records."""
        records = self.parts[part].records

        def build(term: Term) -> BuiltTerm:
            if term.traits.field:
                return build_field(term, records, mesh_over(self.records, self.grid, term))
            return build_term(term, records, number_in(term, self.factors), len(self.records))

        is_subset = part == "positive"  # the other parts have all the records, and so share their terms
        built = [self._cache.terms.get(is_subset, partial(intercept, records))]
        for term in terms:
            key = is_subset, self._term_key(term.changed(only=None))
            built.append(self._cache.terms.get(key, partial(build, term)))
        return built

    def at_optimum(self, fitted: PartFit) -> AtOptimum:
        part = self.parts[fitted.name]
        use = np.isnan(limits_on(fitted.extremes, part.records)) if fitted.extremes else None
        blocks = [term.block if use is None else term.block.take(use) for term in self.built(part.name, fitted.terms)]
        eta = Design(blocks, fitted.fit.layout).predict(fitted.fit.beta)
        if part.offset is not None:
            eta += subset(part.offset, use)
        rows = subset(np.arange(len(self.records)), part.within)
        return AtOptimum(blocks, part.family(use), eta, fitted.fit.theta, use, subset(rows, use))

    def fit_model(self, terms: Sequence[Term] | None = None, like: Sequence[PartFit] = ()) -> list[PartFit]:
        """Fit every part. With `like`, the power or theta is held at those fits' values."""
        shapes = {fitted.name: fitted.shape for fitted in like}
        terms = self.model.terms if terms is None else terms
        fits = (self.fit_part(name, terms, shapes.get(name)) for name in self.parts)
        return [fitted for fitted in fits if fitted is not None]

    def fit_part(self, part: str, terms: Sequence[Term], held: dict[str, float] | None = None) -> PartFit | None:
        """Return a part's cached fit, or None if there is nothing to fit, as for presence when no catch is zero."""
        used = tuple(term for term in terms if term.only in (None, part))
        held = held or self.model.held
        key = self._cache.key, self._response, part, tuple(map(self._term_key, used)), tuple(held.items())
        prior = self.has_prior and self.parts[part].is_presence
        return self._cache.fits.get((key, prior, self._warm), lambda: self.fit_records(part, used, held))

    def fit_records(
        self, name: str, terms: tuple[Term, ...], held: dict[str, float], use: Mask | None = None
    ) -> PartFit | None:
        """Fit a part without the cache, to all of its records or to those marked `use`."""
        part = self.parts[name]
        built = self.built(name, terms)
        bases = [term.basis for term in built]
        blocks = [term.block for term in built]
        is_whole = use is None
        try:
            layout_of(bases, blocks)
            limits = (0.0,) if self.has_prior and part.is_presence else part.distribution.limits
            extremes, use = find_extremes(bases, blocks, part.y, limits, use)
            family = part.family(use, held)
            if not len(family.y) or any((family.y == limit).all() for limit in family.limits):
                return None
            blocks = blocks if use is None else [block.take(use) for block in blocks]
            with self._cache.capacity.turn(self._cache.fits, _bytes_needed(bases, len(family.y))):
                result, eta = self._solve(part, bases, blocks, family, use)
        except TooLargeAField as fault:
            raise too_large(fault, next(basis for basis in bases if isinstance(basis, Field))) from None
        except TooManyCoefficients:
            raise _too_many_coefficients(part, terms, bases[1:]) from None
        except (NotConverged, np.linalg.LinAlgError):
            raise _not_converged(part, terms) from None
        if self._warm and use is None:
            self._cache.last[name] = self._response, Start(eta, result.theta)
        # The Jacobian puts a lognormal's likelihood on the scale of the catch, like the other families'.
        log_likelihood = result.log_likelihood - (family.sum(family.y) if part.logged else 0)
        if part.within is not None and (weights := record_weights(self.records, self.model)) is not None:
            # The fit rescaled the positive records' weights. Other families' likelihoods have them as they were.
            log_likelihood *= float(weights[part.within].mean())
        warnings = [warning for term in built for warning in term.warnings]
        warnings += extreme_warnings(extremes, part.records)
        if isinstance(result, FieldFit):
            warnings += field_warnings(result, name)
        columns = zip(terms, bases[1:], blocks[1:], result.layout.spans[1:], strict=True)
        return PartFit(
            name=name,
            terms=terms,
            fit=result,
            extremes=tuple(extremes),
            distribution=part.distribution,
            logged=part.logged,
            count=len(part.y),
            edf=float(result.edf.sum()) + (extreme_df(extremes) if is_whole else 0),
            deviance=deviance(family, eta, result.theta),
            log_likelihood=log_likelihood,
            aliased=tuple(t for t, basis, block, span in columns if _is_aliased(t, basis, block, result.active[span])),
            warnings=tuple(warnings),
        )

    def _solve(
        self, part: Part, bases: list[Basis], blocks: list[Block], family: Family, use: Mask | None
    ) -> tuple[Fit, Floats]:
        """Run the engine that suits the bases, and return its fit and the linear predictor."""
        offset = None if part.offset is None else subset(part.offset, use)
        prior = PRIOR_SD if self.has_prior and part.is_presence else None
        for basis in bases:
            if isinstance(basis, Field):
                time = basis.by or self.time_step
                steps = subset(part.records.codes(time), use), len(part.records.levels(time))
                return fit_field(bases, blocks, family, steps, offset, prior)
        response, start = self._cache.last.get(part.name, (None, None))
        if self._warm and use is None and response == self._response:
            with suppress(NotConverged):
                return fit(bases, blocks, family, offset, start, prior_sd=prior)
        return fit(bases, blocks, family, offset, prior_sd=prior)


def _bytes_needed(bases: Sequence[Basis], records: int) -> int:
    """Estimate a fit's memory: some arrays for each record, a few dense matrices, and three factors of a field."""
    sizes = sorted(len(basis.penalized) for basis in bases if not isinstance(basis, Field))
    dense = min(sum(sizes[:-1]) + min(sizes[-1], 300), MOST_DENSE_COLUMNS)
    fields = sum(min(3 * basis.k * len(basis.penalized), MOST_ENTRIES) for basis in bases if isinstance(basis, Field))
    return 8 * (60 * records + 6 * dense**2 + 3 * fields)


def _too_many_coefficients(part: Part, terms: Sequence[Term], bases: Sequence[Basis]) -> InputError:
    remedy = "Relax the filters"
    widths = {term: len(basis.penalized) for term, basis in zip(terms, bases, strict=True)}
    if widths:
        widest = max(widths, key=lambda term: 0 if term.traits.field else widths[term])
        remedy += f", or simplify {widest.title}, which has {widths[widest]:,}"
    return InputError(
        f"The {part.title} has too many coefficients: it must have fewer than its {count_of(len(part.y))}, and at "
        f"most {MOST_DENSE_COLUMNS:,} besides its largest random effect and those that it is nested in. {remedy}."
    )


def _not_converged(part: Part, terms: Sequence[Term]) -> InputError:
    cause = " With few zeros or few catches, a term can separate them completely." if part.is_presence else ""
    return InputError(
        f"The {part.title} did not converge with {listing(term.title for term in terms) or 'no terms'}, so there is "
        f"no index. Remove or simplify a term, look for outlying catches, or try another family.{cause}"
    )


def _is_aliased(term: Term, basis: Basis, block: Block, active: Mask) -> bool:
    """Whether a term lost more columns than its own coding explains."""
    if isinstance(basis, Absent):
        return False  # left out, and reported as that
    if term.traits.crosses:
        return not active.any()
    if term.traits.numeric or term.traits.random:
        return not active.all()
    if active[1:].all():
        return False
    return bool(active.sum() < np.count_nonzero(np.bincount(block.codes)) - 1)
