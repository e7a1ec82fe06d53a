"""The current recipe over several species, fleets or regions."""

import streamlit as st

from cpue_core.advice.terms.spare_terms import spare_terms
from cpue_core.comparisons.several import MOST_SERIES, several_indices
from cpue_core.export.bundle import to_zip
from cpue_core.export.supplements import Supplement, series_supplement
from cpue_core.reading.species import species_title
from cpue_core.support.progress import Progress
from cpue_core.update.fingerprint import level_columns
from pages.shared import display
from pages.shared.widgets import bound, choice, on_request, plain
from pages.shared.workspace import Workspace


def _change(space: Workspace, **changes: object) -> None:
    settings = (dict(space.recipe.several) if space.recipe.several else {}) | changes
    space.change(several=settings if any(settings.values()) else None)


def several(space: Workspace) -> None:
    run, settings = space.run(), space.recipe.several
    records = run.sample.catches.records
    factors = [term.column for term in spare_terms(run.data) if term.column and term.traits.levelled]
    columns = [
        name
        for name in dict.fromkeys([*filter(None, [run.recipe.index.regions]), *level_columns(run), *factors])
        if name not in ("vessel", "month", "quarter")
        and (name not in records or 1 < len(records.levels(name)) <= MOST_SERIES)
    ]
    left, right = st.columns([1, 3], gap="large")
    with left:
        chosen = list(settings.species) if settings else []
        bound(
            st.multiselect,
            "Species",
            "several species",
            chosen,
            lambda species: _change(space, species=species),
            options=list(dict.fromkeys([*run.data.species, *chosen])),
            format_func=species_title,
            wrap=True,
            placeholder="The model's own",
            help="Each species is fitted with the current filters, family and terms.",
        )
        choice(
            "Fleets or regions",
            "several by",
            settings.by if settings else None,
            {None: "All records together"} | {name: name for name in columns},
            lambda by: _change(space, by=by),
            help="Each level has its own fit. The regions under Index settings come from one fit instead.",
        )
        found = settings and on_request(
            "Fit each index",
            "several",
            (space.recipe, space.grid),
            lambda progress: _fitted(space, progress),
            type="primary",
        )
        if found:
            exact = space.exact_run()
            display.download(
                "All the files (zip)",
                f"{display.secrecy_mark()}indices.zip",
                lambda: to_zip(found.files(exact())),
                type="primary",
                help="The zip file has the indices, their figure, and the files for JABBA, Stock Synthesis and SPiCT.",
            )
    with right:
        if not found:
            st.info("Choose several species, or a column of fleets or regions, to run this recipe on each.")
            return
        display.exhibits(found.exhibits)
        display.notes(found.text)
        if cautions := [*found.warnings, *found.assessment_notes]:
            with st.expander(f"Cautions and notes ({len(cautions)})", icon=":material/warning:"):
                st.markdown("\n".join(f"- {plain(text)}" for text in cautions))


def _fitted(space: Workspace, progress: Progress) -> Supplement:
    run = space.exact_run()()
    return series_supplement(run, several_indices(run, progress))
