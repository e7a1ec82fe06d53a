"""What each term does to the catch rate, with 95% intervals."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from cpue_core.confidentiality.keys import KeyedTable, keyed_by, whole_fleet
from cpue_core.gam.bases import Cells
from cpue_core.gam.design import Design
from cpue_core.index.extremes import limits_on
from cpue_core.index.part_fit import PartFit
from cpue_core.index.surface import Z, interval
from cpue_core.index.terms import number_in
from cpue_core.logbook.records import Records, level_label
from cpue_core.logbook.summaries import Catches, CellTable, by_cell, natural_cell_size
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.run import Run
from cpue_core.recipe.model import Term
from cpue_core.studies.thin_areas import withheld_note, withheld_terms
from cpue_core.support.arrays import Floats, combine, seeded_subset
from cpue_core.support.errors import InputError

CURVE_POINTS = 60
CURVES = 3  # of a tensor product, for each further column


@dataclass(frozen=True)
class Effect:
    """A multiplier on the rate (or on the odds, for presence), with its interval, at each row of a released table.

    A fixed effect is relative to its average over the records. It is not `identified` when other
    terms share its information, as a flag does with its vessels: it then depends on the terms' order.
    """

    table: KeyedTable
    at: pd.DataFrame
    value: Floats
    lower: Floats
    upper: Floats
    identified: bool


def level_names(run: Run, name: str, values: np.ndarray | pd.Series | pd.Index) -> list[str]:
    tactics = run.data.tactics.names if name == "targeting" else {}
    return [tactics.get(value) or level_label(name, value) for value in values]


def _on_link_scale(run: Run, fitted: PartFit, term: Term, rows: Records) -> tuple[Floats, Floats, bool]:
    """Return a term's value, its standard error, and whether it is identified. An interaction has its main effects."""
    fit = fitted.fit
    used = [fitted.terms.index(term) + 1]
    if term.traits.crosses:
        for position, other in enumerate(fitted.terms, 1):
            if not other.traits.random and set(other.covariates) < set(term.covariates):
                used.append(position)
    design = Design([basis.block(rows) if i in used else None for i, basis in enumerate(fit.bases)], fit.layout)
    centre = np.zeros(fit.layout.size)
    if not term.traits.random:
        built = run.fitter.built(fitted.name, fitted.terms)
        blocks = [built[i].block if i in used else None for i in range(len(built))]
        ordinary = np.isnan(limits_on(fitted.extremes, run.fitter.parts[fitted.name].records))
        centre = Design(blocks, fit.layout).project(ordinary / ordinary.sum())
    # Var((x − c)ᵀβ) = xᵀVx − 2xᵀVc + cᵀVc, where c is the mean row.
    v_centre = fit.precision.solve(centre)
    variance = design.quadratic(fit.precision) - 2 * design.predict(v_centre) + centre @ v_centre
    se = np.sqrt(np.maximum(variance, 0) * fit.inflation)
    return design.predict(fit.beta) - centre @ fit.beta, se, bool(fit.estimable_on(design, centre).all())


def _catches_of(run: Run, part: str) -> Catches:
    within = run.fitter.parts[part].within
    return run.sample.catches if within is None else run.sample.catches.take(within)


def _tensor_rows(run: Run, records: Records, term: Term) -> pd.DataFrame:
    """Return a curve along the first column, for a few values of each of the others."""
    axes: dict[str, Floats] = {}
    for name in term.names:
        values = records.numbers(name)
        low, high = term.cycles.get(name) or run.gate.span(name, values.min(), values.max())
        shares = (np.arange(CURVES) + 0.5) / CURVES if axes else np.linspace(0, 1, CURVE_POINTS)
        points = low + shares * (high - low)
        axes[name] = np.array([float(f"{point:.3g}") for point in points]) if axes else points
    return pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)


def season_of(term: Term) -> str | None:
    """Return the cyclic column, such as the month, that a tensor product crosses with the position."""
    return next(iter(term.cycles)) if term.map_axes and len(term.names) == 3 and term.cycles else None


@remembered
def peak_seasons(run: Run, part: str, term: Term) -> tuple[CellTable, dict[int, str]]:
    """Return the quarter of the cycle in which the term is highest in each fished cell, and the quarters' names."""
    catches = _catches_of(run, part)
    fit = run.part(part).fit
    position = run.part(part).terms.index(term) + 1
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


def curve_column(run: Run, term: Term) -> str | None:
    """Return the numeric column that a term's effect is drawn along, if it has one."""
    return term.names[0] if term.traits.numeric else number_in(term, run.fitter.factors)


def _level_rows(run: Run, fitted: PartFit, term: Term) -> pd.DataFrame:
    """Return each combination of a term's factors that has records, crossed with a curve along its number."""
    records = run.fitter.parts[fitted.name].records
    number = curve_column(run, term)
    factors = [name for name in term.names if name != number]
    rows = pd.DataFrame(index=[0])
    if factors:
        ordinary = np.flatnonzero(np.isnan(limits_on(fitted.extremes, records)))
        first = ordinary[combine([records.codes(name)[ordinary] for name in factors])[1]]
        first = first[np.lexsort([records.codes(name)[first] for name in reversed(factors)])]
        rows = pd.DataFrame({name: np.asarray(records[name].iloc[first]) for name in factors})
    if number is None:
        return rows
    values = records.numbers(number)
    low, high = term.cycle or run.gate.span(number, values.min(), values.max())
    return rows.merge(pd.DataFrame({number: np.linspace(low, high, CURVE_POINTS)}), how="cross")


@remembered
def effect(run: Run, part: str, term: Term) -> Effect:
    """Return a term's effect at the rows that pass the gate."""
    fitted, records = run.part(part), run.fitter.parts[part].records
    if term in withheld_terms(run):
        raise InputError(withheld_note(run, [term.title]))
    if term.traits.surface and run.gate.rule:
        raise InputError(f"The effect of {term.title} is not shown, since it would be drawn at single records.")
    if term.traits.tensor:
        at = _tensor_rows(run, records, term)
    elif term.traits.surface:
        some = records.take(seeded_subset(len(records), 1_500))
        at = pd.DataFrame({name: some[name] for name in term.covariates}).drop_duplicates(ignore_index=True)
    else:
        at = _level_rows(run, fitted, term)
    log_value, se, identified = _on_link_scale(run, fitted, term, Records(at, levels_from=records))
    value = np.exp(log_value)
    lower, upper = interval(value, np.minimum(se, 20))
    table = pd.concat([at, pd.DataFrame({"multiplier": value, "lower": lower, "upper": upper})], axis=1)
    factors = [name for name in term.names if name in run.fitter.factors and not term.traits.numeric]
    shown = run.gate.release(KeyedTable(table, keyed_by(*factors)))
    rows = shown.rows.index
    return Effect(shown, at.iloc[rows].reset_index(drop=True), value[rows], lower[rows], upper[rows], identified)


def effect_table(run: Run, part: str, term: Term) -> KeyedTable:
    return effect(run, part, term).table


@remembered
def effect_cells(run: Run, part: str, term: Term) -> CellTable:
    """Return a spatial term's mean in each fished cell."""
    catches = _catches_of(run, part)
    value, se, _ = _on_link_scale(run, run.part(part), term, run.fitter.parts[part].records)
    means = {"value": value, "lower": value - Z * se, "upper": value + Z * se}
    table = by_cell(catches, natural_cell_size(catches.records), bool(term.by), means)
    table.cells[list(means)] = np.exp(table.cells[list(means)].clip(upper=50))
    return table


@remembered
def coefficients(run: Run) -> KeyedTable:
    """Return the unpenalized coefficients on the link scale that pass the gate, as R's treatment contrasts."""
    rows, withheld = [], withheld_terms(run)
    notes = [withheld_note(run, [term.title for term in withheld])] if withheld else []
    for fitted in run.fits:
        fit, records = fitted.fit, run.fitter.parts[fitted.name].records
        se = np.sqrt(np.maximum(fit.inflation * np.diag(fit.precision.dense_inverse), 0))
        for term, basis, span in zip(fitted.terms, fit.bases[1:], fit.layout.spans[1:], strict=True):
            if not isinstance(basis, Cells) or basis.random or term in withheld:
                continue
            shown = np.flatnonzero(fit.active[span]).tolist()
            names = []
            if basis.factors:
                codes = zip(basis.factors, basis.level_codes(), strict=True)
                levels = pd.DataFrame({name: records.levels(name)[level] for name, level in codes})
                names = [level_names(run, name, levels[name]) for name in levels]
                released = run.gate.release(KeyedTable(levels, keyed_by(*levels)))
                if not np.isin(np.flatnonzero(~fit.active[span]), released.rows.index).all():
                    # Each coefficient is a contrast with a reference level, and would give the value of a hidden one.
                    notes.append(withheld_note(run, [term.title]))
                    continue
                shown = [i for i in released.rows.index if fit.active[span][i]]
                notes += [f"Of {term.title}: {released.note}"] if released.note else []
            estimates, errors = fit.beta[span] / basis.spread, se[span] / basis.spread
            for i in shown:
                level = " × ".join(column[i] for column in names)
                rows.append((fitted.name, term.formula, level, estimates[i], errors[i]))
    table = pd.DataFrame(rows, columns=["part", "term", "level", "estimate", "se"])
    table = table.assign(lower=table["estimate"] - Z * table["se"], upper=table["estimate"] + Z * table["se"])
    return run.gate.release(whole_fleet(table, " ".join(dict.fromkeys(notes))))
