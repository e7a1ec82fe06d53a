"""What each term does to the catch rate, with 95% intervals."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from cpue_core.confidentiality.gate import Keys
from cpue_core.gam.bases import Cells
from cpue_core.gam.design import Design
from cpue_core.index.extremes import limits_on
from cpue_core.index.part_fit import PartFit
from cpue_core.index.surface import Z, interval
from cpue_core.index.terms import number_in
from cpue_core.logbook.records import Records, level_label
from cpue_core.logbook.summaries import CellTable, by_cell, natural_cell_size
from cpue_core.pipeline.run import Run, remembered
from cpue_core.recipe.model import Term
from cpue_core.studies.thin_areas import withheld_note, withheld_terms
from cpue_core.support.arrays import Floats, combine, seeded_subset
from cpue_core.support.errors import InputError

CURVE_POINTS = 60
CURVES = 3  # of a tensor product, for each further column


@dataclass(frozen=True)
class Effect:
    """A multiplier on the rate (or on the odds, for presence) at each row of `at`.

    A fixed effect is relative to its average over the records. It is not `identified` when other
    terms share its information, as a flag does with its vessels: it then depends on the terms' order.
    """

    at: pd.DataFrame
    value: Floats
    lower: Floats
    upper: Floats
    identified: bool


def level_names(run: Run, name: str, values: np.ndarray | pd.Series | pd.Index) -> list[str]:
    tactics = run.data.tactics.names if name == "targeting" else {}
    return [tactics.get(value) or level_label(name, value) for value in values]


def _on(run: Run, fitted: PartFit, term: Term, rows: Records) -> tuple[Floats, Floats, bool]:
    """The term on the link scale, and its standard error. An interaction includes its main effects."""
    fit, position = fitted.fit, fitted.terms.index(term) + 1
    inner = [
        i for i, t in enumerate(fitted.terms, 1) if not t.traits.random and set(t.covariates) < set(term.covariates)
    ]
    used = [position, *(inner if term.traits.crosses else [])]
    design = Design([basis.block(rows) if i in used else None for i, basis in enumerate(fit.bases)], fit.layout)
    centre = np.zeros(fit.layout.size)
    if not term.traits.random:
        blocks = [
            built.block if i in used else None for i, built in enumerate(run.fitter.built(fitted.name, fitted.terms))
        ]
        ordinary = np.isnan(limits_on(fitted.extremes, run.fitter.parts[fitted.name].records))
        centre = Design(blocks, fit.layout).project(ordinary / ordinary.sum())
    pulled = fit.precision.solve(centre)
    variance = design.quadratic(fit.precision) - 2 * design.predict(pulled) + centre @ pulled
    se = np.sqrt(np.maximum(variance, 0) * fit.inflation)
    return design.predict(fit.beta) - centre @ fit.beta, se, bool(fit.estimable_on(design, centre).all())


def _tensor_rows(run: Run, records: Records, term: Term) -> pd.DataFrame:
    """A curve along the first column, for a few values of each of the others."""
    axes: dict[str, Floats] = {}
    for name in term.names:
        values = records.numbers(name)
        low, high = term.cycles.get(name) or run.gate.span(name, values.min(), values.max())
        shares = (np.arange(CURVES) + 0.5) / CURVES if axes else np.linspace(0, 1, CURVE_POINTS)
        points = low + shares * (high - low)
        axes[name] = np.array([float(f"{point:.3g}") for point in points]) if axes else points
    return pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)


def season_of(term: Term) -> str | None:
    """The column of a tensor product that is crossed with the position, if that is a cycle such as the month."""
    return next(iter(term.cycles)) if term.map_axes and len(term.names) == 3 and term.cycles else None


@remembered
def peak_seasons(run: Run, part: str, term: Term) -> tuple[CellTable, dict[int, str]]:
    """For each fished cell, the quarter of the cycle in which the term is highest there, and the quarters' names."""
    catches, within = run.sample.catches, run.fitter.parts[part].within
    catches = catches if within is None else catches.take(within)
    fit, position = run.part(part).fit, run.part(part).terms.index(term) + 1
    ((season, (start, end)),) = term.cycles.items()
    edges = np.linspace(start, end, 5)
    means = {}
    for quarter, middle in enumerate((edges[:-1] + edges[1:]) / 2):
        rows = catches.records.with_columns({season: np.full(len(catches.records), middle)})
        means[f"quarter {quarter}"] = fit.bases[position].block(rows).predict(fit.beta[fit.layout.spans[position]])
    table = by_cell(catches, natural_cell_size(catches.records), False, means)
    logs = table.cells[list(means)].to_numpy()
    cells = table.cells.drop(columns=list(means))
    cells = cells.assign(value=logs.argmax(axis=1) + 1, ratio=np.exp(np.ptp(logs, axis=1).clip(max=50)))
    spans = [dict.fromkeys([np.ceil(low), np.floor(high)]) for low, high in pairwise(edges)]
    names = {i: f"{season} " + " to ".join(f"{end:g}" for end in span) for i, span in enumerate(spans, 1)}
    return replace(table, cells=cells), names


@remembered
def effect(run: Run, part: str, term: Term) -> Effect:
    fitted, records = run.part(part), run.fitter.parts[part].records
    number = term.names[0] if term.traits.numeric else number_in(term, run.fitter.factors)
    if term in withheld_terms(run):
        raise InputError(withheld_note(run, [term.title]))
    if term.traits.surface and run.gate.rule:
        raise InputError(f"The effect of {term.title} is not shown, since it would be drawn at single records.")
    if term.traits.tensor:
        at = _tensor_rows(run, records, term)
    elif term.traits.surface:
        some = records.take(seeded_subset(len(records), 1_500))
        at = pd.DataFrame({name: some[name] for name in term.covariates}).drop_duplicates()
    else:
        factors = [name for name in term.names if name != number]
        ordinary = np.flatnonzero(np.isnan(limits_on(fitted.extremes, records)))
        first = ordinary[combine([records.codes(name)[ordinary] for name in factors])[1]] if factors else ordinary[:1]
        first = first[np.lexsort([records.codes(name)[first] for name in factors[::-1]])] if factors else first
        at = pd.DataFrame({name: np.asarray(records[name].iloc[first]) for name in factors}, index=range(len(first)))
        if number:
            values = records.numbers(number)
            ends = term.cycle or run.gate.span(number, values.min(), values.max())
            at = at.merge(pd.DataFrame({number: np.linspace(ends[0], ends[1], CURVE_POINTS)}), how="cross")
    at = at.reset_index(drop=True)
    value, se, identified = _on(run, fitted, term, Records(at, levels_from=records))
    se = np.minimum(se, 20)
    return Effect(at, np.exp(value), *interval(np.exp(value), se), identified)


@remembered
def effect_cells(run: Run, part: str, term: Term) -> CellTable:
    """A spatial term over the fished cells."""
    catches, within = run.sample.catches, run.fitter.parts[part].within
    catches = catches if within is None else catches.take(within)
    value, se, _ = _on(run, run.part(part), term, run.fitter.parts[part].records)
    means = {"value": value, "lower": value - Z * se, "upper": value + Z * se}
    table = by_cell(catches, natural_cell_size(catches.records), bool(term.by), means)
    table.cells[list(means)] = np.exp(table.cells[list(means)].clip(upper=50))
    return table


def coefficients(run: Run) -> pd.DataFrame:
    """The unpenalized coefficients on the link scale, as R's treatment contrasts give them."""
    return shown_coefficients(run)[0]


@remembered
def shown_coefficients(run: Run) -> tuple[pd.DataFrame, str]:
    """With a note on those that the gate hides."""
    rows, withheld = [], withheld_terms(run)
    notes = [withheld_note(run, [term.title for term in withheld])] if withheld else []
    for fitted in run.fits:
        fit, records = fitted.fit, run.fitter.parts[fitted.name].records
        se = np.sqrt(np.maximum(fit.inflation * np.diag(fit.precision.dense_inverse), 0))
        for term, basis, span in zip(fitted.terms, fit.bases[1:], fit.layout.spans[1:], strict=True):
            if not isinstance(basis, Cells) or basis.random or term in withheld:
                continue
            codes = zip(basis.factors, basis.level_codes(), strict=True) if basis.factors else ()
            cells = {name: records.levels(name)[own] for name, own in codes}
            levels = [level_names(run, name, values) for name, values in cells.items()]
            shown = np.flatnonzero(fit.active[span])
            if basis.factors:
                passed, note = run.gate.rows(pd.DataFrame(cells).iloc[shown], {name: name for name in cells})
                shown = shown[passed]
                notes += [f"Of {term.title}: {note}"] if note else []
            for i in shown:
                level = " × ".join(names[i] for names in levels)
                rows.append(
                    (fitted.name, term.formula, level, fit.beta[span][i] / basis.spread, se[span][i] / basis.spread)
                )
    table = pd.DataFrame(rows, columns=["part", "term", "level", "estimate", "se"])
    table = table.assign(lower=table["estimate"] - Z * table["se"], upper=table["estimate"] + Z * table["se"])
    return run.gate.table(table, {})[0], " ".join(dict.fromkeys(notes))


def effect_keys(run: Run, term: Term) -> Keys:
    return {name: name for name in term.names if name in run.fitter.factors and not term.traits.numeric}


def shown_effect(run: Run, part: str, term: Term) -> tuple[Effect, str]:
    """The rows that pass the gate, and a note on the rest."""
    found = effect(run, part, term)
    rows, note = run.gate.rows(found.at, effect_keys(run, term))
    at = found.at.iloc[rows].reset_index(drop=True)
    return Effect(at, found.value[rows], found.lower[rows], found.upper[rows], found.identified), note


def effect_table(run: Run, part: str, term: Term) -> pd.DataFrame:
    found = effect(run, part, term)
    return pd.concat(
        [found.at, pd.DataFrame({"multiplier": found.value, "lower": found.lower, "upper": found.upper})], axis=1
    )
