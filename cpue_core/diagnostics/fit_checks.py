"""Checks on how a model fits its records."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from cpue_core.diagnostics.definition import Finding, RemedyEffect, check
from cpue_core.diagnostics.remedies import index_effect, other_family, refitted
from cpue_core.diagnostics.residuals import residual_records, residuals
from cpue_core.gam.bases import Smooth
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.run import Run
from cpue_core.recipe.model import Term
from cpue_core.support.arrays import Floats, combine, group_mean
from cpue_core.support.text import count_of, listing


@check(
    "Convergence",
    remedy="A parameter at its bound suggests that another family fits equally well. Compare families.",
    effect=other_family,
)
def convergence(run: Run) -> Finding:
    at_bound = []
    for fitted in run.fits:
        family = fitted.distribution
        for name, value, (low, high) in zip(family.names, fitted.fit.theta, family.bounds, strict=True):
            if name in fitted.fit.estimated and not low + 0.01 * (high - low) < value < high - 0.01 * (high - low):
                at_bound.append(f"the {name.replace('_', ' ')} ended at its bound ({fitted.fit.parameters[name]:.3g})")
    rounds = max(fitted.fit.rounds for fitted in run.fits)
    if at_bound or rounds > 50:
        return True, f"The search converged, but {listing(at_bound) or f'it needed {rounds} rounds'}."
    return False, f"The REML search converged in {count_of(rounds, 'round')}, away from any bound."


def _weights(run: Run) -> Floats:
    """Return how much each record of the first part counts."""
    part = run.fitter.parts[run.fits[0].name]
    return part.weights if part.weights is not None and part.reweighted else np.ones(len(run.fitter.records))


def _efficiency(run: Run) -> float:
    """Return the share of unweighted records that would estimate the family's parameters as well (Kish 1965)."""
    return 1 / float(np.mean(_weights(run) ** 2))


@check(
    "Dispersion",
    remedy="The intervals may be too narrow or too wide. Compare with other families, and look for outlying catches.",
    effect=partial(other_family, with_errors=True),
)
def dispersion(run: Run) -> Finding:
    fitted = run.fits[-1]
    if fitted.is_presence:
        return None, "Presence has no dispersion of its own."
    pearson = residuals(run).dispersion
    quantile = residuals(run).parts[fitted.name]["quantile"]
    # Residuals are smaller than errors by what the fit has absorbed, which is much with random trips.
    absorbed = min(fitted.edf / fitted.count, 0.9)
    spread = float(quantile.std() / np.sqrt(1 - absorbed))
    chance = 3 / np.sqrt(2 * len(quantile) * _efficiency(run))
    fires = abs(spread - 1) > max(0.1, chance) + absorbed / 2 or pearson > 1 + max(0.5, 4 * chance)
    return fires, (
        f"The Pearson variance is {pearson:.2f} times the model's, and the quantile residuals have "
        f"SD {spread:.2f}; both should be near 1."
    )


@check(
    "Zeros",
    remedy="Try a delta family, or for counts the negative binomial with or without zero inflation.",
    effect=other_family,
)
def zeros(run: Run) -> Finding:
    if run.recipe.model.weights == "effort" and run.fitter.family.has_power:
        return None, "With weights, as in mgcv, the Tweedie power does not match the share of zeros exactly."
    weights = _weights(run)[residuals(run).positions]
    observed = np.average(residuals(run).whole["observed"] == 0, weights=weights)
    start = f"{observed:.1%} of the catches are zero"
    if run.fitter.family.adds_constant:
        return observed > 0.1, f"{start}; adding a constant is acceptable up to about 10%."
    chance = residuals(run).whole["chance_of_zero"]
    expected = np.average(chance, weights=weights)
    noise = np.sqrt((chance * (1 - chance)).sum() / _efficiency(run)) / len(chance)
    return abs(observed - expected) > max(0.02, 3 * noise), f"{start}, and the model expects {expected:.1%}."


class _BasisUse(NamedTuple):
    term: Term
    in_words: str
    is_full: bool  # whether the smooth uses nearly all its basis, and still leaves a pattern


@remembered
def _basis_uses(run: Run) -> list[_BasisUse]:
    uses = []
    for fitted in run.fits:
        for term, basis, edf in zip(fitted.terms, fitted.fit.bases[1:], fitted.fit.edf[1:], strict=True):
            if isinstance(basis, Smooth):
                width = len(basis.penalized)
                is_full = edf > 0.8 * width and _pattern_p_value(run, term, basis.k, edf) < 0.001
                name = term.title if fitted.name == "main" else f"{term.title} in the {fitted.name} model"
                uses.append(_BasisUse(term, f"{name} uses {edf:.1f} of {width} degrees of freedom", is_full))
    return uses


def _pattern_p_value(run: Run, term: Term, k: int, edf: float) -> float:
    """Test by F whether the quantile residuals differ between bins that are finer than the term's basis."""
    quantile = residuals(run).whole["quantile"].to_numpy()
    columns = [residual_records(run).numbers(name) for name in term.covariates]
    bins = int(np.ceil((4 * k) ** (1 / min(len(columns), 2))))
    codes, first = combine([np.searchsorted(np.quantile(x, np.linspace(0, 1, bins + 1)), x) for x in columns])
    between = float(np.bincount(codes) @ (group_mean(codes, quantile) - quantile.mean()) ** 2)
    within = quantile.var() * len(quantile) - between
    between_df, within_df = len(first) - 1 - edf, len(quantile) - len(first)
    if between_df < 1 or within_df <= 0 or within <= 0:
        return 1.0
    return float(special.fdtrc(between_df, within_df, between / between_df / (within / within_df)))


def _with_doubled_basis(run: Run) -> RemedyEffect:
    full = [use.term for use in _basis_uses(run) if use.is_full]
    doubled = {term: term.changed(k=min(2 * (term.k or 0), term.traits.largest_k)) for term in full}
    model = run.recipe.model.changed(terms=[doubled.get(term, term) for term in run.recipe.model.terms])
    return index_effect(run, "Doubling k", refitted(run, run.fitter.with_model(model)))


@check("Basis size", remedy="Double k for that term.", effect=_with_doubled_basis)
def basis_size(run: Run) -> Finding:
    uses = _basis_uses(run)
    if not uses:
        return None, "The model has no smooths."
    full = [f"{use.in_words} and leaves a pattern" for use in uses if use.is_full]
    return bool(full), f"The term {'; '.join(full or [use.in_words for use in uses])}."
