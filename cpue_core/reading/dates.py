"""Dates, years and months as logbooks write them."""

import re
from datetime import date

import numpy as np
import pandas as pd

from cpue_core.geo.periods import first_day, january_of
from cpue_core.support.arrays import Floats, Ints
from cpue_core.support.errors import Question
from cpue_core.support.text import fold, quoted
from cpue_core.support.values import as_numbers, as_text, by_level, is_text, thinned

ORDERS = {"dmy": "Day, month, year", "mdy": "Month, day, year", "ymd": "Year, month, day"}
_MONTH_NAMES = (
    "january enero janeiro janvier", "february febrero fevereiro fevrier", "march marzo marco mars",
    "april abril avril", "may mayo maio mai", "june junio junho juin", "july julio julho juillet",
    "august agosto aout", "september septiembre setiembre setembro septembre", "october octubre outubro octobre",
    "november noviembre novembro novembre", "december diciembre dezembro decembre",
)  # fmt: skip
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_TIME = r"(?:[T ,:]+\d{1,2}[:h]\d\d.*| \d\d\.\d\d\.\d\d.*)$"
_ISO = re.compile(r"([0-9]{4})-([0-9]{2})-([0-9]{2})")
_EPOCH = date(1970, 1, 1)
_EXCEL_EPOCH = (date(1899, 12, 30) - _EPOCH).days
_EARLIEST_SHORT_YEAR = 1950


def _full_year(year: int) -> int:
    return year if year >= 100 else year + (2000 if year + 2000 <= date.today().year + 1 else 1900)


def _day(year: str, month: int, day: int) -> float:
    """Return the days since 1970, or NaN if there is no such date."""
    full = _full_year(int(year))
    try:
        plausible = (_EARLIEST_SHORT_YEAR if len(year) <= 2 else 1850) <= full <= 2100
        return (date(full, month, day) - _EPOCH).days if plausible and len(year) != 3 else np.nan
    except (ValueError, OverflowError):
        return np.nan


def _readings(text: str) -> list[float]:
    """Return the date under each of `ORDERS`. A form that leaves no doubt gives the same under all three."""
    if iso := _ISO.fullmatch(text):  # the usual form, and so the first to be tried
        return [_day(iso[1], int(iso[2]), int(iso[3]))] * 3
    if re.fullmatch(r"\d{5}(\.\d+)?", text):
        serial = int(float(text))
        return [_EXCEL_EPOCH + serial if 18_000 < serial < 60_000 else np.nan] * 3
    if re.fullmatch(r"\d{7,8}|\d{12}|\d{14}", text):
        text = text.zfill(8)[:8]
        compact = _day(text[:4], int(text[4:6]), int(text[6:]))
        if not np.isnan(compact):
            return [compact] * 3
        text = f"{text[:2]}-{text[2:4]}-{text[4:]}"
    parts = re.findall(r"[^\W\d_]+|[0-9]+", re.sub("[年月日년월일]", " ", text))
    numbers = [part for part in parts if part.isascii() and part.isdigit() and len(part) <= 4]
    named = [_MONTHS[fold(part)] for part in parts if fold(part) in _MONTHS]
    if named and len(numbers) == 2:
        day, year = numbers if len(numbers[0]) <= 2 else numbers[::-1]
        return [_day(year, named[-1], int(day))] * 3
    if len(numbers) != 3 or len(parts) != 3:
        return [np.nan] * 3
    first, middle, last = numbers
    year_first = _day(first, int(middle), int(last)) if len(last) <= 2 else np.nan
    if len(first) == 4:
        return [year_first] * 3
    return [_day(last, int(middle), int(first)), _day(last, int(first), int(middle)), year_first]


def _candidates(column: pd.Series) -> tuple[Ints, pd.Index, Floats]:
    """Return each record's code, the distinct texts without their times, and each text's three readings."""
    column = as_text(column)
    text_of_level, texts = pd.factorize(column.cat.categories.str.replace(_TIME, "", regex=True))
    # 020706 loses its zero as a number, and then looks like a serial. Real serials are seldom all valid as yymmdd.
    if len(texts) and texts.str.fullmatch(r"\d{5,6}").all():
        split = texts.str.zfill(6).str.replace(r"(..)(..)(..)", r"\1-\2-\3", regex=True)
        valid = np.isfinite([_readings(text) for text in split])
        texts = split if (texts.str.len() == 6).any() or (len(texts) > 2 and valid.all(axis=0).any()) else texts
    table = np.array([*(_readings(text) for text in texts), (np.nan,) * 3], float)
    return np.append(text_of_level, len(texts))[column.cat.codes.to_numpy()], texts, table


def _year_month(text: str) -> float:
    """Return the months since the year zero, from 2012-06, 06/2012, 201206, 2012M06, June 2012 or Jun-12."""
    if re.fullmatch(r"(19|20)\d{4}", text):
        text = f"{text[:4]}-{text[4:]}"
    parts = re.findall(r"[^\W\d_]+|[0-9]+", re.sub(r"[年月년월]|(?<=\d)[Mm](?=\d)| de ", " ", text))
    if len(parts) != 2:
        return np.nan
    month, year = parts[::-1] if re.fullmatch(r"[0-9]{4}", parts[0]) else parts
    named = _MONTHS.get(fold(month))
    if not re.fullmatch(r"[0-9]{4}|[0-9]{2}" if named else r"[0-9]{4}", year):
        return np.nan
    number = named or (int(month) if re.fullmatch(r"[0-9]{1,2}", month) else 0)
    full = _full_year(int(year))
    return full * 12 + number - 1 if 1 <= number <= 12 and 1850 <= full <= 2100 else np.nan


def _season(text: str) -> float:
    """Return the first year of 2011/12 or 2011-2012."""
    years = re.search(r"(?<![0-9])((?:19|20)[0-9]{2}) ?[-/–_] ?((?:19|20)?[0-9]{2})(?![-/.]?[0-9])", text)
    return int(years[1]) if years and (int(years[1]) + 1) % 100 == int(years[2]) % 100 else np.nan


def read_year_months(column: pd.Series) -> tuple[Floats, Floats] | None:
    """Return the years and months of dates that have no day, or None if the column holds something else."""
    texts = as_text(thinned(column.dropna(), 200)).astype(str)
    # As a number, 2012.10 has lost the zero that tells October from January.
    if texts.empty or (not is_text(column) and texts.str.contains(".", regex=False).any()):
        return None
    if texts.map(_year_month).notna().mean() < 0.8 or texts.map(_season).notna().all():
        return None
    months = by_level(as_text(column), lambda levels: [_year_month(text) for text in levels])
    return months // 12, months % 12 + 1


def looks_like_dates(column: pd.Series) -> bool:
    filled = thinned(column.dropna(), 200)
    if filled.empty or (not is_text(filled) and filled.abs().max() < 10_000):  # a date has five digits or more
        return False
    if read_year_months(filled) is not None:
        return True
    codes, _, table = _candidates(filled.cat.remove_unused_categories() if is_text(filled) else filled)
    return bool((np.isfinite(table).sum(axis=1)[codes] > 0).mean() > 0.5)


def rough_years(column: pd.Series) -> Floats:
    """Return the years of a column of years or of dates, without deciding the order of day and month."""
    if not looks_like_dates(column):
        return read_years(column, "")[0]
    if years_and_months := read_year_months(column):
        return years_and_months[0]
    codes, _, table = _candidates(column)
    return calendar(pd.DataFrame(table).bfill(axis=1)[0].to_numpy()[codes])[0]


def read_dates(
    column: pd.Series, header: str, files: Ints, order: str | None, months: Floats | None = None
) -> tuple[Floats, set[str]]:
    """Return the days since 1970, and the orders that had to be decided. Each file's whole column decides its own."""
    codes, texts, table = _candidates(column)
    doubtful = ((table == table[:, :1]).sum(axis=1) < 3) & (np.isnan(table).sum(axis=1) < 3)
    if not doubtful.any():
        return table[codes, 0], set()
    possible: dict[int, list[int]] = {}
    for file in np.unique(files[doubtful[codes]]):
        in_file = (files == file) & doubtful[codes]
        readings = table[codes[in_file]]
        sound = np.isfinite(readings)
        if months is not None:
            sound &= (calendar(readings)[1] == months[in_file, None]) | np.isnan(months[in_file, None])
        failures = (~sound).sum(axis=0)
        # A rival order stays possible unless it fails on clearly more dates than the best one.
        possible[file] = [i for i in range(3) if failures[i] <= 20 * failures.min()]
    settled = {orders[0] for orders in possible.values() if len(orders) == 1}
    chosen = np.zeros(files.max() + 1, np.intp)
    for file, orders in possible.items():
        used = np.unique(codes[(files == file) & doubtful[codes]])
        differing = used[(table[used][:, orders] != table[used][:, orders[:1]]).any(axis=1)]
        if len(orders) == 1 or not len(differing):
            chosen[file] = orders[0]
        elif order is not None:
            chosen[file] = list(ORDERS).index(order)
        elif len(settled) == 1 and settled <= set(orders):
            chosen[file] = min(settled)
        else:
            raise Question(
                f"The dates in {quoted(header)}, such as {texts[differing[0]]}, can be read in more than one order. "
                "Which is it?",
                ("reading", "date_order"),
                {wording: key for i, (key, wording) in enumerate(ORDERS.items()) if i in orders},
            )
    return table[codes, chosen[files]], {list(ORDERS.values())[chosen[file]].lower() for file in possible}


def calendar(days: Floats) -> tuple[Floats, Floats]:
    """Return the year and month of days since 1970."""
    known = np.isfinite(days)
    months = np.where(known, days, 0).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    return np.where(known, months // 12 + 1970, np.nan), np.where(known, months % 12 + 1, np.nan)


def days_from_parts(year: Floats, month: Floats, day: Floats) -> Floats:
    days = first_day(january_of(year) + month - 1) + day - 1
    return np.where(calendar(days)[1] == month, days, np.nan)


def years_in_labels(column: pd.Series) -> Floats:
    """Return the year within texts such as "Round 2021" or "FY2021", or the first of a season such as "2011/12"."""

    def parse(text: str) -> float:
        if np.isfinite(_season(text)):
            return _season(text)
        years = set(re.findall(r"(?<![0-9])(?:19|20)[0-9]{2}(?![0-9])", text))
        return int(years.pop()) if len(years) == 1 else np.nan

    return by_level(column, lambda texts: [parse(text) for text in texts])


def read_years(column: pd.Series, header: str) -> tuple[Floats, str]:
    """Return the years, and a note if they were not written as plain years."""
    years = as_numbers(column)
    note = ""
    if is_text(column):
        within = years_in_labels(column)
        labelled = np.isnan(years) & np.isfinite(within)
        if labelled.any():
            years = np.where(labelled, within, years)
            example = f"{quoted(column[labelled].iloc[0])} is {years[labelled][0]:.0f}"
            note = f"Years were taken from the labels in {quoted(header)}: {example}."
    years = np.where((years == np.round(years)) & (years >= 0) & (years <= 2200), years, np.nan)
    short, full = years < 100, years >= 1850
    if full.sum() > short.sum() * 20:
        return np.where(full, years, np.nan), note
    # Years 1, 2, 3 of a study are left alone: only a header such as yy, or a run such as 98, 99, 0, is a sign.
    is_last_century = (years >= 50).any() and not ((years > 35) & (years < 50)).any()
    lacks_century = fold(header) in ("yy", "aa") or full.any() or is_last_century
    if not (short.any() and lacks_century):
        return years, note
    century = np.where(years + 2000 <= date.today().year + 1, 2000, 1900)
    return np.where(short, years + century, years), f"Two-digit years in {quoted(header)} were given their century."


def read_months(column: pd.Series, last: int = 12) -> Floats:
    """Return months from numbers or names. With `last` = 4, return quarters from 1, Q1 or T1."""

    def parse(text: str) -> float:
        if number := re.fullmatch(r"[qt]?(\d\d?)(\.0*)?[qt]?", text.lower()):
            return int(number[1])
        return _MONTHS.get(fold(text), np.nan) if last == 12 else np.nan

    values = by_level(column, lambda texts: [parse(t) for t in texts]) if is_text(column) else column.to_numpy(float)
    return np.where((values >= 1) & (values <= last) & (values == np.round(values)), values, np.nan)
