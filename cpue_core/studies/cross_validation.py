"""Blocked cross-validation: it scores predictions of the catch rate, so it can compare families that AIC cannot."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from cpue_core.diagnostics.predictive import Predictive
from cpue_core.geo.grid import cell_codes
from cpue_core.pipeline.run import Run, remembered
from cpue_core.recipe.families import FAMILIES
from cpue_core.support.arrays import Floats, Ints, group_mean
from cpue_core.support.errors import InputError

Blocking = Literal["vessel", "cell"]
FOLDS = 5
BLOCK_SIZE = 5.0
DRAWS = 20


def folds_of(run: Run, blocking: Blocking) -> Ints:
    """Whole vessels or cells go to one fold, the largest first, each to the fold that has fewest records."""
    records = run.sample.catches.records
    names = ["vessel"] if blocking == "vessel" else ["lon", "lat"]
    if any(name not in records for name in names):
        raise InputError(f"Cross-validation by {blocking} needs {' and '.join(names)}, which the logbook lacks.")
    if blocking == "vessel":
        blocks = records.codes("vessel") + 1
    else:
        lon, lat = (records.numbers(name) for name in names)
        sizes = (cell_codes(lon, lat, size) for size in (BLOCK_SIZE, 2.0, 1.0))
        blocks = next((codes for codes, first in sizes if len(first) >= 3 * FOLDS), cell_codes(lon, lat, 1.0)[0])
    counts = np.bincount(blocks)
    if np.count_nonzero(counts) < 2:
        raise InputError(f"Cross-validation by {blocking} needs at least two {blocking}s.")
    load, fold = np.zeros(FOLDS), np.zeros(len(counts), np.intp)
    for block in np.argsort(-counts, kind="stable"):
        fold[block] = load.argmin()
        load[fold[block]] += counts[block]
    return fold[blocks]


@remembered
def _held_out(run: Run, family: str, blocking: Blocking) -> Floats:
    """Each record's predicted mean rate and its CRPS, from the fit that left its fold out."""
    model, folds = run.recipe.model, folds_of(run, blocking)
    fitter = run.fitter if family == model.family else run.fitter.with_model(model.with_family(family))
    catches, result = fitter.catches, np.full((2, len(folds)), np.nan)
    held = fitter.model.held
    random = np.random.default_rng(0)
    for fold in np.unique(folds):
        out, fits = folds == fold, []
        for name, part in fitter.parts.items():
            terms = tuple(term for term in fitter.model.terms if term.only in (None, name))
            fits.append(fitter.fit_records(name, terms, held, ~out if part.within is None else ~out[part.within]))
        if fits[-1] is None:
            continue
        predictive = Predictive(fitter, [fitted for fitted in fits if fitted], np.flatnonzero(out))
        observed, score, previous = catches.rate[out], np.zeros(out.sum()), predictive.draw(random)
        for _ in range(DRAWS):
            drawn = predictive.draw(random)
            score += np.abs(drawn - observed) - np.abs(drawn - previous) / 2
            previous = drawn
        result[:, out] = np.where(predictive.estimable, [predictive.rate, score / DRAWS], np.nan)
    return result


def cross_validate(
    run: Run, families: Sequence[str], blocking: Blocking, progress: Callable[[str], None] = lambda name: None
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Scores on the records that every family can predict, best CRPS first, and the families that failed."""
    folds, results, failures = folds_of(run, blocking), {}, {}
    for family in families:
        progress(FAMILIES[family].title)
        try:
            results[FAMILIES[family].title] = _held_out(run, family, blocking)
        except InputError as error:
            failures[FAMILIES[family].title] = str(error)
    if not results:
        raise InputError(" ".join(failures.values()) or "Choose at least one family.")
    scored = np.isfinite(list(results.values())).all(axis=(0, 1))
    if scored.mean() < 0.5:
        raise InputError(
            f"Most records cannot be predicted once their {blocking} is left out, since a fixed factor has no other "
            f"record of their level. Make that factor random, or block another way."
        )
    observed, fold = run.sample.catches.rate[scored], np.unique(folds[scored], return_inverse=True)[1]
    best = min((crps[scored] for _, crps in results.values()), key=np.mean)
    rows = []
    for title, (mean, crps) in results.items():
        misses, gaps = mean[scored] - observed, group_mean(fold, crps[scored] - best)
        spread = gaps.std(ddof=1) / np.sqrt(len(gaps)) if len(gaps) > 1 else np.nan
        rows.append(
            (
                title,
                scored.sum(),
                crps[scored].mean(),
                spread or np.nan,
                np.sqrt(np.mean(misses**2)),
                misses.mean() / observed.mean(),
            )
        )
    columns = ["family", "records", "crps", "se_of_gap_to_best", "rmse", "bias"]
    return pd.DataFrame(rows, columns=columns).sort_values("crps", ignore_index=True), failures
