"""ICES DATRAS exchange data: hauls (HH) and numbers at length (HL), as a table of sets and one of catches."""

import numpy as np
import pandas as pd

from cpue_core.reading.files.sheet import Sheet
from cpue_core.support.arrays import Floats, combine
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, fold
from cpue_core.support.values import as_numbers, as_text, is_text, level_key, relabelled

UNKNOWN = -9
# Each field's header in the classic format and in the newer one.
_FIELDS = {
    "record": ("recordtype", "recordheader"),
    "ship": ("ship", "platform"),
    "station": ("stno", "stationname"),
    "haul": ("haulno", "haulnumber"),
    "minutes": ("hauldur", "haulduration"),
    "validity": ("haulval", "haulvalidity"),
    "recorded": ("stdspecreccode", "standardspeciescode"),
    "species validity": ("specval", "speciesvalidity"),
    "sex": ("sex", "speciessex"),
    "category": ("catidentifier", "speciescategory"),
    "total": ("totalno", "totalnumber"),
    "at length": ("hlnoatlngt", "numberatlength"),
    "factor": ("subfactor", "subsamplingfactor"),
    "grams": ("catcatchwgt", "speciescategoryweight"),
    "species": ("scientificnameworms", "validaphia", "validaphiaid", "speccode", "speciescode"),
}
_HAUL = ("survey", "year", "quarter", "country", "ship", "gear", "station", "haul")


def _field(sheet: Sheet, name: str) -> pd.Series:
    """Return the column of a field, which is blank if the table lacks it."""
    headers = {fold(header): header for header in sheet.frame.columns}
    header = next((headers[key] for key in _FIELDS.get(name, (name,)) if key in headers), None)
    return sheet.frame[header] if header else pd.Series(np.full(len(sheet.frame), np.nan))


def _record_type(sheet: Sheet) -> str:
    kinds = _field(sheet, "record").dropna().unique()
    return str(kinds[0]) if len(kinds) == 1 and _field(sheet, "haul").notna().any() else ""


def adapt_datras(sheets: list[Sheet]) -> list[Sheet]:
    kinds = [_record_type(sheet) for sheet in sheets]
    if "HL" not in kinds:
        return sheets
    hauls = [sheet for sheet, kind in zip(sheets, kinds, strict=True) if kind == "HH"]
    lengths = [sheet for sheet, kind in zip(sheets, kinds, strict=True) if kind == "HL"]
    if not hauls:
        raise InputError(
            f"{lengths[0].name} has DATRAS catches (HL) but no hauls (HH), so the effort and the zeros are unknown. "
            "Add the HH records of the same survey."
        )
    parts = [name for name in _HAUL if all(_field(sheet, name).notna().any() for sheet in (*hauls, *lengths))]
    per_hour: dict[str, float] = {}
    for sheet in (*hauls, *lengths):
        sheet.frame = sheet.frame.apply(_without_code).assign(haul_id=_haul_ids(sheet, parts))
        sheet.how += ", in the DATRAS exchange format"
    for sheet in hauls:
        per_hour |= _adapt_hauls(sheet)
    for sheet in lengths:
        _adapt_catches(sheet, per_hour)
    if "CA" in kinds:
        hauls[0].notes.append("The age records (CA) were not read.")
    return [sheet for sheet, kind in zip(sheets, kinds, strict=True) if kind != "CA"]


def _without_code(column: pd.Series) -> pd.Series:
    if not is_text(column):
        return column.where(column != UNKNOWN)
    return column.cat.remove_categories([level for level in column.cat.categories if level_key(level) == str(UNKNOWN)])


def _haul_ids(sheet: Sheet, parts: list[str]) -> pd.Series:
    columns = [as_text(_without_code(_field(sheet, name))) for name in parts]
    codes, first = combine(columns)
    texts = [column.iloc[first].astype(object).fillna("").map(level_key) for column in columns]
    return relabelled(codes, map(":".join, zip(*texts, strict=True)))


def _adapt_hauls(sheet: Sheet) -> dict[str, float]:
    """Add the hours of each haul. Return those of the hauls whose catches are given per hour."""
    hours = as_numbers(_field(sheet, "minutes")) / 60
    is_per_hour = (as_text(_field(sheet, "datatype")) == "C").to_numpy()
    per_hour = dict(zip(sheet.frame["haul_id"][is_per_hour], hours[is_per_hour], strict=True))
    invalid = (as_text(_field(sheet, "validity")) == "I").to_numpy()
    minutes = str(_field(sheet, "minutes").name)
    sheet.frame = sheet.frame.drop(columns=minutes, errors="ignore").assign(hours=np.where(invalid, np.nan, hours))
    sheet.notes.append(f"hours is {minutes} / 60, and {UNKNOWN} was read as missing.")
    if per_hour:
        sheet.notes.append(
            f"The catches of {count_of(len(per_hour), 'haul')} were per hour (DataType C), and are now per haul."
        )
    if invalid.any():
        sheet.warnings.append(
            f"{count_of(int(invalid.sum()), 'invalid haul')} (HaulVal I) were given no effort, and so are set aside."
        )
    recorded = as_numbers(_field(sheet, "recorded"))
    partial = int((np.isfinite(recorded) & (recorded != 1) & ~invalid).sum())
    if partial:
        sheet.warnings.append(
            f"In {count_of(partial, 'haul')} not all the standard species were recorded, so a zero there may be false. "
            f"Keep only {_field(sheet, 'recorded').name} = 1 with a filter."
        )
    return per_hour


def _adapt_catches(sheet: Sheet, per_hour: dict[str, float]) -> None:
    """Keep one row for each category, whose rows for each length all repeat its total number and its weight."""
    haul = sheet.frame["haul_id"]
    species, category = (_field(sheet, name) for name in ("species", "category"))
    groups, first = combine([haul, species, category, _field(sheet, "sex")])

    def of_group(name: str) -> Floats:
        return pd.Series(as_numbers(_field(sheet, name))).groupby(groups).first().to_numpy()

    raised = as_numbers(_field(sheet, "at length")) * np.nan_to_num(as_numbers(_field(sheet, "factor")), nan=1)
    number = np.where(np.isnan(of_group("total")), np.bincount(groups, raised), of_group("total"))
    grams = of_group("grams")
    # The sexes of a category that was weighed as a whole each carry its weight.
    is_copy = pd.DataFrame({"category": combine([haul, species, category])[0][first], "grams": grams}).duplicated()
    scale = np.array([per_hour.get(name, 1.0) for name in haul.iloc[first]])
    scale = np.where(of_group("species validity") == 0, np.nan, scale)
    columns = {
        "haul_id": haul.iloc[first].reset_index(drop=True),
        "species": as_text(species.iloc[first].reset_index(drop=True)),
        "number": number * scale,
        "weight_kg": np.where(is_copy, 0, grams / 1000) * scale,
    }
    sheet.notes.append("Each category's total number and weight count once, however many lengths it has.")
    sheet.frame = pd.DataFrame(columns)
    sheet.rows = sheet.rows[first]
