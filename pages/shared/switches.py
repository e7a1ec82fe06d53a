"""The model's switches: every term on offer, in order. A term keeps its place and its tuning while it is off."""

from collections.abc import Sequence
from contextlib import suppress

from cpue_core.errors import InputError
from cpue_core.recipe.model import Term
from cpue_core.starter import spare_terms
from pages.shared.workspace import Workspace


def switch_list(space: Workspace) -> list[Term]:
    active, data = list(space.recipe.model.terms), space.data()
    switches = space.switches
    if [term for term in switches if term in active] != active:
        used = [set(term.covariates) for term in active]
        switches = active + [term for term in switches if set(term.covariates) not in used]
    with suppress(InputError):
        known = {*data.selection.records.names, *(["targeting"] if space.recipe.targeting else [])}
        switches = [term for term in switches if term in active or set(term.covariates) <= known]
        spare = data.remember("spare terms", (data.selection_key, tuple(data.species)), lambda: spare_terms(data))
        for term in spare + [Term(kind="factor", column="targeting")] * ("targeting" in known):
            if all(set(term.covariates) != set(other.covariates) for other in switches):
                switches.insert(_place(switches, term), term)
    space.switches = switches
    return switches


def _place(switches: Sequence[Term], term: Term) -> int:
    """The papers' order: time and other covariates, position, targeting, interactions, then random effects."""

    def rank(term: Term) -> int:
        return {"spatial": 1, "interaction": 3, "random": 4}.get(term.kind, 2 * (term.column == "targeting"))

    return next((position for position, other in enumerate(switches) if rank(other) > rank(term)), len(switches))


def _apply(space: Workspace, switches: list[Term], active: Sequence[Term]) -> None:
    space.set(("model", "terms"), [term for term in switches if term in active])
    space.switches = switches


def set_active(space: Workspace, active: Sequence[Term]) -> None:
    _apply(space, switch_list(space), active)


def set_switch(space: Workspace, term: Term, on: bool) -> None:
    if on and not space.recipe.model.family.startswith("delta") and term.only:
        replace_term(space, term, term := term.changed(only=None))
    set_active(space, [other for other in space.recipe.model.terms if other != term] + [term] * on)


def add_term(space: Workspace, term: Term) -> None:
    """It takes the place of any switched-off term on the same columns."""
    active = space.recipe.model.terms
    switches = [t for t in switch_list(space) if t in active or set(t.covariates) != set(term.covariates)]
    switches.insert(_place(switches, term), term)
    _apply(space, switches, [*active, term])


def replace_term(space: Workspace, old: Term, new: Term) -> None:
    active = [new if term == old else term for term in space.recipe.model.terms]
    _apply(
        space,
        [
            new if term == old else term
            for term in switch_list(space)
            if term != new or term in space.recipe.model.terms
        ],
        active,
    )


def move_term(space: Workspace, term: Term, step: int) -> None:
    """Past the next term that is on."""
    active, switches = space.recipe.model.terms, list(switch_list(space))
    position = switches.index(active[active.index(term) + step])
    switches.remove(term)
    switches.insert(position, term)
    _apply(space, switches, active)


def set_time_step(space: Workspace, step: str) -> None:
    """Year-quarter takes over the season, so month and quarter terms are switched off."""
    old = space.recipe.model.time_step

    def retimed(term: Term) -> Term:
        names = tuple(step if name == old else name for name in term.names)
        if term.kind == "random" and "vessel" in names:
            return term
        return term.changed(
            **{"columns": names} if term.columns else {"column": names[0]}, by=step if term.by == old else term.by
        )

    returning = space.seasonal if step == "year" else []
    terms = space.recipe.model.terms
    space.seasonal = [term for term in terms if step != "year" and {"month", "quarter"} & set(term.covariates)]
    switches = [term if term in (*returning, *space.seasonal) else retimed(term) for term in switch_list(space)]
    active = [retimed(term) for term in terms if term not in space.seasonal]
    _apply(space, list(dict.fromkeys(switches)), [*active, *returning])
