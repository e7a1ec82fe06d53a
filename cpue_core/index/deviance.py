"""Analysis of deviance. Every row is a refit to the same records, with the power or theta of the full model."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import special

from cpue_core.gam.fields.fit import FieldFit
from cpue_core.gam.fit import reference_df
from cpue_core.index.fitting import Fitter
from cpue_core.index.part_fit import PartFit
from cpue_core.recipe.model import Term

TEST_COLUMNS = ("test", "statistic", "p_value")


def refit(fitter: Fitter, full: PartFit, terms: Sequence[Term]) -> PartFit:
    """Refit a part with some of its terms. The power or theta that it borrows still counts as estimated, for AIC."""
    fitted = None if tuple(terms) == full.terms else fitter.fit_part(full.name, terms, full.shape)
    return replace(fitted, fit=replace(fitted.fit, estimated=full.fit.estimated)) if fitted else full


def shares(residual_deviance: pd.Series) -> pd.DataFrame:
    """Return each step's share of the null deviance and of the deviance that the last step explains."""
    null = residual_deviance.iloc[0]
    drop = -residual_deviance.diff()
    explained = null - residual_deviance.iloc[-1]
    return pd.DataFrame({
        "share_of_null": drop / (null or np.nan),
        "cumulative_share_of_null": 1 - residual_deviance / (null or np.nan),
        "share_of_explained": drop / (explained or np.nan),
    })  # fmt: skip


def variance_test(without: PartFit, with_effect: PartFit) -> dict[str, float | str]:
    """Test whether a random effect or a field has any variance, by the restricted likelihood ratio.

    Zero is on the boundary, so under the null the statistic is zero half the time, and otherwise chi-square on one
    degree of freedom (Self and Liang 1987). A field's is held against chi-square on its number of parameters,
    which is conservative.
    """
    statistic = max(2 * (without.fit.criterion - with_effect.fit.criterion), 0.0)
    df = len(with_effect.fit.working) if isinstance(with_effect.fit, FieldFit) and not without.field else 1
    p_value = special.chdtrc(df, statistic) / (2 if df == 1 else 1) if statistic > 1e-4 else 1.0
    return {"test": "REML ratio", "statistic": statistic, "p_value": p_value}


def significance(smaller: PartFit, larger: PartFit, full: PartFit) -> dict[str, float | str]:
    """Test the term that `larger` adds. The papers' test is given too, though it finds penalized terms too often."""
    fit = larger.fit
    position = len(larger.terms)
    papers = _deviance_test(smaller, larger, full)
    result = papers | {f"papers_{key}": papers[key] for key in TEST_COLUMNS}
    if position not in fit.strengths and position != fit.layout.field:
        return result
    if larger.terms[-1].traits.random or position == fit.layout.field:
        return result | variance_test(smaller, larger)
    df = reference_df(fit.precision, fit.ridge, fit.active, fit.layout.spans[position])
    return result | _deviance_test(smaller, larger, full, df)


def _deviance_test(smaller: PartFit, larger: PartFit, full: PartFit, least_df: float = 0) -> dict[str, float | str]:
    """Test by F where the scale is estimated, and by chi-square where it is known (McCullagh and Nelder 1989, 2.3).

    The fall in deviance is the chi-square statistic, and F = fall / df / scale.
    """
    df = larger.edf - smaller.edf
    drop = smaller.deviance - larger.deviance
    scale = full.fit.parameters.get("scale")
    result: dict[str, float | str] = {"df": df, "deviance": drop, "test": "F" if scale else "chi-square"}
    # The test has at least one degree of freedom, or a term shrunk almost to zero would get a small p-value.
    # It has at least the term's own, since earlier smooths can lose as many as the new term gains.
    term_df = float(larger.fit.edf[-1])
    tested = max(df, term_df, least_df, 1.0)
    if max(df, term_df) < 1e-3:
        return result | {"statistic": np.nan, "p_value": np.nan}
    if not scale:
        return result | {"statistic": drop, "p_value": special.chdtrc(tested, max(drop, 0))}
    statistic = drop / tested / scale
    return result | {"statistic": statistic, "p_value": special.fdtrc(tested, full.count - full.edf, max(statistic, 0))}


def sequential_table(fitter: Fitter, fits: Sequence[PartFit]) -> pd.DataFrame:
    tables = []
    for full in fits:
        # From the largest model down, since each is then a good start for the next.
        steps = [refit(fitter, full, full.terms[:i]) for i in range(len(full.terms), -1, -1)][::-1]
        table = pd.DataFrame({
            "part": full.name,
            "step": range(len(steps)),
            "term": ["null", *(term.formula for term in full.terms)],
            "edf": [step.edf for step in steps],
            "residual_deviance": [step.deviance for step in steps],
            "aic": [step.aic for step in steps],
            "bic": [step.bic for step in steps],
        })  # fmt: skip
        tests = pd.DataFrame([{}, *(significance(a, b, full) for a, b in pairwise(steps))])
        tests = tests.reindex(columns=["df", "deviance", *TEST_COLUMNS, *(f"papers_{name}" for name in TEST_COLUMNS)])
        tables.append(pd.concat([table, shares(table["residual_deviance"]), tests], axis=1))
    return pd.concat(tables, ignore_index=True)


def single_term_table(fitter: Fitter, fits: Sequence[PartFit]) -> pd.DataFrame:
    """Test each term alone against the null model."""
    rows = []
    for full in fits:
        null = refit(fitter, full, ())
        for term in full.terms:
            alone = refit(fitter, full, (term,))
            share = 1 - alone.deviance / null.deviance if null.deviance else np.nan
            row = {"part": full.name, "term": term.formula, "aic": alone.aic, "bic": alone.bic, "share_of_null": share}
            rows.append(row | significance(null, alone, alone))
    return pd.DataFrame(rows)


def random_effect_table(fitter: Fitter, fits: Sequence[PartFit]) -> pd.DataFrame:
    """Return each random effect's SD, and AIC and BIC with and without it, each at its own power or theta."""
    rows = []
    for full in fits:
        for term, sd in full.random_sd().items():
            without = fitter.fit_part(full.name, [other for other in full.terms if other != term]) or full
            rows.append((full.name, term.formula, sd, full.aic, without.aic, full.bic, without.bic))
    return pd.DataFrame(rows, columns=["part", "term", "sd", "aic_with", "aic_without", "bic_with", "bic_without"])
