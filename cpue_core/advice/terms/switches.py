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
_SEASONS = {"month", "quarter"}
_TARGETING_RANK = 2  # after position and before interactions, as in the papers


@dataclass(frozen=True)
class Switches:
    """`terms` are all on offer and `active` those that are on. A shorter time step switched off the `seasonal` ones."""

    terms: tuple[Term, ...] = ()
    active: tuple[Term, ...] = ()
    seasonal: tuple[Term, ...] = ()

    def following(self, data: Preparation) -> "Switches":
        """Bring the switches up to date with the recipe, and with the columns that the logbook has."""
        active = data.given.model.terms
        terms = list(self.terms)
        if tuple(term for term in terms if term in active) != active:
            terms = list(active)
            for term in self.terms:
                if not _has_columns_of(active, term):
                    terms = inserted(terms, term)
        with suppress(InputError):  # the page that the fault concerns shows it
            known = {*data.selection.records.names, *data.given.targeting_columns}
            spare = list(spare_terms(data))
            if data.given.targeting:
                spare.append(targeting_term(data.given.targeting))
            offered = [term for term in terms if set(term.covariates) <= known and not is_dependence_term(term)]
            terms = [term for term in terms if term in active or term in offered]
            for term in spare:
                if not _has_columns_of(terms, term):
                    terms = inserted(terms, term)
        return replace(self, terms=tuple(terms), active=active)

    def with_active(self, active: Sequence[Term]) -> "Switches":
        return replace(self, active=tuple(term for term in self.terms if term in active))

    def toggled(self, term: Term, on: bool, delta: bool) -> "Switches":
        """Switch a term on or off. One that was tuned to one part of a delta model comes back whole in any other."""
        if not on:
            return self.with_active([other for other in self.active if other != term])
        usable = term if delta else term.changed(only=None)
        switches = self if usable == term else self.replaced(term, usable)
        return switches.with_active([*switches.active, usable])

    def added(self, term: Term) -> "Switches":
        """Add a term and switch it on. It takes the place of any switched-off term on the same columns."""
        terms = [other for other in self.terms if other in self.active or not _has_columns_of([other], term)]
        return replace(self, terms=tuple(inserted(terms, term))).with_active([*self.active, term])

    def replaced(self, old: Term, new: Term) -> "Switches":
        terms = [new if term == old else term for term in self.terms if term != new or term in self.active]
        return replace(self, terms=tuple(terms)).with_active([new if term == old else term for term in self.active])

    def moved(self, term: Term, step: int) -> "Switches":
        """Move a term past the next one that is on: down the list for a step of 1, and up for -1."""
        terms = list(self.terms)
        position = terms.index(self.active[self.active.index(term) + step])
        terms.remove(term)
        terms.insert(position, term)
        return replace(self, terms=tuple(terms)).with_active(self.active)

    def with_time_step(self, old: str, step: str) -> "Switches":
        """Change the time step. A shorter one describes the season, so seasonal terms are off until year comes back."""
        is_annual = step == "year"
        returning = self.seasonal if is_annual else ()
        leaving = [term for term in self.active if _SEASONS.intersection(term.covariates)]
        # Those that another short step switched off are still waiting.
        seasonal = () if is_annual else tuple(dict.fromkeys([*self.seasonal, *leaving]))
        terms = [term if term in (*returning, *seasonal) else _retimed(term, old, step) for term in self.terms]
        active = [_retimed(term, old, step) for term in self.active if term not in seasonal]
        return Switches(tuple(dict.fromkeys(terms)), (), seasonal).with_active([*active, *returning])


def targeting_term(settings: Targeting) -> Term:
    """Return the term by which a method's tactics enter the model."""
    return MIXTURE_TARGETING if settings.is_mixture else TARGETING


def with_term(recipe: Recipe, term: Term) -> Recipe:
    """Return the recipe with one more term, in the papers' order."""
    return recipe.changed(model=recipe.model.changed(terms=inserted(recipe.model.terms, term)))


def without_targeting(recipe: Recipe) -> Recipe:
    """Return the recipe with no method of targeting, and nothing that needs one."""
    terms = [term for term in recipe.model.terms if set(TARGETING_COLUMNS).isdisjoint(term.covariates)]
    at = {name: value for name, value in recipe.index.at.items() if name not in TARGETING_COLUMNS}
    return recipe.changed(targeting=None, model=recipe.model.changed(terms=terms), index=recipe.index.changed(at=at))


def _has_columns_of(terms: Iterable[Term], term: Term) -> bool:
    return any(set(other.covariates) == set(term.covariates) for other in terms)


def inserted(terms: Sequence[Term], term: Term) -> list[Term]:
    """Add a term in the papers' order: time and other covariates, position, targeting, interactions, random effects."""

    def rank(term: Term) -> int:
        return term.traits.rank or (_TARGETING_RANK if term.column in TARGETING_COLUMNS else 0)

    place = next((position for position, other in enumerate(terms) if rank(other) > rank(term)), len(terms))
    return [*terms[:place], term, *terms[place:]]


def _retimed(term: Term, old: str, step: str) -> Term:
    if term.traits.random and "vessel" in term.names:
        return term
    names = tuple(step if name == old else name for name in term.names)
    columns = {"columns": names} if term.columns else {"column": names[0]}
    return term.changed(**columns, by=step if term.by == old else term.by)
