"""How recipes differ: as a table, and in sentences."""

from collections.abc import Iterable, Mapping
from contextlib import suppress

import pandas as pd

from cpue_core.confidentiality.redaction import without_values
from cpue_core.logbook.derived import describe_derived
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.protection import shared_recipe
from cpue_core.reading.logbook import Logbook
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.model import Term
from cpue_core.support.errors import InputError
from cpue_core.support.text import label

_OF_THE_INDEX = ("reading", "columns", "time", "roll_up", "targeting", "model", "index")
_LISTED = {"filter": "the filter", "term": "the term", "derived": "the column", "lookup": "the join of"}


def shown_recipe(logbook: Logbook, recipe: Recipe, protected: bool) -> Recipe:
    """Return a recipe as it may be shown. One that does not suit this logbook loses every level that it names."""
    if not protected:
        return recipe
    with suppress(InputError):
        data = Preparation(logbook, recipe, confidential=True)
        data.sample.selection.require_records()
        return shared_recipe(data.recipe, data.gate)
    return without_values(recipe)


def differences(recipes: Mapping[str, Recipe]) -> pd.DataFrame:
    """Return the settings on which some recipes differ, with a column for each recipe."""
    flat = {name: dict(_settings(recipe, _OF_THE_INDEX)) for name, recipe in recipes.items()}
    keys = dict.fromkeys(key for settings in flat.values() for key in settings)
    rows = []
    for kind, name in keys:
        values = [settings.get((kind, name), "–") for settings in flat.values()]
        if len(set(values)) > 1:
            rows.append([f"{kind}: {name.replace('_', ' ') if kind in _OF_THE_INDEX else name}", *values])
    return pd.DataFrame(rows, columns=["setting", *(f"{name} " for name in flat)])


def changes(before: Recipe, after: Recipe) -> str:
    """Describe each change from one recipe to the other, as a sentence."""
    old, new = (dict(_settings(recipe, (*_OF_THE_INDEX, "export", "several"))) for recipe in (before, after))
    sentences = []
    for key in old | new:
        name = f"{_LISTED[key[0]]} {key[1]}" if key[0] in _LISTED else ".".join(key)
        if key == ("export", "confidential") or old.get(key) == new.get(key):
            continue
        if key not in new:
            sentences.append(f"Removed {name}.")
        elif key in old:
            sentences.append(f"Changed {name} from {old[key]} to {new[key]}.")
        else:
            sentences.append(f"Added {name}." if key[0] in _LISTED else f"Set {name} to {new[key]}.")
    for kind in ("filter", "term"):
        in_both = [key for key in old if key[0] == kind and key in new]
        if in_both != [key for key in new if key in in_both]:
            sentences.append(f"Changed the order of the {kind}s.")
    return " ".join(sentences) or "Changed a value that is not shown."


def _settings(recipe: Recipe, sections: Iterable[str]) -> Iterable[tuple[tuple[str, str], str]]:
    yield from ((("lookup", rule.file), rule.describe().removesuffix(".")) for rule in recipe.lookups)
    yield from ((("filter", rule.describe()), "yes") for rule in recipe.filters)
    terms: dict[str, list[str]] = {}
    for term in recipe.model.terms:
        terms.setdefault(term.title, []).append(_term_text(term))
    yield from ((("term", title), "; ".join(texts)) for title, texts in terms.items())
    yield from ((("derived", rule.name), describe_derived(rule).removesuffix(".")) for rule in recipe.derived)
    for section in sections:
        for key, value in getattr(recipe, section) or ():
            if key != "terms" and value not in (None, {}, ()):
                yield (section, key), _text(value)


def _term_text(term: Term) -> str:
    parts = [f"k = {term.k}"] if term.k else []
    parts += [f"{margin.kind} margin with k = {margin.k}" for margin in term.margins or ()]
    if term.time:
        parts.append(f"time = {term.time}")
    if term.range:
        parts.append(f"range {_text(term.range)}")
    if term.predict is not None:
        parts.append("in the index" if term.predict else "not in the index")
    if term.only:
        parts.append(f"{term.only} only")
    return ", ".join(parts) or "yes"


def _text(value: object) -> str:
    if isinstance(value, Term):
        return value.title
    if isinstance(value, dict):
        return "; ".join(f"{key} = {_text(inner)}" for key, inner in value.items())
    return ", ".join(map(_text, value)) if isinstance(value, tuple) else label(value)
