"""A sensible first recipe for a logbook."""

import numpy as np

from cpue_core.logbook.records import Records
from cpue_core.logbook.summaries import has_positions, natural_cell_size
from cpue_core.pipeline.dependence import group_count, with_dependence
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.steps import step
from cpue_core.reading.logbook import Input, Logbook
from cpue_core.reading.roles.recognise import effort_kind
from cpue_core.reading.species import is_in_numbers, species_of
from cpue_core.recipe.data import Sum, Targeting
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.model import Model, Term
from cpue_core.recipe.term_kinds import Cyclic, Spatial
from cpue_core.support.arrays import seeded_subset
from cpue_core.support.errors import InputError, Question
from cpue_core.support.text import listing
from cpue_core.support.values import is_whole


def starting_recipe(logbook: Logbook | Input, base: Recipe | None = None) -> Recipe:
    """The columns as recognised, and a model that suits the data.

    `base` gives what is already settled: how to read the files, columns, filters and the species.
    """
    data = Preparation(logbook if isinstance(logbook, Logbook) else Logbook(logbook), base or Recipe())
    data.selection.require_records()
    records, recipe = data.selection.records, data.recipe
    if not data.species:
        raise InputError(
            "No column was recognised as a catch. Set columns.catch to one or more of "
            f"{listing(data.table.frame.columns, 30)}."
        )
    species = recipe.model.species or _best_recorded(data)
    model = Model(species=species, effort_unit=_effort_unit(data), terms=usual_terms(records))
    size = natural_cell_size(records) if has_positions(records) else 1
    start = recipe.changed(
        columns=recipe.columns.changed(catch=tuple(data.dataset.catch_columns) or None),
        model=model.with_family(suited_family(data, species)[0]),
        index=recipe.index.changed(cell_size=size),
    )
    return with_dependence(data, start)


@step("selection", keep=32)
def suited_family(data: Preparation, species: str) -> tuple[str, str]:
    """The family for a catch column, and a line on why."""
    try:
        catch = data.selection.catch(species)
    except Question:
        catch = np.nan_to_num(data.selection.records.numbers(species))
    catch = catch[catch >= 0]
    zeros = float((catch == 0).mean()) if len(catch) else 0.0
    share = "no zeros" if not zeros else "under 1% zeros" if zeros < 0.01 else f"{zeros:.0%} zeros"
    if is_whole(catch) and is_in_numbers(species, data.selection.records[species]):
        return (
            "negative-binomial",
            f"Negative binomial suits {species}: it counts fish ({share}), and counts are usually overdispersed.",
        )
    if zeros:
        return "tweedie", f"Tweedie suits {species}: it is a continuous amount with {share}."
    return "gamma", f"Gamma suits {species}: it is a continuous amount with no zeros."


def usual_terms(records: Records) -> tuple[Term, ...]:
    """Year, season, position and vessel, as far as the records can carry them without being lost."""
    records = records.take(seeded_subset(len(records), 100_000))

    def distinct(*names: str) -> int:
        return group_count(records, names)

    terms = [Term(kind="factor", column="year")]
    if distinct("month") >= 5:
        terms.append(Term(kind="cyclic", column="month", k=min(Cyclic.default_k, len(records.levels("month")))))
    elif distinct("quarter") > 1 and distinct("year", "quarter") >= 1.5 * distinct("year"):
        terms.append(Term(kind="factor", column="quarter"))
    if (k := min(Spatial.default_k, distinct("lon", "lat") // 2, len(records) // 10)) >= 5:
        terms.append(Term(kind="spatial", columns=("lon", "lat"), k=k))
    if 2 < distinct("vessel") <= len(records) / 2:
        terms.append(Term(kind="random", column="vessel"))
    return tuple(terms)


def usual_targeting(data: Preparation, method: str) -> Targeting:
    """Every species that is caught and has the modelled one's unit; for a ratio, the two largest."""
    records = data.selection.records.take(seeded_subset(len(data.selection.records), 100_000))
    sums = [rule for rule in data.recipe.derived if isinstance(rule, Sum)]
    parts = {name for rule in sums for name in rule.columns}
    totals = {n: np.nansum(records.numbers(n)) for n in data.species if n in records and n not in parts}
    by_unit: dict[str | None, list[str]] = {species_of(data.recipe.model.species).unit: []}
    for name in (name for name, total in totals.items() if total > 0):
        by_unit.setdefault(species_of(name).unit, []).append(name)
    species = next((names for names in by_unit.values() if len(names) >= 2), None)
    if species is None:
        raise InputError(
            "Tactics need catches of two or more species in one unit. Check the catch columns on the Data page."
        )
    largest = sorted(species, key=lambda name: -totals[name])[:2]
    return Targeting.from_dict({"method": method, "species": largest if method == "ratio" else species})


def _best_recorded(data: Preparation) -> str:
    """The first species that is caught about as often as any."""
    records = data.selection.records.take(seeded_subset(len(data.selection.records), 100_000))
    caught = {name: (records.numbers(name) > 0).mean() for name in data.species}
    return next(name for name, share in caught.items() if share >= 0.8 * max(caught.values()))


def _effort_unit(data: Preparation) -> int:
    if "effort" not in data.dataset.roles:
        return 1
    in_hooks = effort_kind(data.dataset.roles["effort"]) in ("hooks", "effort")
    return 1000 if in_hooks and np.median(data.selection.records.numbers("effort")) >= 100 else 1
