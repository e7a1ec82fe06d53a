import streamlit as st

from cpue_core.advice.starting.targeting import usual_targeting
from cpue_core.advice.starting.targeting_summary import WITH, WITHOUT, mixture_finding, with_and_without
from cpue_core.confidentiality.keys import whole_fleet
from cpue_core.descriptions.species_names import SpeciesNames
from cpue_core.figures import targeting
from cpue_core.figures.chart import reworded
from cpue_core.figures.index import overlay_chart
from cpue_core.index.change import trend
from cpue_core.logbook.summaries import has_positions, natural_cell_size
from cpue_core.pipeline.preparation import Preparation
from cpue_core.support.errors import InputError
from pages.panels.targeting.targeting_controls import method_offer, targeting_controls
from pages.shared import display
from pages.shared.frame import next_step, page
from pages.shared.widgets import cells, guarded, plain
from pages.shared.workspace import Workspace


def effect_on_index(space: Workspace) -> None:
    indices = with_and_without(space.run())
    display.figure(overlay_chart("The index with and without targeting", indices), "tactics_index", 300)
    display.notes(
        f"The change over the series is {trend(indices[WITH]):+z.0%} with targeting, and "
        f"{trend(indices[WITHOUT]):+z.0%} without it."
    )


def results(space: Workspace) -> None:
    data = space.data()
    if finding := mixture_finding(data):
        st.info(plain(finding))
    if len(data.tactics.composition) == 1:
        display.figure(targeting.number_chart(data), "tactics_number", 320)
        return
    # The tactics are drawn first, since the index takes further fits.
    above = st.container()
    show_tactics(data)
    with above, guarded("targeting and the index"):
        effect_on_index(space)


def show_tactics(data: Preparation) -> None:
    tactics = data.tactics
    settings = tactics.clusters.settings
    rule = tactics.clusters.grouping.rule
    why = f"You asked for {settings.clusters}." if settings.clusters else f"{rule[0].upper()}{rule[1:]}."
    unknown = int((~tactics.clusters.known).sum())
    note = f"{why} Tactic 1 has the highest CPUE of {data.recipe.model.species}."
    if unknown:
        note += f" {unknown:,} records lack a usable catch of one of these species, and have no tactic."
    display.table(
        f"{len(tactics.composition)} tactics, and their mean catch composition",
        "tactics",
        whole_fleet(tactics.composition, note),
    )
    charts = {"number": targeting.number_chart, "components": targeting.cluster_chart, "by_year": targeting.share_chart}
    grid = cells(2)
    for name, chart in charts.items():
        with next(grid):
            display.figure(chart(data), f"tactics_{name}", 320)
    records = data.selection.records
    if has_positions(records):
        with next(grid):
            display.figure(targeting.tactic_map(data, natural_cell_size(records)), "tactics_map", 290, 450)


def opening(space: Workspace) -> None:
    data = space.data()
    try:
        species = usual_targeting(data, "pca-clara").species
    except InputError as error:
        st.info(plain(f"{error} The model does not need targeting, so you can go on to the index."))
        return
    recommendation = space.suggestion.recommendation
    if recommendation and recommendation.not_added:
        st.info(plain(" ".join(recommendation.not_added)))
    chart = targeting.composition_chart(data, species)
    display.figure(reworded(chart, SpeciesNames.of(data)), "catch_composition", 340)
    st.markdown(
        "When a fleet turns from one species to another, its CPUE changes although the stock does not. If these "
        "shares change over the years, group the records into fishing tactics, and add the tactic to the model. "
        "Choose a method:"
    )
    method_offer(space)


with page("Targeting", "This page finds fishing tactics from the composition of the catch.") as space:
    space.settle()
    left, right = st.columns([1, 3], gap="large")
    with left:
        targeting_controls(space)
        next_step("model", "See the index")
    with right, guarded("tactics"), st.spinner("Finding the tactics…", show_time=True):
        if space.recipe.targeting:
            results(space)
        else:
            opening(space)
