"""Why the index differs from the nominal: each term's influence (Bentley et al. 2012)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_core.confidentiality.keys import keyed_by
from cpue_core.index.extremes import limits_on
from cpue_core.index.part_fit import PartFit
from cpue_core.logbook.records import Records
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.run import Run
from cpue_core.recipe.model import Term
from cpue_core.studies.effects import curve_column, level_names
from cpue_core.support.arrays import Floats, Ints, group_mean

MOST_LEVELS = 30
BINS = 10


@dataclass(frozen=True)
class Cdi:
    """Coefficient, distribution and influence. `shares[t, j]` is the share of time t's records at level j."""

    levels: list[str]
    coefficients: Floats
    times: Floats
    shares: Floats
    influence: Floats


def influential_terms(run: Run, fitted: PartFit) -> list[Term]:
    """Return the terms that standardization takes out, and not those that make the trend itself."""
    places = run.result.rows.places
    has_cells = places is not None and {"lon", "lat"} <= set(places.covariates)

    def makes_trend(term: Term) -> bool:
        if term.traits.field:
            return bool(term.by) and not has_cells
        return run.recipe.model.time_step in term.covariates and term.is_predicted

    return [term for term in fitted.terms if fitted.has_effect(term) and not makes_trend(term)]


def _contribution(run: Run, fitted: PartFit, term: Term) -> tuple[Records, Floats]:
    """Return the fitted records, and the term's centred value on each."""
    position = fitted.terms.index(term) + 1
    records = run.fitter.parts[fitted.name].records
    block = run.fitter.built(fitted.name, fitted.terms)[position].block
    ordinary = np.isnan(limits_on(fitted.extremes, records))
    coefficients = fitted.fit.beta[fitted.fit.layout.spans[position]]
    values = block.predict(coefficients)
    if term.traits.field and term.by and (places := run.result.rows.places) is not None:
        # A field's mean over the cells is part of the trend. Its influence is how far the fleet fished above that.
        times = pd.DataFrame({term.by: records.levels(term.by)})
        cells = Records(times.merge(places.covariates[["lon", "lat"]], how="cross"), levels_from=records)
        field = fitted.fit.bases[position].block(cells).predict(coefficients).reshape(len(times), -1)
        values = values - np.average(field, axis=1, weights=places.weights)[records.codes(term.by)]
    return records.take(ordinary), values[ordinary] - values[ordinary].mean()


def _annual(run: Run, records: Records, values: Floats) -> tuple[Floats, Floats]:
    time = run.recipe.model.time_step
    means = group_mean(records.codes(time), values, len(records.levels(time)))
    return records.levels(time).to_numpy(float)[~np.isnan(means)], means[~np.isnan(means)]


@remembered
def influence(run: Run) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return each term's annual influence exp(d), and its overall influence and trend."""
    annual: list[tuple] = []
    summary = []
    for fitted in run.fits:
        for term in influential_terms(run, fitted):
            times, means = _annual(run, *_contribution(run, fitted, term))
            slope = np.polyfit(times - times.mean(), means, 1)[0] if len(times) > 1 else np.nan
            summary.append((fitted.name, term.formula, np.expm1(np.abs(means).mean()), np.expm1(slope)))
            annual += [(fitted.name, term.formula, time, np.exp(mean)) for time, mean in zip(times, means, strict=True)]
    return (
        pd.DataFrame(annual, columns=["part", "term", "time", "influence"]),
        pd.DataFrame(summary, columns=["part", "term", "overall", "trend"]),
    )


@remembered
def cdi(run: Run, part: str, term: Term) -> Cdi:
    records, values = _contribution(run, run.part(part), term)
    codes, levels = _classes(run, records, term, values)
    times, means = _annual(run, records, values)
    counts = np.zeros((len(times), len(levels)))
    np.add.at(counts, (np.searchsorted(times, records.numbers(run.recipe.model.time_step)), codes), 1)
    shares = counts / counts.sum(axis=1, keepdims=True)
    return Cdi(levels, np.exp(group_mean(codes, values)), times, shares, np.exp(means))


def _classes(run: Run, records: Records, term: Term, values: Floats) -> tuple[Ints, list[str]]:
    """Group the records by the term's levels if they are few and none is hidden, or else into equal classes."""
    if term.traits.numeric and len(term.names) == 1 and not run.gate.reveals_vessels(term.names[0]):
        numbers = records.numbers(term.names[0])
        if len(pd.unique(numbers)) > 12:
            return _quantile_classes(numbers, "{:.4g} to {:.4g}")
    elif curve_column(run, term):
        return _quantile_classes(np.exp(values), "×{:.2f} to {:.2f}")
    codes, first = records.groups(term.names)
    if len(first) > MOST_LEVELS or run.gate.hides_any(keyed_by(*term.names, run.recipe.model.time_step)):
        return _quantile_classes(np.exp(values), "×{:.2f} to {:.2f}")
    if any(map(run.gate.book.codes, term.names)) or "vessel" in term.names or term.traits.random:
        order = np.argsort(values[first])
    else:
        order = np.lexsort([records.codes(name)[first] for name in reversed(term.names)])
    names = [level_names(run, name, records[name].iloc[first[order]]) for name in term.names]
    return np.argsort(order)[codes], [" × ".join(cell) for cell in zip(*names, strict=True)]


def _quantile_classes(values: Floats, form: str) -> tuple[Ints, list[str]]:
    edges = np.unique(np.quantile(values, np.linspace(0, 1, BINS + 1)))
    used, codes = np.unique(np.searchsorted(edges[1:-1], values), return_inverse=True)
    return codes, [form.format(edges[i], edges[min(i + 1, len(edges) - 1)]) for i in used]
