"""Reading a table that is joined to the logbook."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from cpue_core.reading.dates import read_months
from cpue_core.reading.files.sheet import Sheet
from cpue_core.reading.limits import BYTES_TO_READ
from cpue_core.reading.logbook import Logbook, Source, side_file, store
from cpue_core.reading.side_files import file_and_sheet, is_among, spatial_format
from cpue_core.recipe.data import Reading
from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import words
from cpue_core.support.values import as_numbers

# What the recipe says of the logbook's values holds for any table. What it says of its file's form does not.
_OF_VALUES = ("missing_values", "literal_values", "keep_case", "time_zone", "date_order")
_OF_FORM = ("encoding", "separator", "decimal", "short_rows")


class LookupQuestion(InputError):
    """A `question` about a joined table, whose answer goes under that lookup's own `reading`."""

    def __init__(self, file: str, question: Question) -> None:
        self.question = question
        self.wording = question.question.replace("holds the logbook", "is to be joined")
        choices = " or ".join(f'{{ {question.key[-1]} = "{value}" }}' for value in question.answers.values())
        super().__init__(f"{self.wording} Under the [[lookups]] of {file}, set reading to {choices}.")


@contextmanager
def asking_about(file: str) -> Iterator[None]:
    try:
        yield
    except Question as question:
        raise LookupQuestion(file, question) from None


def reading_of(file: str, given: Reading, of_logbook: Reading) -> Reading:
    """Return the settings for a joined table: those `given` for it, and those that it shares with the logbook."""
    inherited = {key: getattr(of_logbook, key) for key in _OF_VALUES}
    sheet = file_and_sheet(file)[1]
    return Reading.from_dict({**inherited, "sheet": sheet, **given.model_dump(exclude_defaults=True)})


def side_sheets(logbook: Logbook, file: str, given: Reading, of_logbook: Reading) -> list[Sheet]:
    """Return the tables in a lookup's file. The logbook's answers on its form are tried only if it needs some."""
    source = side_file(logbook, file)
    if kind := spatial_format(source.content):
        raise InputError(f"{source.name} is {kind}, and only a table can be joined. Use it for a new column instead.")
    reading = reading_of(file, given, of_logbook)
    with asking_about(file):
        try:
            sheets = _read(logbook, source, reading)
        except InputError as error:
            answers = {key: getattr(reading, key) or getattr(of_logbook, key) for key in _OF_FORM}
            sheets = []
            with suppress(InputError):
                sheets = _read(logbook, source, reading.changed(**answers))
            if not sheets:
                raise error from None
    return [sheet for sheet in sheets if is_among(sheet.name, [file])] or sheets


def _read(logbook: Logbook, source: Source, reading: Reading) -> list[Sheet]:
    def read() -> list[Sheet]:
        size = len(source.content) if isinstance(source.content, bytes) else 0
        with logbook.capacity.turn(logbook, BYTES_TO_READ * size):
            return [_by_month(sheet) for sheet in source.sheets(reading, logbook.limits)]

    return store(logbook, _read, 8).get((source.name, reading), read)


def short_name(file: str) -> str:
    """Return a word for a table that suits a header, such as trips for "data/Trips.csv"."""
    name, sheet = file_and_sheet(file)
    return "_".join(words(sheet or PurePosixPath(name.replace("\\", "/")).name.split(".")[0])) or "joined"


def _by_month(sheet: Sheet) -> Sheet:
    """Return a table that has a column for each month, as climate indices do, with a row for each month instead."""
    frame = sheet.frame
    months = read_months(pd.Series(pd.Categorical(list(frame.columns))))
    is_month = np.isfinite(months)
    if sorted(months[is_month]) != list(range(1, 13)):
        return sheet
    rows = np.repeat(np.arange(len(frame)), 12)
    name = short_name(sheet.name)
    values = np.column_stack([as_numbers(frame[header]) for header in frame.columns[is_month]])
    long = frame.loc[:, ~is_month].iloc[rows].reset_index(drop=True)
    long["month"] = np.tile(months[is_month], len(frame))
    name = f"{name}_value" if name in long else name
    long[name] = values.ravel()
    note = f"Its twelve columns of months were read as one column, {name}."
    return replace(sheet, frame=long, rows=sheet.rows[rows], coded={}, notes=[*sheet.notes, note])
