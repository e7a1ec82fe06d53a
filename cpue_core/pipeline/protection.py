"""What one recipe's protection needs to know: its rule, and the columns that it has to code."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from cpue_core.confidentiality.codebook import Codebook
from cpue_core.confidentiality.gate import Gate
from cpue_core.confidentiality.labels import NEVER_CODED, is_attribute, named_in_filters, text_labels
from cpue_core.confidentiality.redaction import redacted_filter
from cpue_core.confidentiality.rule import Rule
from cpue_core.index.standardize import Standardized
from cpue_core.index.terms import factor_columns
from cpue_core.logbook.records import Records
from cpue_core.logbook.selection import Selection
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.filters import WITHHELD, Filter


def rule_of(recipe: Recipe) -> Rule:
    return Rule(recipe.export.min_vessels, recipe.export.max_vessel_share)


@dataclass(frozen=True)
class Protection:
    """The `coded` columns are coded in the records. The `named` ones have single values in its filters."""

    rule: Rule
    coded: tuple[str, ...]
    named: tuple[str, ...]

    @classmethod
    def of(cls, recipe: Recipe, records: Records) -> "Protection":
        rule = rule_of(recipe)
        if "vessel" not in records and recipe.columns.vessel == "":
            return cls(rule, (), ())
        terms = [term for term in recipe.model.terms if all(n in records or n in NEVER_CODED for n in term.names)]
        levels = {*factor_columns(terms, records), recipe.index.regions}
        numbers = {name for term in terms if term.traits.numeric for name in term.names}
        names = [name for name in records.names if name not in NEVER_CODED]
        texts = text_labels(records)
        coded = tuple(name for name in names if name in texts or name in levels - numbers)
        named = named_in_filters(recipe, records)
        return cls(rule, coded, tuple(name for name in names if name in named))


def coded_selection(selection: Selection, filters: Sequence[Filter], book: Codebook, names: Sequence[str]) -> Selection:
    """The filters have run on the real values, so the records are the same with and without protection."""

    def described(text: str) -> str:
        rule = next((rule for rule in filters if text.endswith(rule.describe())), None)
        return text if rule is None else text.removesuffix(rule.describe()) + redacted_filter(rule, book).describe()

    steps = tuple(replace(step, description=described(step.description)) for step in selection.steps)
    return replace(selection, records=book.applied(selection.records, names), steps=steps)


def held_attributes(result: Standardized, gate: Gate) -> list[str]:
    """The vessels' own numbers at which the index is predicted."""
    names = result.reference["covariate"] if gate.rule else ()
    return [name for name in names if is_attribute(gate.basis().records, name)]


def shared_recipe(recipe: Recipe, gate: Gate) -> Recipe:
    """A reference value that is one vessel's own number is needed to run the recipe, but not to read it."""
    if gate.rule is None:
        return recipe
    records = gate.basis().records
    own = [
        name for name, value in recipe.index.at.items() if is_attribute(records, name) and value in records.levels(name)
    ]
    at = recipe.index.at | dict.fromkeys(own, WITHHELD)
    return recipe.changed(index=recipe.index.changed(at=at), redacted=True) if own else recipe


def shown_result(result: Standardized, gate: Gate) -> Standardized:
    """Without the reference values that are one vessel's, and without a name in that of the grid."""
    if gate.rule is None:
        return result
    names, statement, table = held_attributes(result, gate), gate.text(result.statement), result.reference
    for name in names:
        statement = re.sub(rf"(?<={re.escape(name)} = )[-+\d.,e]*\d", "a withheld value", statement)
    values = table["value"].astype(object).mask(table["covariate"].isin(names), "withheld")
    return replace(result, statement=statement, reference=table.assign(value=values))
