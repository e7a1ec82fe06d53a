"""The `targeting` column: groups of records, numbered and named for the species that is modelled."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_core.logbook.derived import check_one_unit
from cpue_core.logbook.selection import Selection
from cpue_core.logbook.summaries import Catches, year_by_level
from cpue_core.recipe.data import Targeting
from cpue_core.support.arrays import Floats, Ints, Mask, seeded_subset
from cpue_core.support.errors import InputError
from cpue_core.support.text import listing, quoted
from cpue_core.targeting.methods import METHODS, Components, Grouping
from cpue_core.targeting.mixture.result import MixtureResult

MOST_PLOTTED = 3_000


@dataclass(frozen=True)
class Clusters:
    """The grouping of the records whose catches are all `known`. It does not depend on the model."""

    settings: Targeting
    known: Mask
    grouping: Grouping
    components: Components
    mean_shares: Floats
    plotted: Ints
    plotted_scores: Floats


@dataclass(frozen=True)
class Tactics:
    """`column` has a tactic for each record, 1 being that with the highest mean rate."""

    clusters: Clusters
    column: Floats
    composition: pd.DataFrame
    scores: pd.DataFrame

    @property
    def names(self) -> dict[int, str]:
        rows = zip(self.composition["tactic"], self.composition["main_catch"], strict=True)
        return {tactic: f"{tactic}: {main}" for tactic, main in rows}


def shares_by_year(catches: Catches) -> pd.DataFrame:
    counts = year_by_level(catches, "targeting").rename(columns=int)
    return counts.div(counts.sum(axis=1), axis=0)


def cluster(selection: Selection, settings: Targeting, mixture: MixtureResult | None = None) -> Clusters:
    """By the settings' method, or from the `mixture` that was fitted for them. That takes an unknown catch too."""
    selection.require_records()
    check_one_unit(settings.species, "their proportions would mean nothing")
    shares = np.column_stack([selection.catch(name, "targeting.species") for name in settings.species])
    if mixture:
        shares = np.fmax(shares, 0)
    known = shares.min(axis=1) >= 0
    shares = shares if known.all() else shares[known]
    total = shares.sum(axis=1, keepdims=True)
    np.divide(shares, total, out=shares, where=total > 0)
    if len(shares) < 3 or not np.ptp(shares, axis=0).any():
        raise InputError(
            f"The proportions of {listing(map(quoted, settings.species))} do not vary among the records, so there "
            "are no tactics to find. Choose other species, or relax the filters."
        )
    components = Components.of(shares)
    if mixture:
        grouping = Grouping(mixture.labels, mixture.rule)
    else:
        grouping = METHODS[settings.method](shares, selection.records.take(known), settings.clusters, components)
    sizes = np.maximum(np.bincount(grouping.labels), 1)
    means = np.column_stack([np.bincount(grouping.labels, column) / sizes for column in shares.T])
    plotted = seeded_subset(len(shares), MOST_PLOTTED)
    return Clusters(settings, known, grouping, components, means, plotted, components.scores(shares[plotted], 2))


def number_tactics(clusters: Clusters, rate: Floats) -> Tactics:
    """Number the groups by the mean catch rate of the modelled species, and name each for its main catch."""
    labels = clusters.grouping.labels
    species = clusters.settings.species
    rate = rate[clusters.known]
    rated = rate >= 0
    sizes = np.bincount(labels)
    means = np.bincount(labels[rated], rate[rated], len(sizes)) / np.maximum(np.bincount(labels, rated), 1)
    order = np.array([group for group in np.argsort(-means, kind="stable") if sizes[group]])
    number = np.zeros(len(sizes))
    number[order] = np.arange(1, len(order) + 1)
    column = np.full(len(clusters.known), np.nan)
    column[clusters.known] = number[labels]

    def main_catch(group: int) -> str:
        if clusters.grouping.ranges:
            return f"ratio {clusters.grouping.ranges[group]}"
        shares = clusters.mean_shares[group]
        main = [species[i] for i in np.argsort(-shares)[:2] if shares[i] > 0 and shares[i] >= shares.max() / 2]
        return " + ".join(main) or "no catch"

    composition = pd.DataFrame({
        "tactic": np.arange(1, len(order) + 1),
        "main_catch": [main_catch(group) for group in order],
        "records": sizes[order],
        "nominal": means[order],
        **{f"share of {name}": clusters.mean_shares[order, i] for i, name in enumerate(species)},
    })  # fmt: skip
    scores = pd.DataFrame(clusters.plotted_scores, columns=["pc1", "pc2"])
    scores["tactic"] = number[labels[clusters.plotted]]
    return Tactics(clusters, column, composition, scores)


def catch_by_year(selection: Selection, species: Sequence[str], use: Mask | slice = slice(None)) -> pd.DataFrame:
    """Each species' share of each year's total. Missing and negative catches are left out."""
    catches = pd.DataFrame({name: np.fmax(selection.catch(name)[use], 0) for name in species})
    totals = catches.groupby(selection.records.numbers("year")[use]).sum()
    return totals.div(totals.sum(axis=1), axis=0)


def ratio_by_year(selection: Selection, clusters: Clusters) -> pd.Series:
    """A / (A + B), from each year's total catches."""
    return catch_by_year(selection, clusters.settings.species, clusters.known).iloc[:, 0]
