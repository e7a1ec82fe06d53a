"""Checks on a model. Each gives a finding and a remedy; none, and no sum of them, passes an index."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from cpue_core.diagnostics.residuals import residuals
from cpue_core.gam.bases import Smooth
from cpue_core.geo.grid import cell_codes
from cpue_core.logbook.records import Records, level_label
from cpue_core.logbook.summaries import has_positions, natural_cell_size
from cpue_core.pipeline.run import Run, remembered
from cpue_core.support.arrays import combine, distinct_per_group, group_mean
from cpue_core.support.text import count_of, listing

# Whether the check fires (None where it does not apply), and what it found.
Finding = tuple[bool | None, str]


@dataclass(frozen=True)
class Check:
    name: str
    test: Callable[[Run], Finding]
    remedy: str


def _convergence(run: Run) -> Finding:
    pressed = []
    for fitted in run.fits:
        family = run.fitter.parts[fitted.name].distribution
        for name, value, (low, high) in zip(family.names, fitted.fit.theta, family.bounds, strict=True):
            if name in fitted.fit.estimated and not low + 0.01 * (high - low) < value < high - 0.01 * (high - low):
                pressed.append(
                    f"the {name.replace('_', ' ')} ended at the edge of its range ({fitted.fit.parameters[name]:.3g})"
                )
    rounds = max(fitted.fit.rounds for fitted in run.fits)
    if pressed or rounds > 50:
        return True, f"The search converged, but {listing(pressed) or f'it needed {rounds} rounds'}."
    return False, f"The REML search converged in {count_of(rounds, 'round')}, away from any bound."


def _dispersion(run: Run) -> Finding:
    found = residuals(run)
    quantile = found.parts[run.fits[-1].name]["quantile"]
    spread, chance = float(quantile.std()), 3 / np.sqrt(2 * len(quantile))
    fires = abs(spread - 1) > max(0.1, chance) or found.dispersion > 1 + max(0.5, 4 * chance)
    return (
        fires,
        f"The Pearson variance is {found.dispersion:.2f} times the model's, and the quantile residuals have "
        f"SD {spread:.2f}; both should be near 1.",
    )


def _zeros(run: Run) -> Finding:
    whole = residuals(run).whole
    chance, observed = whole["chance_of_zero"], float((whole["observed"] == 0).mean())
    if run.fitter.family.adds_constant:
        return observed > 0.1, f"{observed:.1%} of the catches are zero; adding a constant is sound up to about 10%."
    noise = np.sqrt((chance * (1 - chance)).sum()) / len(chance)
    return abs(observed - chance.mean()) > max(
        0.02, 3 * noise
    ), f"{observed:.1%} of the catches are zero, and the model expects {chance.mean():.1%}."


def _basis(run: Run) -> Finding:
    """A smooth that uses nearly all its basis, while the residuals still follow its covariates."""
    found = residuals(run)
    records, quantile = run.sample.catches.records.take(found.positions), found.whole["quantile"].to_numpy()
    used, tight = [], False
    for fitted in run.fits:
        for term, basis, edf in zip(fitted.terms, fitted.fit.bases[1:], fitted.fit.edf[1:], strict=True):
            if isinstance(basis, Smooth):
                width = len(basis.penalized)
                full = edf > 0.8 * width and _pattern(records, term.covariates, quantile, basis.k, edf) < 0.001
                where = "" if fitted.name == "main" else f" in the {fitted.name} model"
                used.append(
                    f"{term.title}{where} uses {edf:.1f} of {width} degrees of freedom"
                    + (" and leaves a pattern" if full else "")
                )
                tight |= full
    return (tight, f"The smooth of {'; '.join(used)}.") if used else (None, "The model has no smooths.")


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


def _thin_years(run: Run) -> Finding:
    catches, time = run.sample.catches, run.recipe.model.time_step
    codes = catches.records.codes(time)
    counts, caught = np.bincount(codes), np.bincount(codes, catches.catch > 0)
    thin = (counts < max(30, 0.1 * np.median(counts))) | (caught < 10)
    names = [
        f"{level_label(time, v)} ({n:,} records, {c:,.0f} with a catch)"
        for v, n, c in zip(catches.records.levels(time), counts, caught, strict=True)
    ]
    if thin.any():
        return True, f"Few data in {listing(np.array(names)[thin], 4)}."
    return False, f"The thinnest is {names[counts.argmin()]}."


def _vessel_years(run: Run) -> pd.DataFrame | None:
    records = run.sample.catches.records
    if "vessel" not in records or records["vessel"].isna().all():
        return None
    vessels, years = records.codes("vessel"), records.codes("year")
    counts = np.zeros((len(records.levels("year")), len(records.levels("vessel"))))
    np.add.at(counts, (years[vessels >= 0], vessels[vessels >= 0]), 1)
    table = pd.DataFrame(counts, records.levels("year").astype(int), records.levels("vessel"))
    return table[counts.sum(axis=1) > 0]


def _turnover(run: Run) -> Finding:
    """Only vessels that fish on both sides of a year's end can tell a change of stock from a change of fleet."""
    table = _vessel_years(run)
    if table is None or len(table) < 2:
        return None, "It needs vessels, and two years."
    counts = table.to_numpy()
    earlier = np.cumsum(counts, axis=0)[:-1]
    bridging = (earlier > 0) & (earlier < counts.sum(axis=0))
    shares = np.minimum(*((side * bridging).sum(axis=1) / side.sum(axis=1) for side in (counts[:-1], counts[1:])))
    weakest = int(shares.argmin())
    return bool(shares[weakest] < 0.2), (
        f"The weakest link is from {table.index[weakest]} to {table.index[weakest + 1]}, where {shares[weakest]:.0%} "
        "of the records come from vessels that fished both before and after."
    )


def _footprint(run: Run) -> Finding:
    records = run.sample.catches.records
    if not has_positions(records) or len(records.levels("year")) < 3:
        return None, "It needs positions, and three years."
    records, size = run.sample.catches.located().records, natural_cell_size(records)
    cells = distinct_per_group(
        records.codes("year"), cell_codes(records.numbers("lon"), records.numbers("lat"), size)[0]
    )
    third = max(1, len(cells) // 3)
    most, last = np.convolve(cells, np.ones(third) / third, "valid").max(), cells[-third:].mean()
    return (
        bool(last < 0.7 * most),
        f"The fleet fished {last:.0f} cells of {size:g}° a year in the last third of the series, against "
        f"{most:.0f} at its widest.",
    )


def _dominant_vessel(run: Run) -> Finding:
    table = _vessel_years(run)
    if table is None:
        return None, "It needs vessels."
    overall, yearly = table.sum() / table.to_numpy().sum(), table.div(table.sum(axis=1), axis=0)
    year = yearly.max(axis=1).idxmax()
    return bool(overall.max() > 0.4 or yearly.loc[year].max() > 0.7), (
        f"{overall.idxmax()} has {overall.max():.0%} of all records; the most in one year is "
        f"{yearly.loc[year].max():.0%}, for {yearly.loc[year].idxmax()} in {year}."
    )


CHECKS = (
    Check(
        "Convergence",
        _convergence,
        "A parameter at its edge means that a simpler or another family fits as well. Compare families.",
    ),
    Check(
        "Dispersion",
        _dispersion,
        "The intervals may be the wrong width. Try the negative binomial, Tweedie or a delta family, and "
        "look for outlying catches.",
    ),
    Check("Zeros", _zeros, "Try a delta family, or for counts the negative binomial with or without zero inflation."),
    Check("Basis size", _basis, "Double k for that term, and see whether the index moves."),
    Check("Thin years", _thin_years, "Treat those values with care, or filter those years out of the index."),
    Check(
        "Fleet turnover",
        _turnover,
        "The trend across that point mixes stock and fleet. Split the index there, or add vessel traits "
        "such as length.",
    ),
    Check(
        "Footprint",
        _footprint,
        "The index assumes that abandoned cells follow the fished ones. Compare with a space-time term and "
        "area weighting.",
    ),
    Check("Dominant vessel", _dominant_vessel, "Run the sensitivity that leaves out each main vessel."),
)
STATUS = {True: "Look into this", False: "Nothing found", None: "Does not apply"}


@remembered
def run_checks(run: Run) -> pd.DataFrame:
    rows = []
    for check in CHECKS:
        fires, finding = check.test(run)
        rows.append(
            (check.name, STATUS[None if fires is None else bool(fires)], finding, check.remedy if fires else "")
        )
    return pd.DataFrame(rows, columns=["check", "status", "finding", "remedy"])
