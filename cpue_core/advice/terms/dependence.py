"""Allowing for trips and vessel-years, whose records are not independent."""

from collections.abc import Sequence

from cpue_core.index.terms import is_dependence_term
from cpue_core.logbook.records import Records
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.stages import Coded
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.model import Term
from cpue_core.support.arrays import group_mean

VESSEL = Term(kind="random", column="vessel")
VESSEL_YEAR = Term(kind="random", columns=("vessel", "year"))
FEWEST_VESSELS = 4  # for robust errors


def dependence_terms(data: Preparation) -> tuple[Term, ...]:
    """Return random vessels, vessel-years and trips, as far as the records can tell each from the one before."""
    return _dependence_terms(data.coded)


@remembered(keep=4)
def _dependence_terms(coded: Coded) -> tuple[Term, ...]:
    records = coded.selection.records
    trip = coded.selection.dataset.trip_column(records)
    terms = []
    coarser = 2
    for term in filter(None, [VESSEL, VESSEL_YEAR, Term(kind="random", column=trip) if trip else None]):
        count = group_count(records, term.names)
        # Groups of one record are not a matter of dependence, and a year's only vessel is the year itself.
        beyond_years = term == VESSEL or count > 1.2 * len(records.levels("year"))
        if 1.1 * coarser < count <= len(records) / 1.5 and beyond_years:
            terms.append(term)
            coarser = count
    return tuple(terms)


def group_count(records: Records, names: Sequence[str]) -> int:
    """Return the number of groups, or zero if a term for them would lose a tenth of the records or most of a year."""
    if any(name not in records or _is_often_blank(records, name) for name in names):
        return 0
    return len(records.groups(names)[1])


def _is_often_blank(records: Records, name: str) -> bool:
    blank = records[name].isna().to_numpy()
    return bool(blank.any() and (blank.mean() > 0.1 or group_mean(records.codes("year"), blank).max() > 0.5))


def lacking_terms(data: Preparation, terms: Sequence[Term]) -> list[Term]:
    """Return the dependence terms that a model has in no form. Fixed vessels serve as well as random ones."""
    present = [term for term in terms if not term.only]
    records = data.selection.records

    def is_same(term: Term, other: Term) -> bool:
        """A random effect of the file's own trip numbers can have the same groups under another name."""
        if set(term.names) == set(other.covariates):
            return True
        groupings = (term.names, other.names, (*term.names, *other.names))
        return other.traits.random and len({group_count(records, names) for names in groupings}) == 1

    return [term for term in dependence_terms(data) if not any(is_same(term, other) for other in present)]


def allows_for_dependence(recipe: Recipe) -> bool:
    return any(map(is_dependence_term, recipe.model.terms))


def with_dependence(data: Preparation, recipe: Recipe) -> Recipe:
    """Add random trips and vessel-years, the mean over them, and errors that are robust if vessels are many."""
    terms = (*recipe.model.terms, *lacking_terms(data, recipe.model.terms))
    index = recipe.index.changed(trips="mean")
    if index.errors != "robust":
        robust = group_count(data.selection.records, ["vessel"]) >= FEWEST_VESSELS
        index = index.changed(errors="robust", cluster="vessel") if robust else index.changed(errors="delta")
    return recipe.changed(model=recipe.model.changed(terms=terms), index=index)


def without_dependence(recipe: Recipe) -> Recipe:
    terms = [term for term in recipe.model.terms if not is_dependence_term(term)]
    index = recipe.index.changed(errors="delta", cluster=None) if recipe.index.errors == "robust" else recipe.index
    return recipe.changed(model=recipe.model.changed(terms=terms), index=index)
