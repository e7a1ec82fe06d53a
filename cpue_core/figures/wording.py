"""Units, numbers and tables as people read them."""

import numpy as np
import pandas as pd

from cpue_core.pipeline.preparation import Preparation
from cpue_core.reading.roles.effort_headers import effort_kind
from cpue_core.reading.species import species_of
from cpue_core.support.text import label
from cpue_core.support.values import known_numbers

PART_TITLES = {"main": "", "presence": "Presence", "positive": "Positive catches", "whole": "Both parts"}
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
    "papers_p_value": "Papers' p",
    "se_of_gap_to_best": "SE of CRPS gap",
    "share_of_null": "% of null",
    "cumulative_share_of_null": "Cumulative % (R²)",
    "share_of_explained": "% of explained",
    "lower": "Lower 95%",
    "upper": "Upper 95%",
    "lon_se": "SE of lon",
    "lat_se": "SE of lat",
    "trend": "Trend a year",
    "range_km": "Range (km)",
    "lasting_sd": "Lasting SD",
    "changing_sd": "Changing SD",
    "knot_spacing_km": "Knot spacing (km)",
    "filled_share": "Share filled by model",
    "residual_deviance": "Resid. deviance",
}
INDEX_COLUMNS = (
    "year",
    "quarter",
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
_PERCENT = ("largest_change", "overall", "trend", "bias")
_PLAIN = ("year", "quarter", "step", "round", "time", "tactic")


def number(value: float, figures: int = 3) -> str:
    if not np.isfinite(value):
        return ""
    if value and abs(value) < 1e-4:
        return f"{value:.1e}"
    return f"{value:,.0f}" if abs(value) >= 10 ** (figures - 1) else f"{value:.{figures}g}"


def catch_unit(data: Preparation) -> str:
    species = data.recipe.model.species
    if species.lower().endswith("_c") and any("WCPFC" in how for _, _, how in data.table.described):
        return "t"
    return {"number": "fish", "kg": "kg", "t": "t", "lb": "lb"}.get(species_of(species).unit or "", species)


def effort_name(data: Preparation) -> str:
    records, dataset = data.selection.records, data.dataset
    if "effort_multiplier" in dataset.roles or (dataset.found.stamps and "effort" in dataset.roles):
        return "units of effort"
    kind = "hours" if dataset.found.stamps else effort_kind(dataset.roles.get("effort", ""))
    if "effort_type" in records and len(types := records.levels("effort_type")) == 1:
        return str(types[0]).lower()
    # A few "hooks" a set are hundreds or thousands of them, and the file does not say which.
    scaled = kind == "hooks" and len(records) and np.median(known_numbers(records["effort"])) < 50
    return "units of effort" if kind == "effort" or scaled else kind


def rate_unit(data: Preparation) -> str:
    if data.selection.is_rate(data.recipe.model.species):
        return data.recipe.model.species
    if "effort" not in data.dataset.records:
        return f"{catch_unit(data)} per record"
    unit, effort = data.recipe.model.effort_unit, effort_name(data)
    if unit == 1:
        return f"{catch_unit(data)} per {'unit of effort' if effort == 'units of effort' else effort.removesuffix('s')}"
    return f"{catch_unit(data)} per {unit:,.10g} {effort}"


def index_unit(data: Preparation) -> str:
    return "share of records with a catch" if data.recipe.model.traits.presence_only else rate_unit(data)


def titled(title: str, part: str) -> str:
    return f"{title}: {PART_TITLES[part].lower()}" if PART_TITLES[part] else title


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """A table as text, with headings in words and each column rounded to the precision that matters."""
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
    """Whether a column of a readable table should be aligned right."""
    return bool(cells.str.fullmatch(r"(< )?[-\d,.%e+]*").all() and cells.any())
