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
        trials = Trials(data)
        rule = mean_year_rule(data)
    except InputError:
        return Recommendation(recipe)
    if rule and rule not in recipe.derived:
        recipe = recipe.changed(derived=(*recipe.derived, rule))
    progress(0.0, "Fitting season, position, vessels and trips")
    first = trials.of(recipe)
    if first is None:
        return Recommendation(recipe)
    builder = _Builder(Preparation(logbook, recipe), trials, first)
    progress(0.15, "Trying the recorded gear")
    builder.add_catchability()
    progress(0.3, "Looking for fishing tactics")
    builder.add_targeting()
    progress(0.7, "Looking for a seasonal migration")
    builder.add_migration()
    if rule:
        progress(0.9, "Comparing later vessels with earlier ones")
        builder.add_later_vessels(Term(kind="linear", column=rule.name))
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
    """The recipe so far, applied to the logbook as `data`, and its `trial`."""

    data: Preparation
    trials: Trials
    trial: Trial
    added: list[str] = field(default_factory=list)
    not_added: list[str] = field(default_factory=list)
    # The term for a migration as it was tried, and as it is to be used.
    migration: tuple[Term, Term] | None = None

    @property
    def recipe(self) -> Recipe:
        return self.data.given

    def _use(self, recipe: Recipe) -> None:
        self.data = Preparation(self.data.logbook, recipe)

    def _tried(self, term: Term) -> tuple[Trial, float]:
        """Return the trial with one more term, and the term's p-value, which is 1 if that model cannot be used."""
        trial = self.trials.of(with_term(self.recipe, term))
        if trial and len(trial.table) >= len(self.trial.table):
            with suppress(InputError, np.linalg.LinAlgError):
                return trial, trial.p_value(term)
        return self.trial, 1.0

    def _adopt(self, term: Term, trial: Trial, note: str) -> None:
        self._use(with_term(self.recipe, term))
        self.trial = trial
        self.added.append(note)

    def add_catchability(self) -> None:
        for term in catchability_terms(self.data, self.trial):
            trial, p_value = self._tried(term)
            if p_value < SIGNIFICANT and trial.change_from(self.trial) >= NOTICEABLE:
                self._adopt(term, trial, f"The model has {term.title}, which affects catches and moves the index.")
                if not term.traits.numeric:
                    self._average_if_unusual(term.names[0])

    def _average_if_unusual(self, name: str) -> None:
        """Average over a factor whose commonest level hardly catches the species, and so would set a false level."""
        catches = self.trial.fitter.catches
        codes = catches.records.codes(name)
        if catches.rate[codes == np.bincount(codes).argmax()].mean() < POOR_LEVEL * catches.rate.mean():
            self._average_over(name, "records")

    def _average_over(self, name: str, weights: str | None = None) -> None:
        """Average the index over a column's levels, unless that would take too many predictions."""
        index = self.recipe.index
        records = self.data.sample.catches.records
        averaged = (*index.average_over, name)
        rows = len(self.trial.table) * prod(len(records.levels(column)) for column in averaged)
        if any(term.map_axes for term in self.recipe.model.terms):
            rows *= len(combine([records.numbers(axis) // index.cell_size for axis in ("lon", "lat")])[1])
        if rows <= MOST_AVERAGED_ROWS and name not in (*index.at, *index.average_over):
            changes = {("index", "average_over"): averaged, ("index", "level_weights", name): weights}
            self._use(self.recipe.with_values(changes))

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
        searched = Preparation(self.data.logbook, self.recipe.changed(targeting=settings))
        try:
            mixture = searched.mixture
        except InputError as error:
            self.not_added.append(f"The model has no targeting. {error}")
            return
        assert mixture is not None
        finding = f"The catches of {len(settings.species)} species show {count_of(mixture.tactics, 'tactic')}"
        if mixture.tactics == 1:
            self.not_added.append(f"{finding}, so the model has no targeting.")
            return
        self.data = searched
        if not mixture.has_trade_off:
            self.not_added.append(NO_TRADE_OFF)
            return
        trial, p_value = self._tried(MIXTURE_TARGETING)
        if p_value < SIGNIFICANT and trial.slope(MIXTURE_TARGETING) > 0:
            self._adopt(MIXTURE_TARGETING, trial, f"{finding}, and the model allows for them. {HABITAT_CAUTION}")
        else:
            self.not_added.append(f"{finding}, but they add nothing to the model of {self.recipe.model.species}.")

    def add_migration(self) -> None:
        """Try position by season. The trials have a small basis, which is much quicker than the one that is used."""
        small, full = seasonal_term(self.data, small=True), seasonal_term(self.data)
        if small is None or full is None:
            return
        trial, p_value = self._tried(small)
        if p_value < SEASONAL_P:
            self.migration = small, full
            self._adopt(small, trial, f"The best grounds change with the season, so the model has {full.title}.")

    def widen_migration(self) -> None:
        """Give that term its full basis, if the model still gives an index."""
        if self.migration is None:
            return
        small, full = self.migration
        terms = [full if term == small else term for term in self.recipe.model.terms]
        wider = self.recipe.with_value(("model", "terms"), terms)
        if self.trials.of(wider, like=self.trial):
            self._use(wider)

    def average_over_seasons(self) -> None:
        """Average over the seasons, so that the density is that of the whole year and not of its busiest month."""
        for name in ("month", "quarter"):
            if name in self.recipe.model.covariates:
                self._average_over(name)

    def add_later_vessels(self, term: Term) -> None:
        """Try each vessel's mean year as a straight line."""
        if term.names[0] in self.recipe.model.covariates:
            return
        trial, p_value = self._tried(term)
        if p_value < GAIN_P and trial.slope(term) > 0:
            self._adopt(term, trial, f"Later vessels catch more than earlier ones, so the model has {term.title}.")
        elif p_value < LOSS_P:
            self._adopt(term, trial, f"Later vessels catch less than earlier ones, so the model has {term.title}.")
