"""A sensible first recipe for a logbook."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cpue_core.advice.starting.given import given_keys, given_values, with_given_index
from cpue_core.advice.starting.joins import with_likely_joins
from cpue_core.advice.starting.recommended import Recommendation, recommend
from cpue_core.advice.starting.survey import SAMPLING_KEY, sampling_of
from cpue_core.advice.starting.targeting import usual_targeting
from cpue_core.advice.terms.dependence import group_count, with_dependence
from cpue_core.advice.terms.switches import targeting_term, with_term
from cpue_core.logbook.records import Records
from cpue_core.logbook.summaries import has_positions, natural_cell_size
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.stages import Coded
from cpue_core.reading.doubts import Answer, Doubt
from cpue_core.reading.logbook import Input, Logbook
from cpue_core.reading.roles.catch import CatchCertainty
from cpue_core.reading.roles.effort_headers import effort_header
from cpue_core.reading.species import is_in_numbers
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.model import Model, Term
from cpue_core.recipe.term_kinds import Cyclic, Spatial
from cpue_core.support.arrays import seeded_subset
from cpue_core.support.errors import InputError, Question
from cpue_core.support.progress import Progress, unwatched
from cpue_core.support.text import listing, quoted
from cpue_core.support.values import is_whole

SPECIES_KEY = ("model", "species")


@dataclass(frozen=True)
class Start:
    """A starting recipe, and what its keys no longer show: the guesses in doubt, and the columns passed over.

    `given` is the recipe that it was started from.
    """

    recipe: Recipe
    doubts: tuple[Doubt, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    given: Recipe


def starting_recipe(logbook: Logbook | Input, base: Recipe | None = None) -> Recipe:
    """Return a recipe with the columns as recognised, and the model that the records call for.

    Whatever `base` says is kept, and only the rest is filled in. If it lists terms, no term is added.
    """
    logbook = logbook if isinstance(logbook, Logbook) else Logbook(logbook)
    start = start_of(logbook, base or Recipe())
    return completed(logbook, start.recipe, start.given).recipe


def completed(logbook: Logbook, recipe: Recipe, given: Recipe, progress: Progress = unwatched) -> Recommendation:
    """Add the terms that take trial fits, and leave alone what the user has `given`."""
    if "terms" in given_keys(given.model):
        return Recommendation(recipe)
    recommended = recommend(logbook, recipe, progress)
    return replace(recommended, recipe=with_given_index(recommended.recipe, given))


def start_of(logbook: Logbook, given: Recipe) -> Start:
    """Return the reader's decisions and the usual model, which take no fit. `completed` adds the rest."""
    base = with_likely_joins(logbook, given)
    data = Preparation(logbook, base, starting=True)
    meant = data.dataset.species_named(base.model.species) if base.model.species else []
    if len(meant) > 1:
        base = base.with_value(("model", "species"), meant[0])
    if base.reading.blank_vessel is None and _would_lose_a_year(data.dataset.records):
        base = base.with_value(("reading", "blank_vessel"), "unknown")
    if base.reading.stray_positions is None and data.dataset.strays and data.dataset.strays.inland.any():
        base = base.with_value(("reading", "stray_positions"), "doubtful")
    data = Preparation(logbook, base, starting=True)
    data.selection.require_records()
    records = data.selection.records
    recipe = _without_guesses(data)
    if not data.species:
        raise InputError(
            "No column was recognised as a catch. Set columns.catch to one or more of "
            f"{listing(data.table.frame.columns, 30)}."
        )
    choices = meant if len(meant) > 1 else _species_choices(data)
    keys = given_keys(given.model)
    model = _model(data, choices[0], given_values(data.recipe.model, keys))
    recipe = recipe.changed(model=model, index=recipe.index.changed(cell_size=usual_cell_size(records)))
    doubts = list(data.dataset.doubts)
    if len(choices) > 1 or not base.model.species:
        doubts += _species_doubt(data, choices)
    recipe, sampling_doubts = _with_sampling(Preparation(logbook, recipe))
    notes = (*data.layout.notes, *data.dataset.recognised.notes)
    usual = with_dependence(data, recipe)
    if "terms" in keys:
        usual = usual.changed(model=model)
    elif usual.targeting:
        usual = with_term(usual, targeting_term(usual.targeting))
    warnings = tuple(data.dataset.recognised.warnings)
    return Start(with_given_index(usual, given), (*doubts, *sampling_doubts), notes, warnings, given)


def _model(data: Preparation, species: str, given: dict[str, Any]) -> Model:
    """Return the usual model with the `given` keys. If one needs the default family, as a power does, that stays."""
    usual = {"effort_unit": _effort_unit(data), "terms": usual_terms(data.selection.records)}
    settings = usual | given | {"species": species}
    with suppress(InputError):
        return Model.from_dict({"family": suited_family(data, species)[0], **settings})
    return Model.from_dict(settings)


def _without_guesses(data: Preparation) -> Recipe:
    """Return the recipe with a key for every decision of the reader, so that next year's file is read alike."""
    dataset, recipe = data.dataset, data.recipe
    columns: dict[str, Any] = {"catch": tuple(dataset.recognised.catch) or None}
    if dataset.recognised.rates:
        columns["rates"] = tuple(dataset.recognised.rates)
        if "effort" not in dataset.records and all(map(dataset.is_rate, dataset.catch_columns)):
            columns["effort"] = ""
    reading = {doubt.key[1]: doubt.answers[0].value for doubt in dataset.table.doubts} | data.layout.settings()
    reading |= data.given.reading.model_dump(exclude_defaults=True)
    return recipe.changed(reading=recipe.reading.changed(**reading), columns=recipe.columns.changed(**columns))


def _with_sampling(data: Preparation) -> tuple[Recipe, list[Doubt]]:
    """Add the key that says if the records are a survey's, where that decides about targeting and is not plain."""
    sampling, doubt = sampling_of(data)
    if sampling == "survey" or doubt:
        with suppress(InputError):  # with too few species for targeting, it decides nothing
            usual_targeting(data, "mixture")
            return data.given.with_value(SAMPLING_KEY, sampling), [doubt] if doubt else []
    return data.given, []


def _would_lose_a_year(records: Records) -> bool:
    """Whether a vessel term would set most of some year aside, in a logbook that names most of its vessels."""
    if "vessel" not in records:
        return False
    blank = records["vessel"].isna()
    return bool(blank.mean() <= 0.5 and (blank.groupby(records["year"]).mean() > 0.5).any())


def suited_family(data: Preparation, species: str) -> tuple[str, str]:
    """Return the family for a catch column, and a line on why."""
    return _suited_family(data.coded, species)


@remembered(keep=32)
def _suited_family(coded: Coded, species: str) -> tuple[str, str]:
    selection = coded.selection
    try:
        catch = selection.catch(species)
    except Question:
        catch = np.nan_to_num(selection.records.numbers(species))
    catch = catch[catch >= 0]
    zeros = float((catch == 0).mean()) if len(catch) else 0.0
    share = "under 1% zeros" if 0 < zeros < 0.01 else f"{zeros:.0%} zeros"
    if is_whole(catch) and not selection.is_rate(species) and is_in_numbers(species, selection.records[species]):
        why = f"it counts fish ({share if zeros else 'no zeros'}), and counts are usually overdispersed"
        return "negative-binomial", f"Negative binomial suits {species}: {why}."
    if zeros:
        return "tweedie", f"Tweedie suits {species}: it is a continuous amount with {share}."
    return "gamma", f"Gamma suits {species}: it is a continuous amount with no zeros."


def usual_cell_size(records: Records) -> float:
    return natural_cell_size(records) if has_positions(records) else 1


def usual_terms(records: Records) -> tuple[Term, ...]:
    """Return year, season, position and vessel, as far as the records can carry them without being lost."""
    records = records.take(seeded_subset(len(records), 100_000))

    def distinct(*names: str) -> int:
        return group_count(records, names)

    terms = [Term(kind="factor", column="year")]
    if distinct("month") >= 5:
        terms.append(Term(kind="cyclic", column="month", k=min(Cyclic.default_k, len(records.levels("month")))))
    elif distinct("quarter") > 1 and distinct("year", "quarter") >= 1.5 * distinct("year"):
        terms.append(Term(kind="factor", column="quarter"))
    k = min(Spatial.default_k, distinct("lon", "lat") // 2, len(records) // 10)
    if k >= 5:
        terms.append(Term(kind="spatial", columns=("lon", "lat"), k=k))
    if 2 < distinct("vessel") <= len(records) / 2:
        terms.append(Term(kind="random", column="vessel"))
    return tuple(terms)


def _species_choices(data: Preparation) -> list[str]:
    """Return the recipe's species, or else the catch columns: surest first, led by one that is often caught."""
    if data.recipe.model.species:
        return [data.recipe.model.species]
    dataset = data.dataset
    records = data.selection.records.take(seeded_subset(len(data.selection.records), 100_000))
    certainty = {
        dataset.names[header]: max(rank, CatchCertainty.CODED) for header, rank in dataset.recognised.catch.items()
    }
    caught = {name: (records.numbers(name) > 0).mean() for name in data.species}

    def merit(name: str) -> tuple[bool, bool, CatchCertainty]:
        # Without an effort only a rate is a CPUE. With one, the catch itself is modelled better.
        return (
            caught[name] > 0,
            dataset.is_rate(name) == ("effort" not in records),
            certainty.get(name, CatchCertainty.POOLED),
        )

    highest = max(map(merit, data.species))
    best = [name for name in data.species if merit(name) == highest]
    first = next(name for name in best if caught[name] >= 0.8 * max(caught[other] for other in best))
    others = [name for name in data.species if name != first]
    return [first, *sorted(others, key=lambda name: (merit(name), caught[name]), reverse=True)]


def _species_doubt(data: Preparation, choices: list[str]) -> list[Doubt]:
    is_named = data.dataset.recognised.catch.get(choices[0], CatchCertainty.SURE) >= CatchCertainty.POOLED
    if len(choices) == 1 and is_named:
        return []
    records = data.selection.records
    answers = tuple(
        Answer(name, quoted(name), f"in {(records.numbers(name) > 0).mean():.0%} of records") for name in choices
    )
    reason = "" if is_named else "Its header is not that of a known species, so it was judged by its values."
    return [Doubt("Which species should be modelled?", SPECIES_KEY, answers, reason)]


def _effort_unit(data: Preparation) -> int:
    """Return 1,000 for hooks, which are counted in thousands, and otherwise 1."""
    roles = data.dataset.roles
    header = roles.get("effort_multiplier") or roles.get("effort")
    if header is None:
        return 1
    effort = effort_header(header)
    in_hooks = effort is None or effort.kind.name in ("hooks", "effort")
    return 1000 if in_hooks and np.median(data.selection.records.numbers("effort")) >= 100 else 1
