"""Checks on how a model fits its records."""

import numpy as np
from scipy import special

from cpue_core.diagnostics.dependence import agreement, correlations, split_fleet
from cpue_core.diagnostics.fishery import Finding
from cpue_core.diagnostics.residuals import residuals
from cpue_core.diagnostics.years import drift, few_records, observed_over_fitted
from cpue_core.gam.bases import Smooth
from cpue_core.logbook.records import Records, level_label
from cpue_core.pipeline.run import Run, remembered
from cpue_core.recipe.model import Term
from cpue_core.support.arrays import combine, group_mean
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, listing


def convergence(run: Run) -> Finding:
    pressed = []
    for fitted in run.fits:
        family = run.fitter.parts[fitted.name].distribution
        for name, value, (low, high) in zip(family.names, fitted.fit.theta, family.bounds, strict=True):
            if name in fitted.fit.estimated and not low + 0.01 * (high - low) < value < high - 0.01 * (high - low):
                pressed.append(f"the {name.replace('_', ' ')} ended at its bound ({fitted.fit.parameters[name]:.3g})")
    rounds = max(fitted.fit.rounds for fitted in run.fits)
    if pressed or rounds > 50:
        return True, f"The search converged, but {listing(pressed) or f'it needed {rounds} rounds'}."
    return False, f"The REML search converged in {count_of(rounds, 'round')}, away from any bound."


def _efficiency(run: Run) -> float:
    """Reweighted records estimate the family's parameters as this share of them would (Kish 1965)."""
    part = run.fitter.parts[run.fits[0].name]
    return 1 / float(np.mean(part.weights**2)) if part.weights is not None and part.reweighted else 1.0


def dispersion(run: Run) -> Finding:
    if run.fits[-1].is_presence:
        return None, "Presence has no dispersion of its own."
    found = residuals(run)
    quantile = found.parts[run.fits[-1].name]["quantile"]
    # Residuals are smaller than errors by what the fit has absorbed, which is much with random trips.
    absorbed = min(run.fits[-1].edf / run.fits[-1].count, 0.9)
    spread, chance = float(quantile.std() / np.sqrt(1 - absorbed)), 3 / np.sqrt(2 * len(quantile) * _efficiency(run))
    fires = abs(spread - 1) > max(0.1, chance) + absorbed / 2 or found.dispersion > 1 + max(0.5, 4 * chance)
    return (
        fires,
        f"The Pearson variance is {found.dispersion:.2f} times the model's, and the quantile residuals have "
        f"SD {spread:.2f}; both should be near 1.",
    )


def zeros(run: Run) -> Finding:
    if run.recipe.model.weights == "effort" and run.fitter.family.has_power:
        return None, "With weights, as in mgcv, the Tweedie power does not match the share of zeros exactly."
    whole = residuals(run).whole
    part = run.fitter.parts[run.fits[0].name]
    weights = part.weights[residuals(run).positions] if part.weights is not None and part.reweighted else None
    chance, observed = whole["chance_of_zero"], float(np.average(whole["observed"] == 0, weights=weights))
    expected = float(np.average(chance, weights=weights))
    if run.fitter.family.adds_constant:
        return (
            observed > 0.1,
            f"{observed:.1%} of the catches are zero; adding a constant is acceptable up to about 10%.",
        )
    noise = np.sqrt((chance * (1 - chance)).sum() / _efficiency(run)) / len(chance)
    finding = f"{observed:.1%} of the catches are zero, and the model expects {expected:.1%}."
    return abs(observed - expected) > max(0.02, 3 * noise), finding


@remembered
def smooths(run: Run) -> list[tuple[Term, str, bool]]:
    """Each smooth, its use of its basis in words, and whether it uses nearly all and leaves a pattern."""
    found = residuals(run)
    records, quantile = run.sample.catches.records.take(found.positions), found.whole["quantile"].to_numpy()
    listed = []
    for fitted in run.fits:
        for term, basis, edf in zip(fitted.terms, fitted.fit.bases[1:], fitted.fit.edf[1:], strict=True):
            if isinstance(basis, Smooth):
                width = len(basis.penalized)
                is_full = edf > 0.8 * width and _pattern(records, term.covariates, quantile, basis.k, edf) < 0.001
                where = "" if fitted.name == "main" else f" in the {fitted.name} model"
                listed.append((term, f"{term.title}{where} uses {edf:.1f} of {width} degrees of freedom", is_full))
    return listed


def basis_size(run: Run) -> Finding:
    if not smooths(run):
        return None, "The model has no smooths."
    tight = [f"{use} and leaves a pattern" for _, use, is_full in smooths(run) if is_full]
    return bool(tight), f"The term {'; '.join(tight or [use for _, use, _ in smooths(run)])}."


def _pattern(records: Records, names: tuple[str, ...], quantile: np.ndarray, k: int, edf: float) -> float:
    """The p-value of an F-test between bins finer than the basis."""
    each = int(np.ceil((4 * k) ** (1 / min(len(names), 2))))
    bins = [
        np.searchsorted(np.quantile(records.numbers(n), np.linspace(0, 1, each + 1)), records.numbers(n)) for n in names
    ]
    codes, first = combine(bins)
    between = float(np.bincount(codes) @ (group_mean(codes, quantile) - quantile.mean()) ** 2)
    df, rest = len(first) - 1 - edf, len(quantile) - len(first)
    within = quantile.var() * len(quantile) - between
    return (
        float(special.fdtrc(df, rest, between / df / (within / rest))) if df >= 1 and rest > 0 and within > 0 else 1.0
    )


def trip_correlation(run: Run) -> Finding:
    found = correlations(run)
    if not found:
        return None, "This check needs trips or vessels, with several records each."
    if ignored := [one for one in found if one.is_ignored]:
        within = listing(f"{one.correlation:.2f} within a {one.group}" for one in ignored)
        factor = np.sqrt(max(one.design_effect for one in ignored))
        return True, (
            f"Residuals have a correlation of {within}. The errors do not allow for that, so the true "
            f"errors may be {factor:.1f} times those shown."
        )
    sentences = [
        f"The errors allow for {one.group}s."
        if one.allowed_for
        else f"Residuals have a correlation of {one.correlation:z.2f} within a {one.group}."
        for one in found
    ]
    return False, " ".join(sentences)


def halves_of_the_fleet(run: Run) -> Finding:
    try:
        table = split_fleet(run)
    except InputError as error:
        return None, str(error)
    share, p_value = agreement(table, len(run.sample.catches.records.levels("vessel")))
    return share < 0.85 and p_value < 0.002, (
        f"Indices from two halves of the fleet agree within their 95% errors in {share:.0%} of the "
        f"{run.recipe.model.time_step.replace('_', '-')}s ({count_of(table['split'].nunique(), 'split')}). "
        "About 95% is expected."
    )


def outlying_records(run: Run) -> Finding:
    table, rows, found = run.data.table, run.sample.catches.records.rows, []
    for one in few_records(run)[:3]:
        files, numbers = table.files[rows[one.records]], table.rows[rows[one.records]]
        places = [
            f"{n} of {table.sheets[f]}" if len(table.sheets) > 1 else n for f, n in zip(files, numbers, strict=True)
        ]
        found.append(
            f"In {level_label(run.recipe.model.time_step, one.time)}, the index is about {one.factor:.1f} times what "
            f"it would be without {count_of(len(places), 'outlying record')} (row {listing(places)})."
        )
    if len(few_records(run)) > 3:
        found.append(f"There are {len(few_records(run))} such time steps.")
    if not found:
        return False, "No time step has a few outlying records that raise its index by 20% or more."
    return True, " ".join(found)


def fitted_means(run: Run) -> Finding:
    table = observed_over_fitted(run)
    if len(table) < 2:
        return None, "This check needs two years with a catch."
    spread, p_value = drift(table)
    low, high = table.loc[table["ratio"].idxmin()], table.loc[table["ratio"].idxmax()]
    finding = (
        f"The mean observed CPUE runs from {low['ratio']:.2f} times the fitted mean in {low['year']:.0f} to "
        f"{high['ratio']:.2f} times in {high['year']:.0f}."
    )
    if spread > 1.1 and p_value >= 0.001:
        finding += f" The differences have p = {min(p_value, 1):.2g}, and this check warns below 0.001."
    return spread > 1.1 and p_value < 0.001, finding
