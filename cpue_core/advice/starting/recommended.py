"""The recommended model: the papers' plain model, and each further term that the records call for.

These rules are scored by the error of the trend in simulated fisheries (docs/validation.md).
"""

from contextlib import suppress
from dataclasses import dataclass, field
from math import prod

import numpy as np

from cpue_core.advice.starting.candidates import catchability_terms, mean_year_rule, seasonal_term
from cpue_core.advice.starting.survey import sampling_of
from cpue_core.advice.starting.targeting import usual_targeting
from cpue_core.advice.starting.targeting_summary import HABITAT_CAUTION
from cpue_core.advice.starting.trials import Trial, Trials
from cpue_core.advice.terms.dependence import with_dependence
from cpue_core.advice.terms.switches import MIXTURE_TARGETING, with_term
from cpue_core.gam.linalg import one_thread
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.preparation import Preparation, without_outputs
from cpue_core.reading.logbook import Logbook
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.model import Term
from cpue_core.support.arrays import combine
from cpue_core.support.errors import InputError
from cpue_core.support.progress import Progress, unwatched
from cpue_core.support.text import count_of

SIGNIFICANT = 0.01
NOTICEABLE = 0.02  # a change in the scaled index
SEASONAL_P = 0.001
# Later vessels are seldom worse, so less evidence is asked for a gain in fishing power than for a loss.
GAIN_P, LOSS_P = 0.05, 0.01
POOR_LEVEL = 0.3  # of the mean rate
MOST_AVERAGED_ROWS = 2_000_000
NO_TRADE_OFF = (
    "The catches fall into groups, but no species gains where another loses. Such groups may be habitat and not "
    "tactics, so the model does not use them."
)


@dataclass(frozen=True)
class Recommendation:
    """The notes say what was `added` and why, and why targeting was `not_added`."""

    recipe: Recipe
    added: tuple[str, ...] = ()
    not_added: tuple[str, ...] = ()


@one_thread()
def recommend(logbook: Logbook, recipe: Recipe, progress: Progress = unwatched) -> Recommendation:
    """Add to a recipe what its records call for. A recipe that gives no index yet gets only the random effects."""
    data = Preparation(logbook, recipe)
    recipe = with_dependence(data, recipe)
    try:
        trials, rule = Trials(data), mean_year_rule(data)
    except InputError:
        return Recommendation(recipe)
    if rule and rule not in recipe.derived:
        recipe = recipe.changed(derived=(*recipe.derived, rule))
    progress(0.0, "Fitting season, position, vessels and trips")
    if (first := trials.of(recipe)) is None:
        return Recommendation(recipe)
    builder = _Builder(logbook, trials, recipe, first)
    progress(0.15, "Trying the recorded gear")
    builder.add_catchability()
    progress(0.3, "Looking for fishing tactics")
    builder.add_targeting()
    progress(0.7, "Looking for a seasonal migration")
    builder.add_migration()
    if rule:
        progress(0.9, "Comparing later vessels with earlier ones")
        builder.add_turnover(Term(kind="linear", column=rule.name))
    builder.widen_migration()
    builder.average_over_seasons()
    return Recommendation(builder.recipe, tuple(builder.added), tuple(builder.not_added))


def recommended_recipe(logbook: Logbook, recipe: Recipe) -> Recipe:
    """Return the recipe that `recommend` makes. It is remembered, whatever the export settings."""
    recommended = _remembered_recommendation(logbook, without_outputs(recipe, confidential=False)).recipe
    return recommended.changed(export=recipe.export, several=recipe.several)


_remembered_recommendation = remembered(recommend)


@dataclass
class _Builder:
    """The recipe so far, and its trial."""

    logbook: Logbook
    trials: Trials
    recipe: Recipe
    trial: Trial
    added: list[str] = field(default_factory=list)
    not_added: list[str] = field(default_factory=list)
    # The term for a migration as it was tried, and as it is to be used.
    migration: tuple[Term, Term] | None = None

    @property
    def data(self) -> Preparation:
        return Preparation(self.logbook, self.recipe)

    def _tried(self, term: Term) -> tuple[Trial, float] | None:
        """The trial with one more term, and that term's p-value. None if it gives no index, or loses a time step."""
        trial = self.trials.of(with_term(self.recipe, term))
        if trial is None or len(trial.table) < len(self.trial.table):
            return None
        with suppress(InputError, np.linalg.LinAlgError):
            return trial, trial.p_value(term)
        return None

    def _adopt(self, term: Term, trial: Trial, note: str) -> None:
        self.recipe = with_term(self.recipe, term)
        self.trial = trial
        self.added.append(note)

    def add_catchability(self) -> None:
        for term in catchability_terms(self.data, self.trial):
            if tried := self._tried(term):
                trial, p_value = tried
                if p_value < SIGNIFICANT and trial.change_from(self.trial) >= NOTICEABLE:
                    self._adopt(term, trial, f"The model has {term.title}, which affects catches and moves the index.")
                    self._average_if_unusual(term)

    def _average_if_unusual(self, term: Term) -> None:
        """Average over a factor whose commonest level hardly catches the species, and so would set a false level."""
        catches, name = self.trial.fitter.catches, term.names[0]
        if term.traits.numeric:
            return
        codes = catches.records.codes(name)
        if catches.rate[codes == np.bincount(codes).argmax()].mean() < POOR_LEVEL * catches.rate.mean():
            self._average_over(name, "records")

    def _average_over(self, name: str, weights: str | None = None) -> None:
        """Average the index over a column's levels, unless that would take too many predictions."""
        index, records = self.recipe.index, self.data.sample.catches.records
        rows = len(self.trial.table) * prod(len(records.levels(own)) for own in (*index.average_over, name))
        if any(term.map_axes for term in self.recipe.model.terms):
            rows *= len(combine([records.numbers(axis) // index.cell_size for axis in ("lon", "lat")])[1])
        if rows <= MOST_AVERAGED_ROWS and name not in (*index.at, *index.average_over):
            changes: dict[tuple[str, ...], object] = {
                ("index", "average_over"): (*index.average_over, name),
                ("index", "level_weights", name): weights,
            }
            self.recipe = self.recipe.with_values(changes)

    def add_targeting(self) -> None:
        if self.recipe.model.has_targeting:
            return
        try:
            settings = usual_targeting(self.data, "mixture")
        except InputError:
            return
        if sampling_of(self.data)[0] == "survey":
            self.not_added.append("The model has no targeting, because the records are taken for a research survey's.")
            return
        searched = self.recipe.changed(targeting=settings)
        try:
            mixture = Preparation(self.logbook, searched).mixture
        except InputError as error:
            self.not_added.append(f"The model has no targeting. {error}")
            return
        assert mixture is not None
        found = f"The catches of {len(settings.species)} species show {count_of(mixture.tactics, 'tactic')}"
        if mixture.tactics == 1:
            self.not_added.append(f"{found}, so the model has no targeting.")
            return
        self.recipe = searched
        if not mixture.has_trade_off:
            self.not_added.append(NO_TRADE_OFF)
            return
        tried = self._tried(MIXTURE_TARGETING)
        if tried and tried[1] < SIGNIFICANT and tried[0].slope(MIXTURE_TARGETING) > 0:
            self._adopt(MIXTURE_TARGETING, tried[0], f"{found}, and the model allows for them. {HABITAT_CAUTION}")
        else:
            self.not_added.append(f"{found}, but they add nothing to the model of {self.recipe.model.species}.")

    def add_migration(self) -> None:
        """The trials have a small basis, which is much quicker to fit than the one that is used."""
        small, full = seasonal_term(self.data, small=True), seasonal_term(self.data)
        if small and full and (tried := self._tried(small)) and tried[1] < SEASONAL_P:
            self.migration = small, full
            self._adopt(small, tried[0], f"The best grounds change with the season, so the model has {full.title}.")

    def widen_migration(self) -> None:
        """Give that term its full basis, if the model still gives an index."""
        if self.migration is None:
            return
        small, full = self.migration
        terms = [full if term == small else term for term in self.recipe.model.terms]
        wider = self.recipe.with_value(("model", "terms"), terms)
        if self.trials.of(wider, like=self.trial):
            self.recipe = wider

    def average_over_seasons(self) -> None:
        """The mean density is that of the whole year, and not of its busiest month."""
        for name in ("month", "quarter"):
            if name in self.recipe.model.covariates:
                self._average_over(name)

    def add_turnover(self, term: Term) -> None:
        if term.names[0] in self.recipe.model.covariates or not (tried := self._tried(term)):
            return
        trial, p_value = tried
        is_gain = trial.slope(term) > 0
        if p_value < (GAIN_P if is_gain else LOSS_P):
            more = "more" if is_gain else "less"
            self._adopt(term, trial, f"Later vessels catch {more} than earlier ones, so the model has {term.title}.")
