"""Codes in place of vessel names. The data and the recipe are both recoded, so no later step can leak a name."""

import hashlib
from dataclasses import replace

import numpy as np
import pandas as pd

from cpue_core.logbook.dataset import Dataset
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.filters import Levels
from cpue_core.support.arrays import distinct_per_group
from cpue_core.support.text import label
from cpue_core.support.values import as_text, is_text, matching_levels

Codebook = dict[str, dict[str, str]]


def codebook(dataset: Dataset) -> Codebook:
    """Name to code, for the vessel column and for any other text that singles vessels out, such as a call sign."""
    records = dataset.records
    if "vessel" not in records:
        return {}
    vessel = records.codes("vessel")
    book = {"vessel": _codes(dataset, "vessel", "Vessel")}
    for name in records.names:
        if (
            name not in ("vessel", "flag")
            and is_text(records[name])
            and len(records.levels(name)) <= 3 * len(book["vessel"])
        ):
            codes = records.codes(name)
            known = (codes >= 0) & (vessel >= 0)
            owners = distinct_per_group(codes[known], vessel[known]) if known.any() else np.zeros(0)
            if (owners == 1).sum() >= max(2, 0.8 * len(owners), len(book["vessel"]) / 2):
                book[name] = _codes(dataset, name, "Code")
    return book


def _codes(dataset: Dataset, name: str, prefix: str) -> dict[str, str]:
    codes, names = dataset.records.codes(name), dataset.records.levels(name)
    # Shuffled by a seed that takes the logbook itself to know: a public vessel list does not give the order.
    seed = hashlib.sha256(np.bincount(codes + 1).astype("<i8").tobytes() + "".join(names).encode()).digest()
    numbers = np.random.default_rng(list(seed)).permutation(len(names)) + 1
    return {old: f"{prefix} {number:0{len(str(len(names)))}d}" for old, number in zip(names, numbers, strict=True)}


def coded_dataset(dataset: Dataset, book: Codebook) -> Dataset:
    columns: dict[str, pd.Series] = {
        name: as_text(dataset.records[name]).cat.remove_unused_categories().cat.rename_categories(codes)
        for name, codes in book.items()
    }
    return replace(dataset, records=dataset.records.with_columns(columns))


def coded_recipe(recipe: Recipe, book: Codebook) -> Recipe:
    def code(column: str, value: str | float) -> str | float:
        if column not in book or value in book[column].values():
            return value
        found = matching_levels(book[column], label(value))
        return list(book[column].values())[found.argmax()] if found.any() else "(name withheld)"

    filters = [
        rule.changed(values=[code(rule.column, value) for value in rule.values]) if isinstance(rule, Levels) else rule
        for rule in recipe.filters
    ]
    index = recipe.index.changed(at={column: code(column, value) for column, value in recipe.index.at.items()})
    weights = {
        column: {str(code(column, level)): weight for level, weight in rule.items()} if isinstance(rule, dict) else rule
        for column, rule in index.level_weights.items()
    }
    index = index.changed(level_weights=weights)
    return recipe.changed(filters=filters, index=index, reading=recipe.reading.changed(vessel_names={}))
