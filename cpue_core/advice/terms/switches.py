"""The model's switches: every term on offer, in order. A term keeps its place and its tuning while it is off."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from cpue_core.advice.terms.spare_terms import spare_terms
from cpue_core.index.terms import is_dependence_term
from cpue_core.pipeline.preparation import Preparation
from cpue_core.recipe.data import TACTIC, TARGETING_COLUMNS, TARGETING_EFFECT, Targeting
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.model import Term
from cpue_core.support.errors import InputError

TARGETING = Term(kind="factor", column=TACTIC)
MIXTURE_TARGETING = Term(kind="linear", column=TARGETING_EFFECT)
_TARGETING_RANK = 2  # after position and before interactions, as in the papers


@dataclass(frozen=True)
class Switches:
    """`terms` are all on offer and `active` those that are on. Year-quarter switched off the `seasonal` ones."""

    terms: tuple[Term, ...] = ()
    active: tuple[Term, ...] = ()
    seasonal: tuple[Term, ...] = ()

    def following(self, data: Preparation) -> "Switches":
        """Brought up to date with the recipe, and with the columns that the logbook has."""
        active, terms = data.given.model.terms, list(self.terms)
        if tuple(term for term in terms if term in active) != active:
            off, terms = [term for term in terms if not _has_columns_of(active, term)], list(active)
            for term in off:
                terms.insert(_place(terms, term), term)
        with suppress(InputError):  # the page that the fault concerns shows it
            known, spare = set(data.selection.records.names), list(spare_terms(data))
            if data.given.targeting:
                known.update(data.given.targeting_columns)
                spare.append(targeting_term(data.given.targeting))
            terms = [
                term
                for term in terms
                if term in active or (set(term.covariates) <= known and not is_dependence_term(term))
            ]
            for term in spare:
                if not _has_columns_of(terms, term):
                    terms.insert(_place(terms, term), term)
        return replace(self, terms=tuple(terms), active=active)

    def with_active(self, active: Sequence[Term]) -> "Switches":
        return replace(self, active=tuple(term for term in self.terms if term in active))

    def toggled(self, term: Term, on: bool, delta: bool) -> "Switches":
        """A term that was tuned to one part of a delta model comes back whole in any other model."""
        if not on:
            return self.with_active([other for other in self.active if other != term])
        usable = term if delta else term.changed(only=None)
        switches = self if usable == term else self.replaced(term, usable)
        return switches.with_active([*switches.active, usable])

    def added(self, term: Term) -> "Switches":
        """It takes the place of any switched-off term on the same columns."""
        terms = [other for other in self.terms if other in self.active or not _has_columns_of([other], term)]
        terms.insert(_place(terms, term), term)
        return replace(self, terms=tuple(terms)).with_active([*self.active, term])

    def replaced(self, old: Term, new: Term) -> "Switches":
        terms = [new if term == old else term for term in self.terms if term != new or term in self.active]
        return replace(self, terms=tuple(terms)).with_active([new if term == old else term for term in self.active])

    def moved(self, term: Term, step: int) -> "Switches":
        """Past the next term that is on."""
        terms = list(self.terms)
        position = terms.index(self.active[self.active.index(term) + step])
        terms.remove(term)
        terms.insert(position, term)
        return replace(self, terms=tuple(terms)).with_active(self.active)

    def with_time_step(self, old: str, step: str) -> "Switches":
        """Year-quarter describes the season itself, so month and quarter terms are off until year comes back."""
        returning: tuple[Term, ...] = self.seasonal
        seasonal: tuple[Term, ...] = ()
        if step != "year":
            returning, seasonal = (), tuple(t for t in self.active if {"month", "quarter"} & set(t.covariates))
        terms = [term if term in (*returning, *seasonal) else _retimed(term, old, step) for term in self.terms]
        active = [_retimed(term, old, step) for term in self.active if term not in seasonal]
        return Switches(tuple(dict.fromkeys(terms)), (), seasonal).with_active([*active, *returning])


def targeting_term(settings: Targeting) -> Term:
    """The term by which a method's tactics enter the model."""
    return MIXTURE_TARGETING if settings.is_mixture else TARGETING


def with_term(recipe: Recipe, term: Term) -> Recipe:
    """With one more term, in the papers' order."""
    terms = recipe.model.terms
    return recipe.changed(model=recipe.model.changed(terms=Switches(terms, terms).added(term).active))


def without_targeting(recipe: Recipe) -> Recipe:
    """With no method of targeting, and nothing that needs one."""
    terms = [term for term in recipe.model.terms if set(TARGETING_COLUMNS).isdisjoint(term.covariates)]
    at = {name: value for name, value in recipe.index.at.items() if name not in TARGETING_COLUMNS}
    return recipe.changed(targeting=None, model=recipe.model.changed(terms=terms), index=recipe.index.changed(at=at))


def _has_columns_of(terms: Iterable[Term], term: Term) -> bool:
    return any(set(other.covariates) == set(term.covariates) for other in terms)


def _place(terms: Sequence[Term], term: Term) -> int:
    """The papers' order: time and other covariates, position, targeting, interactions, then random effects."""

    def rank(term: Term) -> int:
        return term.traits.rank or (_TARGETING_RANK if term.column in TARGETING_COLUMNS else 0)

    return next((position for position, other in enumerate(terms) if rank(other) > rank(term)), len(terms))


def _retimed(term: Term, old: str, step: str) -> Term:
    if term.traits.random and "vessel" in term.names:
        return term
    names = tuple(step if name == old else name for name in term.names)
    columns = {"columns": names} if term.columns else {"column": names[0]}
    return term.changed(**columns, by=step if term.by == old else term.by)
