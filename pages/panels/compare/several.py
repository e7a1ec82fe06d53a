"""The current recipe over several species, fleets or regions."""

from functools import partial

import streamlit as st

from cpue_core.advice.terms.spare_terms import spare_terms
from cpue_core.comparisons.several import MOST_SERIES, several_indices
from cpue_core.export.bundle import to_zip
from cpue_core.export.supplements import Supplement, series_supplement
from cpue_core.pipeline.run import Run
from cpue_core.reading.species import species_title
from cpue_core.support.progress import Progress
from cpue_core.update.fingerprint import level_columns
from pages.shared import display
from pages.shared.widgets import choice, job_result, multichoice
from pages.shared.workspace import Workspace


def _change(space: Workspace, **changes: object) -> None:
    settings = (dict(space.recipe.several) if space.recipe.several else {}) | changes
    space.change(several=settings if any(settings.values()) else None)


def _grouping_columns(run: Run) -> list[str]:
    """Return the columns whose levels could each have an index."""
    records = run.sample.catches.records
    factors = [term.column for term in spare_terms(run.data) if term.traits.levelled]
    return [
        name
        for name in dict.fromkeys([run.recipe.index.regions, *level_columns(run), *factors])
        if name and name not in ("vessel", "month", "quarter")
        if name not in records or 1 < len(records.levels(name)) <= MOST_SERIES
    ]


def several(space: Workspace) -> None:
    run = space.run()
    settings = space.recipe.several
    left, right = st.columns([1, 3], gap="large")
    with left:
        multichoice(
            "Species",
            settings.species if settings else (),
            run.data.species,
            lambda species: _change(space, species=species),
            format_func=species_title,
            wrap=True,
            placeholder="The model's own",
            help="Each species is fitted with the current filters, family and terms.",
        )
        choice(
            "Fleets or regions",
            settings.by if settings else None,
            {None: "All records together"} | {name: name for name in _grouping_columns(run)},
            lambda by: _change(space, by=by),
            help="Each level has its own fit. The regions under Index settings come from one fit instead.",
        )
        fit = partial(_fitted, space)
        supplement = job_result(space.jobs.several, fit, button="Fit each index", type="primary") if settings else None
        if supplement:
            exact = space.exact_run_later()
            display.download(
                "All the files (zip)",
                f"{display.secrecy_mark()}indices.zip",
                lambda: to_zip(supplement.files(exact())),
                type="primary",
                help="The zip file has the indices, their figure, and the files for JABBA, Stock Synthesis and SPiCT.",
            )
    with right:
        if not supplement:
            st.info("Choose several species, or a column of fleets or regions, to run this recipe on each.")
            return
        display.exhibits(supplement.exhibits)
        display.notes(supplement.text)
        if cautions := [*supplement.warnings, *supplement.assessment_notes]:
            with st.expander(f"Cautions and notes ({len(cautions)})", icon=":material/warning:"):
                display.bullets(cautions)


def _fitted(space: Workspace, progress: Progress) -> Supplement:
    run = space.exact_run()
    return series_supplement(run, several_indices(run, progress))
