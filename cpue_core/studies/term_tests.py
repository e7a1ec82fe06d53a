"""Tests of terms that allow for trips, vessel-years and weights, where the records are not independent.

A label that is constant within a trip looks significant whenever trips differ. So each term is tested in a model
that has random trips, vessel-years and vessels at every step, whatever their place in the recipe.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cpue_core.advice.terms.dependence import lacking_terms
from cpue_core.diagnostics.dependence import correlations
from cpue_core.index.deviance import single_term_table
from cpue_core.index.part_tests import UNTESTED, PartTests, Result
from cpue_core.index.terms import is_dependence_term
from cpue_core.index.uncertainty import cluster_columns
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.run import Run
from cpue_core.recipe.model import Term
from cpue_core.support.errors import InputError

NOTE = "Tests allow for trips and vessel-years, which are in the model at every step."


def is_dependent(run: Run) -> bool:
    """Return whether tests that take the records as independent and equally weighted would mislead."""
    model = run.recipe.model
    reweighted = any(part.reweighted for part in run.fitter.parts.values())
    if reweighted or model.field or run.recipe.index.errors == "robust" or any(map(is_dependence_term, model.terms)):
        return True
    return any(one.is_ignored for one in correlations(run))


@remembered
def tests_of(run: Run, dependent: bool) -> dict[str, PartTests]:
    """Return the tests of each part's terms, or none if their model cannot be fitted.

    If `dependent`, that model gains the random effects that it lacks, and loses weights that are not precisions.
    """
    model, records, fitter = run.recipe.model, run.sample.catches.records, run.fitter
    if dependent:
        added = lacking_terms(run.data, model.terms)
        clusters = cluster_columns(run.recipe.index, records) if run.recipe.index.errors == "robust" else ()
        if clusters and all(set(clusters) != set(term.covariates) for term in (*model.terms, *added)):
            named = {"column": clusters[0]} if len(clusters) == 1 else {"columns": clusters}
            added.append(Term.from_dict({"kind": "random", "predict": False, **named}))
        added = [term for term in added if not any(records[name].hasnans for name in term.names)]
        # A term of one part alone is replaced by the one for both.
        kept = [term for term in model.terms if all(set(term.covariates) != set(new.names) for new in added)]
        weights = None if model.is_reweighted else model.weights
        fitter = fitter.with_model(model.changed(terms=(*kept, *added), weights=weights, weight_cell_size=None))
    try:
        return {fitted.name: PartTests(fitter, fitted) for fitted in fitter.fit_model()}
    except InputError:
        return {}


def _test(run: Run, part: str, before: Sequence[Term], term: Term) -> Result:
    tests = tests_of(run, True).get(part)
    try:
        return tests.test(before, term) if tests and term in tests.fitted.terms else UNTESTED
    except (InputError, np.linalg.LinAlgError):
        return UNTESTED


def _retested(table: pd.DataFrame, results: Sequence[Result | None]) -> pd.DataFrame:
    table = table.astype({"test": object})
    for row, result in enumerate(results):
        if result is not None:
            table.loc[row, list(result)] = list(result.values())
    return table


@remembered(has_labels=False)
def deviance_table(run: Run, random_too: bool = True) -> pd.DataFrame:
    """Return the sequential table, with tests that allow for dependence. Each random effect's takes one more fit."""
    table = run.deviance
    if not is_dependent(run):
        return table
    results: list[Result | None] = []
    for fitted in run.fits:
        results.append(None)
        for i, term in enumerate(fitted.terms):
            is_untested = not random_too and (term.traits.random or term.traits.field)
            results.append(UNTESTED if is_untested else _test(run, fitted.name, fitted.terms[:i], term))
    return _retested(table, results)


@remembered
def single_terms(run: Run) -> pd.DataFrame:
    """Test each term alone against the null model."""
    table = single_term_table(run.fitter, run.fits)
    if not is_dependent(run):
        return table
    return _retested(table, [_test(run, fitted.name, (), term) for fitted in run.fits for term in fitted.terms])
