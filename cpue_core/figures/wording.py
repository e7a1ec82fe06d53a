"""Numbers and tables as people read them."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cpue_core.diagnostics.checks import STATUS
from cpue_core.recipe.time_steps import TIME_COLUMNS
from cpue_core.support.text import label, words

if TYPE_CHECKING:
    from cpue_core.recipe.model import Term

PART_TITLES = {"main": "", "presence": "Presence", "positive": "Positive catches", "whole": "Both parts"}
NEEDS_ATTENTION = "Needs attention"  # the files keep the released status
_HEADINGS = {
    "n": "Records",
    "se_log": "SE (log)",
    "cv": "CV",
    "scaled_se_log": "Scaled SE (log)",
    "edf": "Model df",
    "df": "Added df",
    "aic": "AIC",
    "bic": "BIC",
    "p_value": "p",
    "sd": "SD",
    "se": "SE",
    "nominal": "Nominal CPUE",
    "aic_with": "AIC with",
    "aic_without": "AIC without",
    "bic_with": "BIC with",
    "bic_without": "BIC without",
    "aic_gained": "AIC gained",
    "bic_gained": "BIC gained",
    "delta_aic": "ΔAIC",
    "delta_bic": "ΔBIC",
    "crps": "CRPS",
    "rmse": "RMSE",
    "se_of_log_score_gap": "SE of that gap",
    "papers_p_value": "p if independent",
    "se_of_gap_to_best": "SE of CRPS gap",
    "share_of_null": "% of null",
    "cumulative_share_of_null": "Cumulative % (R²)",
    "share_of_explained": "% of explained",
    "lower": "Lower 95%",
    "upper": "Upper 95%",
    "lon_se": "SE of lon",
    "lat_se": "SE of lat",
    "trend": "Trend per year",
    "total_trend": "Trend over the series",
    "median_cv": "Median CV",
    "range_km": "Range (km)",
    "lasting_sd": "Spatial SD",
    "changing_sd": "Spatio-temporal SD",
    "knot_spacing_km": "Knot spacing (km)",
    "filled_share": "Share filled by model",
    "residual_deviance": "Residual deviance",
}
INDEX_COLUMNS = (
    *TIME_COLUMNS,
    "n",
    "nominal",
    "index",
    "cv",
    "lower",
    "upper",
    "scaled",
    "scaled_se_log",
    "filled_share",
)
_PERCENT = (
    "largest_change",
    "overall",
    "total_trend",
    "trend",
    "bias",
    "nominal_change",
    "shift",
    "trend_with",
    "trend_without",
)
_PLAIN = (*TIME_COLUMNS, "step", "round", "time", "tactic", "previous_tactic", "first_year")


def number(value: float, figures: int = 3) -> str:
    if not np.isfinite(value):
        return ""
    if value and abs(value) < 1e-4:
        return f"{value:.1e}"
    return f"{value:,.0f}" if abs(value) >= 10 ** (figures - 1) else f"{value:.{figures}g}"


def titled(title: str, part: str) -> str:
    return f"{title}: {PART_TITLES[part].lower()}" if PART_TITLES[part] else title


def with_titles(table: pd.DataFrame, terms: Iterable["Term"]) -> pd.DataFrame:
    """Give each term the name that is on its switch, in place of the mgcv notation that files have."""
    if "term" not in table:
        return table
    return table.assign(term=table["term"].replace({term.formula: term.title for term in terms}))


def file_name(*parts: str) -> str:
    """Return a file name of letters and digits alone, whatever a column is called."""
    return "_".join(word for part in parts for word in words(part))[:80]


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table as text, with headings in words and each column rounded to the precision that matters."""
    if "part" in table and (table["part"] == "main").all():
        table = table.drop(columns="part")
    columns: dict[str, list[str]] = {}
    for name, column in table.items():
        ours = name.isidentifier() and name.islower()
        heading = _HEADINGS.get(name) or (name.replace("_", " ").capitalize() if ours else name)
        heading = heading.replace("share of ", "% ", 1)
        while heading in columns:
            heading += " "
        columns[heading] = _cells(name, column)
    return pd.DataFrame(columns)


def _cells(name: str, column: pd.Series) -> list[str]:
    if pd.api.types.is_bool_dtype(column):
        return ["yes" if value else "" for value in column]
    if name == "status":
        column = column.replace(STATUS[True], NEEDS_ATTENTION)
    if name == "time" and pd.api.types.is_float_dtype(column):
        column = column.round(3)  # twelfths of a year
    if not pd.api.types.is_numeric_dtype(column) or name in _PLAIN:
        return ["" if pd.isna(value) else label(value) for value in column]
    values = column.to_numpy(float)
    known = np.abs(values[np.isfinite(values)])
    if name.endswith("p_value"):
        return ["" if np.isnan(p) else "< 0.001" if p < 0.001 else f"{p:.3f}" for p in values]
    if name == "log_score":
        return [f"{value:.3f}" for value in values]
    if "share" in name or name in _PERCENT:
        form = "z.1%"
    elif name in ("edf", "df") or "aic" in name or "bic" in name:
        form = "z,.1f"
    elif not known.any() or (known % 1 == 0).all():
        form = ",.0f"
    else:
        form = f"z,.{int(np.clip(2 - np.floor(np.log10(np.median(known[known > 0]))), 0, 8))}f"
    if name in ("estimate", "se") or (name in ("lower", "upper") and (values < 0).any()):
        return [number(value) for value in values]  # coefficients share no scale
    return [format(value, form) if np.isfinite(value) else "" for value in values]


def is_number_column(cells: pd.Series) -> bool:
    """Return whether a column of a readable table should be aligned right."""
    return bool(cells.str.fullmatch(r"(< )?[-\d,.%e+]*").all() and cells.any())
