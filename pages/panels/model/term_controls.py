"""Tuning, ordering and adding terms."""

from functools import partial

import streamlit as st

from cpue_core.recipe.data import GridCells
from cpue_core.recipe.model import Term
from cpue_core.recipe.term_kinds import DYNAMICS, KINDS
from cpue_core.recipe.time_steps import TIME_STEPS
from cpue_core.support.errors import InputError
from cpue_core.support.values import is_numeric
from pages.shared.widgets import action, bound, choice, number, plain, submit
from pages.shared.workspace import Workspace


def term_controls(space: Workspace) -> None:
    terms = space.recipe.model.terms
    if terms:
        position = min(space.view.tuned_term, len(terms) - 1)
        titles = {i: f"{i + 1}. {term.title}" for i, term in enumerate(terms)}
        select = partial(setattr, space.view, "tuned_term")
        choice("Term to tune", position, titles, select, help="Terms enter the deviance table in this order.")
        _tune(space, position)
    records = space.data().selection.records
    with st.expander("Add a term"), st.form("add term", border=False):
        names = [name for name in records.names if name not in ("date", space.recipe.model.species)]
        kind = st.selectbox(
            "Kind of term",
            [name for name, kind in KINDS.items() if not kind.field],
            format_func=lambda kind: KINDS[kind].menu,
            help="A random effect of two columns is a random interaction, such as vessel × year.",
        )
        columns = st.multiselect(
            "Columns",
            [*names, *space.recipe.targeting_columns],
            help="Choose one column, or several for an interaction or a tensor product.",
        )
        submit("Add term", partial(_add, space, kind, columns), type="primary")
    if "lon" in records and "lat" in records:
        with st.expander("Let the trend differ between places"):
            st.caption("These are simpler than the space-time field. Each also weights the index by area.")
            action("Add a random time × 5° cell effect", _space_time, space, False, width="stretch")
            action("Add a spatial smooth for each year", _space_time, space, True, width="stretch")


def _tune(space: Workspace, position: int) -> None:
    model = space.recipe.model
    records = space.data().selection.records
    term = model.terms[position]

    def change(**changes: object) -> None:
        space.set_switches(space.switches().replaced(term, term.changed(**changes)))

    def set_kind(kind: str) -> None:
        cycle = None
        if KINDS[kind].periodic and term.column != "month" and term.names[0] in records:
            values = records[term.names[0]]
            cycle = (0.5, 4.5) if term.column == "quarter" else (float(values.min()), float(values.max()))
        change(kind=kind, k=None, range=cycle, predict=None)

    def resize_margin(place: int, k: int) -> None:
        margins = list(term.margins or ())
        margins[place] = margins[place].changed(k=k)
        change(margins=margins)

    def move(step: int) -> None:
        space.set_switches(space.switches().moved(term, step))
        space.view.tuned_term = position + step

    left, right = st.columns(2)
    if term.column:
        numeric = term.column in records and is_numeric(records[term.column])
        with left:
            kinds = {
                name: kind.menu for name, kind in KINDS.items() if kind.one_column and (numeric or not kind.numeric)
            }
            choice(
                "Kind",
                term.kind,
                kinds,
                set_kind,
                help="A factor has a free coefficient for each level. A random effect shrinks the coefficients "
                "towards zero.",
            )
    if term.k:
        hint = "This is the basis size, as in mgcv. It is the upper limit on the flexibility of the smooth."
        with right if term.column else left:
            number(
                "k",
                term.k,
                lambda k: change(k=k),
                min_value=term.traits.smallest_k,
                max_value=term.traits.largest_k,
                step=10 if term.traits.field else 1,
                help="This is the number of knots." if term.traits.field else hint,
            )
    for place, (margin, names) in enumerate(term.margin_columns):
        with (left, right)[place % 2]:
            number(
                plain(f"k of {', '.join(names)}"),
                margin.k,
                partial(resize_margin, place),
                min_value=margin.traits.smallest_k,
                max_value=100,
                help="This is the basis size of one margin. The size of the term is the product of its margins' sizes.",
            )
    if term.traits.field:
        with right:
            hint = (
                "This says how the spatio-temporal field depends on that of the previous time step. Without it, "
                "the model has only the spatial field."
            )
            choice(
                "Change over time",
                term.time,
                DYNAMICS,
                lambda time: change(time=time, by=term.by or model.time_step),
                help=hint,
            )
        if term.by and model.time_step != "year":
            steps = {model.time_step: f"Each {TIME_STEPS[model.time_step].part}", "year": "Each year"}
            choice(
                "It changes",
                term.by,
                steps,
                lambda by: change(by=by),
                help="A field for each year is fitted several times as fast.",
            )
    if term.cycle:
        start, end = map(float, term.cycle)
        hint = "The two ends of the cycle are the same point: 0.5 and 12.5 for months."
        with left:
            number("Cycle starts at", start, lambda new: change(range=(new, end)), step=0.5, help=hint)
        with right:
            number("Cycle ends at", end, lambda new: change(range=(start, new)), step=0.5, help=hint)
    if term.traits.random:
        bound(
            st.toggle,
            "Part of the index",
            term.is_predicted,
            lambda on: change(predict=on),
            help="Switch it on for effects of abundance, such as year × cell. Switch it off for fishing power, "
            "such as vessel × year.",
        )
    if model.traits.delta:
        parts = {None: "Both parts", "presence": "Presence only", "positive": "Positive catches only"}
        choice(
            "Used in",
            term.only,
            parts,
            lambda part: change(only=part),
            help="A delta model has two parts, which need not share every term.",
        )
    with st.container(horizontal=True):
        action("Earlier", move, -1, icon=":material/arrow_upward:", disabled=position == 0)
        action("Later", move, 1, icon=":material/arrow_downward:", disabled=position == len(model.terms) - 1)


def _add(space: Workspace, kind: str, columns: list[str]) -> None:
    if not columns:
        raise InputError("Choose the column that the term is for.")
    named = {"column": columns[0]} if len(columns) == 1 else {"columns": columns}
    space.set_switches(space.switches().added(Term.from_dict({"kind": kind, **named})))


def _space_time(space: Workspace, smooth: bool) -> None:
    recipe = space.recipe
    if smooth:
        term = Term(kind="spatial", columns=("lon", "lat"), by="year", k=12)
    else:
        name = next((rule.name for rule in recipe.derived if isinstance(rule, GridCells) and rule.size == 5), None)
        if name is None:
            name = "5° cell"
            space.change(derived=[*recipe.derived, GridCells(kind="cells", name=name, size=5)])
        term = Term(kind="random", columns=(recipe.model.time_step, name))
    space.set_switches(space.switches().added(term))
    space.set(("index", "method"), "area")
