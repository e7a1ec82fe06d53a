"""Formulas without the names that they compare a column with."""

from collections.abc import Collection, Iterator

from cpue_core.confidentiality.codebook import Codebook
from cpue_core.confidentiality.labels import NEVER_CODED, is_attribute
from cpue_core.logbook.records import Records
from cpue_core.recipe.computed import Formula
from cpue_core.recipe.data import ROLES, Derived
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.expression import Column, Comparison, Value, with_replaced
from cpue_core.recipe.filters import WITHHELD
from cpue_core.support.text import fold, label


def _comparisons(recipe: Recipe) -> Iterator[Comparison]:
    for rule in recipe.derived:
        if isinstance(rule, Formula):
            yield from rule.comparisons


def _column_of(comparison: Comparison, recipe: Recipe, known: Collection[str]) -> str:
    """Return the name in the records of a compared column, which a formula may give by its header."""
    name = comparison.column.name
    spellings = {fold(name)}
    for pair in recipe.reading.same_columns.items():
        if fold(name) in map(fold, pair):
            spellings.update(map(fold, pair))
    roles = [role for role in ROLES if fold(getattr(recipe.columns, role) or "") in spellings - {""}]
    columns = [column for column in known if fold(column) in spellings]
    # A trip number keeps its header, unlike the columns of the other roles.
    return next(iter([role for role in roles if role != "trip"] or ([name] if name in known else columns)), name)


def named_in_formulas(recipe: Recipe, records: Records | None = None) -> list[str]:
    """Return the columns of which a formula names single values, or a bound that could be one vessel's own number."""
    names = []
    for comparison in _comparisons(recipe):
        name = _column_of(comparison, recipe, records.names if records is not None else ())
        if comparison.names_levels or (records is not None and is_attribute(records, name)):
            names.append(name)
    return names


def _shown(comparison: Comparison, node: Value, recipe: Recipe, book: Codebook) -> str | float:
    name = _column_of(comparison, recipe, book.columns)
    if name in NEVER_CODED:
        return node.value
    if not comparison.names_levels:
        return WITHHELD if name == "vessel" or label(node.value) in book.codes(name) else node.value
    if name in book.columns:
        return book.of(name, node.value)
    return WITHHELD if isinstance(node.value, str) or name == "vessel" else node.value


def redacted_formula(rule: Derived, recipe: Recipe, book: Codebook) -> Derived:
    """Return a formula with codes for names, and any other derived column as it is."""
    if not isinstance(rule, Formula):
        return rule
    replacements: dict[Value | Column, str] = {}
    for comparison in rule.comparisons:
        for node in comparison.values:
            shown = _shown(comparison, node, recipe, book)
            if shown != node.value:
                # A text has no order, so a bound is withheld as if it were a column.
                replacements[node] = f'"{shown}"' if comparison.names_levels else f"`{shown}`"
    return rule.changed(expression=with_replaced(rule.expression, replacements))


def withheld_in_formulas(recipe: Recipe, book: Codebook) -> list[str]:
    """Return the values that the formulas name, and that the codebook has no code for."""
    return [
        label(node.value)
        for comparison in _comparisons(recipe)
        for node in comparison.values
        if comparison.names_levels and _shown(comparison, node, recipe, book) == WITHHELD
    ]
