"""Blocked cross-validation: it scores predictions of the catch rate, so it can compare families that AIC cannot."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from cpue_core.diagnostics.predictive import Predictive
from cpue_core.geo.grid import cell_codes
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.run import Run
from cpue_core.recipe.families import FAMILIES
from cpue_core.support.arrays import Floats, Ints, seeded_subset
from cpue_core.support.errors import InputError

Blocking = Literal["vessel", "cell"]
FOLDS = 5
BLOCK_SIZE = 5.0
MOST_SCORED = 10_000
CLASSES = 30


def _blocks(run: Run, blocking: Blocking) -> Ints:
    records = run.sample.catches.records
    names = ["vessel"] if blocking == "vessel" else ["lon", "lat"]
    if any(name not in records for name in names):
        raise InputError(f"Cross-validation by {blocking} needs {' and '.join(names)}, which the logbook lacks.")
    if blocking == "vessel":
        return records.codes("vessel") + 1
    for size in (BLOCK_SIZE, 2.0, 1.0):
        blocks, first = cell_codes(records.numbers("lon"), records.numbers("lat"), size)
        if len(first) >= 3 * FOLDS:
            break
    return blocks


def folds_of(run: Run, blocking: Blocking) -> Ints:
    """Return each record's fold. Whole vessels or cells go, largest first, to the fold that has fewest records."""
    blocks = _blocks(run, blocking)
    counts = np.bincount(blocks)
    if np.count_nonzero(counts) < 2:
        raise InputError(f"Cross-validation by {blocking} needs at least two {blocking}s.")
    load = np.zeros(FOLDS)
    fold = np.zeros(len(counts), np.intp)
    for block in np.argsort(-counts, kind="stable"):
        fold[block] = load.argmin()
        load[fold[block]] += counts[block]
    return fold[blocks]


def _edges(rate: Floats) -> Floats:
    """Return zero, and then the limits of classes of about equal size. Each lies midway between two observed rates."""
    distinct = np.unique(rate)
    shares = [*np.arange(1, CLASSES) / CLASSES, 0.98, 0.99, 0.995, 0.999]
    above = np.searchsorted(distinct, np.quantile(rate[rate > 0], shares), side="right")
    above = np.unique(above[above < len(distinct)])
    return np.concatenate([[0.0], (distinct[above - 1] + distinct[above]) / 2, [1.001 * distinct[-1]]])


def _scores(mixture: Sequence[tuple[float, Predictive]], edges: Floats) -> tuple[Floats, Floats]:
    """Return two proper scores of the predicted distribution F, with no random draws (Gneiting and Raftery 2007).

    The CRPS is ∫ (F(x) − [y ≤ x])² dx, with F taken at its mean within each class. The log score is minus the log
    of the chance of the class that y is in.
    """
    y = mixture[0][1].observed
    at_most = np.array([sum(w * predicted.cdf(np.full(len(y), edge))[1] for w, predicted in mixture) for edge in edges])
    widths = np.diff(edges)[:, None]
    middle = (at_most[1:] + at_most[:-1]) / 2
    below = np.clip((y - edges[:-1, None]) / widths, 0, 1)
    crps = (widths * (below * middle**2 + (1 - below) * (1 - middle) ** 2)).sum(axis=0)
    chances = np.diff(np.vstack([np.zeros(len(y)), at_most[:-1], np.ones(len(y))]), axis=0)
    return crps, -np.log(np.maximum(chances[np.searchsorted(edges, y), np.arange(len(y))], 1e-9))


@remembered
def _held_out(run: Run, family: str, blocking: Blocking) -> Floats:
    """Return each scored record's predicted mean rate, CRPS and log score, from the fit that left its fold out."""
    model = run.recipe.model
    folds = folds_of(run, blocking)
    fitter = run.fitter if family == model.family else run.fitter.with_model(model.with_family(family))
    scored = seeded_subset(len(folds), MOST_SCORED)
    result = np.full((3, len(scored)), np.nan)
    edges = _edges(fitter.catches.rate)
    for fold in np.unique(folds[scored]):
        out = folds == fold
        fits = []
        for name, part in fitter.parts.items():
            terms = tuple(term for term in fitter.model.terms if term.only in (None, name))
            use = ~out if part.within is None else ~out[part.within]
            fits.append(fitter.fit_records(name, terms, fitter.model.held, use))
        if fits[-1] is None:
            continue
        predictive = Predictive(fitter, [fitted for fitted in fits if fitted], scored[out[scored]])
        mixture = predictive.over_unseen_effects(~out)
        rate = sum(weight * predicted.rate for weight, predicted in mixture)
        result[:, out[scored]] = np.where(predictive.estimable, np.array([rate, *_scores(mixture, edges)]), np.nan)
    return result


def _standard_error(differences: Floats, blocks: Ints) -> float:
    """Return the standard error of the mean difference, with whole vessels or cells as the independent units."""
    totals = np.bincount(pd.factorize(blocks)[0], differences - differences.mean())
    if len(totals) < 2 or not differences.any():
        return np.nan
    return float(np.sqrt(totals @ totals * len(totals) / (len(totals) - 1)) / len(differences))


def cross_validate(
    run: Run, families: Sequence[str], blocking: Blocking, progress: Callable[[str], None] = lambda name: None
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the scores on the records that all families can predict, best first, and the families that failed."""
    blocks = _blocks(run, blocking)
    results, failures = {}, {}
    folds_of(run, blocking)  # so that too few blocks are refused once, and not for each family
    for family in families:
        progress(FAMILIES[family].title)
        try:
            if FAMILIES[family].presence_only:
                raise InputError("It predicts no catch rate, so it cannot be scored.")
            results[FAMILIES[family].title] = _held_out(run, family, blocking)
        except InputError as error:
            failures[FAMILIES[family].title] = str(error)
    if not results:
        raise InputError(" ".join(failures.values()) or "Choose at least one family.")
    known = np.isfinite(list(results.values())).all(axis=(0, 1))
    if known.mean() < 0.5:
        raise InputError(
            f"Most records cannot be predicted once their {blocking} is left out, since a fixed factor has no other "
            f"record of their level. Make that factor random, or leave out other groups."
        )
    scored = seeded_subset(len(blocks), MOST_SCORED)[known]
    observed = run.sample.catches.rate[scored]
    rows = []
    ranked = sorted(((title, values[:, known]) for title, values in results.items()), key=lambda one: one[1][2].mean())
    _, best_crps, best_log = ranked[0][1]
    for title, (mean, crps, log_score) in ranked:
        rows.append({
            "family": title,
            "records": len(scored),
            "crps": crps.mean(),
            "se_of_gap_to_best": _standard_error(crps - best_crps, blocks[scored]),
            "rmse": np.sqrt(np.mean((mean - observed) ** 2)),
            "bias": (mean - observed).mean() / observed.mean(),
            "log_score": log_score.mean(),
            "log_score_gap": (log_score - best_log).mean(),
            "se_of_log_score_gap": _standard_error(log_score - best_log, blocks[scored]),
        })  # fmt: skip
    return pd.DataFrame(rows), failures
