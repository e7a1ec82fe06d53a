"""What one recipe's protection needs to know: its rule, and the columns that it has to code."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from cpue_core.confidentiality.codebook import Codebook
from cpue_core.confidentiality.formulas import named_in_formulas
from cpue_core.confidentiality.gate import Gate
from cpue_core.confidentiality.labels import (
    NEVER_CODED,
    could_name_vessels,
    is_attribute,
    named_in_filters,
    reveals_vessels,
    text_labels,
)
from cpue_core.confidentiality.redaction import redacted_filter
from cpue_core.confidentiality.rule import Rule
from cpue_core.index.standardize import Standardized
from cpue_core.index.terms import factor_columns
from cpue_core.logbook.dataset import missing_column
from cpue_core.logbook.records import Records
from cpue_core.logbook.selection import Selection, Step
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.filters import WITHHELD, Filter, Quantile
from cpue_core.recipe.roll_up import MERGED_VESSELS
from cpue_core.recipe.spatial import FromFile
from cpue_core.support.errors import InputError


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
        for name in recipe.export.places:
            if name not in records and all(name != derived.name for derived in recipe.derived):
                raise missing_column(name, "export.places", records.names)
        if rule.max_share and MERGED_VESSELS in records:
            raise InputError(
                "The roll-up combines records of several vessels, so no vessel's share can be checked against "
                "export.max_vessel_share. Add vessel to roll_up.by, or remove that limit."
            )
        if "vessel" not in records and recipe.columns.vessel == "":
            return cls(rule, (), ())
        terms = [term for term in recipe.model.terms if all(n in records or n in NEVER_CODED for n in term.names)]
        numbers = {name for term in terms if term.traits.numeric for name in term.names}
        factors = {*factor_columns(terms, records), recipe.index.regions} - numbers
        labels = factors.union(text_labels(records))
        filtered = {*named_in_filters(recipe, records), *named_in_formulas(recipe, records)}
        names = [name for name in records.names if name in labels | filtered and name not in NEVER_CODED]
        if "vessel" not in records:
            names = [name for name in names if could_name_vessels(recipe, records, name)]
        coded = tuple(name for name in names if name in labels)
        return cls(rule, coded, tuple(name for name in names if name in filtered))


def coded_selection(selection: Selection, filters: Sequence[Filter], book: Codebook, names: Sequence[str]) -> Selection:
    """Code a selection. The filters have run on the real values, so protection does not change which records pass."""

    def shown(step: Step) -> Step:
        rule = next((rule for rule in filters if step.description.endswith(rule.describe())), None)
        if rule is None:
            return step
        if isinstance(rule, Quantile) and (rule.column in names or reveals_vessels(whole, rule.column)):
            step = replace(step, findings=())  # a quantile is the position or the number of one or two vessels
        description = step.description.removesuffix(rule.describe()) + redacted_filter(rule, book).describe()
        return replace(step, description=description)

    whole = selection.records.whole()
    steps = tuple(map(shown, selection.steps))
    return replace(selection, records=book.applied(selection.records, names), steps=steps)


def held_attributes(result: Standardized, gate: Gate) -> list[str]:
    """Return the vessels' own numbers at which the index is predicted."""
    names = result.reference["covariate"] if gate.rule else ()
    return [name for name in names if is_attribute(gate.basis().records, name)]


def shared_recipe(recipe: Recipe, gate: Gate) -> Recipe:
    """Return the recipe without a reference value that is one vessel's own number, or a vessel's name in a file's."""
    if gate.rule is None:
        return recipe
    records = gate.basis().records
    at = recipe.index.at
    withheld = {name: WITHHELD for name in at if is_attribute(records, name) and at[name] in records.levels(name)}
    shared = recipe.changed(
        lookups=[rule.changed(file=gate.text(rule.file)) for rule in recipe.lookups],
        derived=[
            rule.changed(file=gate.text(rule.file)) if isinstance(rule, FromFile) else rule for rule in recipe.derived
        ],
        index=recipe.index.changed(at=at | withheld),
    )
    return recipe if shared == recipe else shared.changed(redacted=True)


def shown_result(result: Standardized, gate: Gate) -> Standardized:
    """Return a result without the reference values that are one vessel's, and without a name in that of the grid."""
    if gate.rule is None:
        return result
    names = held_attributes(result, gate)
    statement = gate.text(result.statement)
    table = result.reference
    for name in names:
        statement = re.sub(rf"(?<={re.escape(name)} = )[-+\d.,e]*\d", "a withheld value", statement)
    values = table["value"].astype(object).mask(table["covariate"].isin(names), "withheld")
    return replace(result, statement=statement, reference=table.assign(value=values))
