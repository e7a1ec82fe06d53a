"""Computing a formula for every record, as R would. A result that is not a finite number is a blank."""

from collections.abc import Callable, Collection
from datetime import date
from functools import reduce

import numpy as np
import pandas as pd

from cpue_core.logbook.dataset import Dataset, missing_column
from cpue_core.logbook.records import Records
from cpue_core.reading.roles.effort_headers import effort_header
from cpue_core.reading.stamps import effort_values, is_written_as_clock
from cpue_core.recipe.computed import Formula
from cpue_core.recipe.expression import Call, Column, Comparison, Value, written
from cpue_core.support.arrays import Floats, Mask
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, label, quoted
from cpue_core.support.values import as_numbers, as_text, is_numeric, is_text, level_key, matching_levels

_ORDERS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}


def _blank_with(result: np.ndarray, *arguments: Floats) -> Floats:
    return np.where(reduce(np.logical_or, map(np.isnan, arguments)), np.nan, result)


def _comparing(compare: np.ufunc) -> Callable[[Floats, Floats], Floats]:
    return lambda left, right: _blank_with(compare(left, right), left, right)


def _and(left: Floats, right: Floats) -> Floats:
    """One false side decides, even if the other is blank."""
    return np.where((left == 0) | (right == 0), 0, _blank_with(np.ones(1), left, right))


def _not(values: Floats) -> Floats:
    return _blank_with(values == 0, values)


def _ifelse(test: Floats, yes: Floats, no: Floats) -> Floats:
    return _blank_with(np.where(test != 0, yes, no), test)


def _round(values: Floats, digits: Floats | float = 0) -> Floats:
    """Return the nearer of the two neighbours, or the even one. Unlike numpy's round, this gives 0.1 for 0.15."""
    scale = 10.0 ** np.floor(digits + 0.5)
    steps = np.floor(values * scale)
    lower = steps / scale
    upper = np.ceil(values * scale) / scale
    is_lower = (values - lower < upper - values) | ((values - lower == upper - values) & (steps % 2 == 0))
    return np.where(is_lower, lower, upper)


def _log(values: Floats, base: Floats | None = None) -> Floats:
    if base is None:
        return np.log(values)
    # log(1000) / log(10) is just under 3, which floor() would make 2.
    return np.where(base == 10, np.log10(values), np.log2(values) / np.log2(base))


_OPERATIONS: dict[str, Callable[..., Floats]] = {
    "+": lambda left, right=0: left + right,
    "-": lambda left, right=None: -left if right is None else left - right,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
    **{symbol: _comparing(compare) for symbol, compare in (_ORDERS | {"==": np.equal, "!=": np.not_equal}).items()},
    "&": _and,
    "|": lambda left, right: _not(_and(_not(left), _not(right))),
    "!": _not,
    "exp": np.exp,
    "log": _log,
    "log10": np.log10,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "floor": np.floor,
    "ceiling": np.ceil,
    "round": _round,
    "sin": np.sin,
    "cos": np.cos,
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "ifelse": _ifelse,
    "is.na": lambda values: np.isnan(values).astype(float),
}


def column_named(dataset: Dataset, name: str) -> str:
    """Return the column that a name in a formula means: the one with that header, or else the one with that role."""
    header = dataset.table.find(name)
    return dataset.names[header] if header else name


def is_effort_column(name: str) -> bool:
    effort = effort_header(name.removesuffix(" (file)"))
    return name == "effort" or bool(effort and effort.plain)


class Evaluation:
    """A formula's `values` for some records, and the `warnings` about them. `sums` are the derived sums of catches."""

    def __init__(self, dataset: Dataset, records: Records, rule: Formula, sums: Collection[str]) -> None:
        self._dataset = dataset
        self._records = records
        self._sums = sums
        self._subject = f"The formula of {quoted(rule.name)}"
        self._undefined: Mask = np.zeros(len(records), bool)
        self.warnings: list[str] = []
        self.values = self._compute(rule)
        if lost := int((self._undefined & np.isnan(self.values)).sum()):
            self.warnings.append(
                f"{self._subject} is blank on {count_of(lost)} for which it has no finite result, as in a division by "
                "zero or the log of zero. To give them a value, use ifelse()."
            )

    def _compute(self, rule: Formula) -> Floats:
        # A column waits on the stack unread, because its function decides whether it may hold text.
        stack: list[Floats | Column] = []
        for node in rule.nodes:
            match node:
                case Value():
                    stack.append(np.array([node.value], float))
                case Column():
                    stack.append(node)
                case Comparison():
                    stack.append(self._compare(node))
                case Call():
                    count = len(node.arguments)
                    stack[-count:] = [self._apply(node.function, stack[-count:])]
        # Adding zero makes a copy, and turns -0 into 0.
        return np.broadcast_to(self._numbers(stack[0]), len(self._records)) + 0.0

    def _apply(self, function: str, operands: list[Floats | Column]) -> Floats:
        names = [self._name(operand) for operand in operands if isinstance(operand, Column)]
        if len(names) == len(operands) and any(map(self._holds_labels, names)):
            columns = [self._records[name] for name in names]
            if function == "is.na":
                return columns[0].isna().to_numpy(float)
            if function in ("==", "!="):
                same = _same_labels(*columns)
                return same if function == "==" else _not(same)
        arguments = [self._numbers(operand) for operand in operands]
        with np.errstate(all="ignore"):
            result = _OPERATIONS[function](*arguments)
        is_finite = np.isfinite(result)
        if is_finite.all():
            return result
        if function != "ifelse":
            self._undefined |= _blank_with(~is_finite, *arguments) == 1
        return np.where(is_finite, result, np.nan)

    def _name(self, column: Column) -> str:
        name = column_named(self._dataset, column.name)
        if name not in self._records:
            choices = list(dict.fromkeys([*self._dataset.names, *self._records.names]))
            raise missing_column(name, f"{self._subject}, at character {column.start + 1},", choices)
        return name

    def _holds_labels(self, name: str) -> bool:
        """A vessel's number is a label too, since protection could not find it inside arithmetic."""
        column = self._records[name]
        if name == "vessel":
            return True
        if not is_text(column) or is_numeric(column) or column.isna().all():
            return False
        return not (is_effort_column(name) and is_written_as_clock(name, column))

    def _numbers(self, operand: Floats | Column) -> Floats:
        if not isinstance(operand, Column):
            return operand
        dataset = self._dataset
        name = self._name(operand)
        column = self._records[name]
        if name == "lon":
            return _as_in_file(dataset, as_numbers(column))
        if name in dataset.catch_columns and len(column) == len(dataset.records):
            values = dataset.catch(name)
        elif is_effort_column(name):
            values = as_numbers(column) if name == "effort" else effort_values(name, column)
        else:
            values = as_numbers(column)
        if self._holds_labels(name):
            raise InputError(
                f"{self._subject} needs numbers at character {operand.start + 1}, but {quoted(operand.name)} holds "
                f'labels. Compare it with one of its values, as in {written(operand.name)} == "A".'
            )
        if name in (*dataset.catch_columns, *self._sums) or is_effort_column(name):
            # A negative amount is a fault or a code for unknown, which the formula must not hide.
            return np.where(values < 0, np.nan, values)
        return values

    def _compare(self, comparison: Comparison) -> Floats:
        name = self._name(comparison.column)
        values = [node.value for node in comparison.values]
        if name == "date":
            values = [self._day(node) for node in comparison.values]
        has_text = any(isinstance(value, str) for value in values)
        if not comparison.names_levels:
            if has_text:
                raise InputError(
                    f"{self._subject} compares {quoted(comparison.column.name)} with a date, but that is not the "
                    "record's date. Use the column date."
                )
            numbers = self._numbers(comparison.column)
            return _blank_with(_ORDERS[comparison.operator](numbers, values[0]), numbers)
        if has_text or self._holds_labels(name):
            is_among = self._among(name, values)
        else:
            numbers = self._numbers(comparison.column)
            is_among = _blank_with(np.isin(numbers, values), numbers)
        return is_among if comparison.operator == "==" else _not(is_among)

    def _among(self, name: str, values: list[float | str]) -> Floats:
        levels = self._records.levels(name)
        chosen = np.zeros(len(levels), bool)
        for value in values:
            matches = matching_levels(levels, value)
            if not matches.any():
                self.warnings.append(f"{self._subject} names {name} = {quoted(value)}, which no record has.")
            chosen |= matches
        return np.append(chosen, np.nan)[self._records.codes(name)]

    def _day(self, node: Value) -> float:
        try:
            return float(
                (date.fromisoformat(node.value if isinstance(node.value, str) else "") - date(1970, 1, 1)).days
            )
        except ValueError:
            raise InputError(
                f"{self._subject} compares the date with {quoted(node.value)}, at character {node.start + 1}, which is "
                'not a date. Write it as in "2005-06-30".'
            ) from None


def _same_labels(first: pd.Series, second: pd.Series) -> Floats:
    numbering: dict[str, int] = {}

    def numbered(column: pd.Series) -> Floats:
        labels = as_text(column).cat
        numbers = [numbering.setdefault(level_key(label(level)), len(numbering)) for level in labels.categories]
        return np.append(numbers, np.nan)[labels.codes.to_numpy()]

    return _OPERATIONS["=="](numbered(first), numbered(second))


def _as_in_file(dataset: Dataset, lon: Floats) -> Floats:
    """Return longitudes from 0 to 360 if the logbook writes them so, and otherwise from -180 to 180."""
    given = as_numbers(dataset.table.frame[dataset.roles["lon"]])
    is_past_180 = (given > 180) & (given <= 360)
    if is_past_180.sum() > (dataset.records.numbers("lon") < 0).sum() / 2:
        return np.where(lon < 0, lon + 360, lon)
    return np.where(lon > 180, lon - 360, lon)
