"""An effort that a formula computes. It joins the table before the roles are settled, as if the file had it."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from cpue_core.logbook.dataset import Dataset
from cpue_core.logbook.derived import derive
from cpue_core.logbook.lineage import sources_of, written_sources
from cpue_core.reading.roles.catch import CatchCertainty
from cpue_core.reading.roles.effort_headers import effort_header
from cpue_core.reading.table import Table
from cpue_core.recipe.computed import Formula
from cpue_core.recipe.data import Derived
from cpue_core.recipe.document import Recipe
from cpue_core.support.errors import InputError
from cpue_core.support.text import quoted


def rules_for_effort(recipe: Recipe) -> tuple[Derived, ...]:
    """Return the derived columns that must be made before the effort is known. The last is the effort's formula."""
    for position, rule in enumerate(recipe.derived):
        if isinstance(rule, Formula) and rule.name == recipe.columns.effort:
            sources = written_sources(recipe.derived[: position + 1], rule.name)
            return (*(earlier for earlier in recipe.derived[:position] if earlier.name in sources), rule)
    return ()


def with_computed_effort(table: Table, rules: Sequence[Derived], identify: Callable[[Table], Dataset]) -> Table:
    """Return the table with the column that the last of the rules makes. `identify` gives every role but the effort."""
    if not rules:
        return table
    name = rules[-1].name
    dataset = without_effort_as_catch(identify(table), rules)
    if "effort" in sources_of(dataset, rules, name):
        raise InputError(
            f"{quoted(name)} is the effort, so it cannot be made from the effort. "
            "In the place of “effort”, write the header of the column in the file, such as hooks."
        )
    made = {rule.name for rule in rules}
    named = Recipe(derived=tuple(rules)).renamed(lambda column: column if column in made else dataset.column(column))
    effort = derive(dataset, named.derived).numbers(name)
    return replace(table.copy(), frame=table.frame.assign(**{name: effort}))


def without_effort_as_catch(dataset: Dataset, rules: Sequence[Derived]) -> Dataset:
    """Return the dataset without the catches that were only guessed, and that the effort is computed from.

    The raw effort has no role once a formula has taken its place, and its values can look like those of a catch.
    """
    if not rules:
        return dataset
    sources = sources_of(dataset, rules, rules[-1].name)
    catch = {
        header: certainty
        for header, certainty in dataset.recognised.catch.items()
        if dataset.names[header] not in sources or (certainty >= CatchCertainty.POOLED and not effort_header(header))
    }
    return replace(dataset, recognised=replace(dataset.recognised, catch=catch))
