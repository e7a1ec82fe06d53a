"""What was read and how, and the values to look at."""

import pandas as pd
import streamlit as st

from cpue_core.confidentiality.keys import whole_fleet
from cpue_core.export.tables import confidential_csv
from cpue_core.logbook import quality
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.stages import Identified
from cpue_core.support.text import count_of, label, listing
from pages.shared import display
from pages.shared.widgets import action, plain
from pages.shared.workspace import Workspace


@remembered(keep=1)
def problems_of(identified: Identified) -> list[quality.Problem]:
    return quality.find_problems(identified.dataset)


def quality_panel(space: Workspace) -> None:
    data = space.data()
    read = [f"{name}: {count_of(rows, 'row')} of {how}." for name, rows, how in data.table.described]
    display.bullets([*read, *data.table.notes, *data.dataset.notes])
    dataset = data.dataset
    problems = problems_of(data.identified)
    if variants := quality.spelling_variants(dataset):
        pairs = listing(f"“{old}” and “{new}”" for old, new in variants.items())
        st.warning(plain(f"{count_of(len(variants), 'vessel name')} may be another spelled differently: {pairs}."))
        merged = {old: variants.get(new, new) for old, new in space.recipe.reading.vessel_names.items()} | variants
        action("Merge them", space.set, ("reading", "vessel_names"), merged)
    if not problems:
        st.success("No missing, unreadable, impossible, outlying or repeated values were found.")
        return
    display.table("Values to look at", "data_quality", whole_fleet(quality.problem_table(dataset, problems)), wrap=True)
    display.download(
        "The rows concerned (confidential)",
        "CONFIDENTIAL_problem_rows.csv",
        lambda: confidential_csv(quality.problem_rows(dataset, problems)),
    )


def first_rows(space: Workspace) -> None:
    if space.protected:
        st.info("To see single records, switch off **Protect confidentiality** at the top of the page.")
        return
    head = space.data().table.frame.head(100)
    st.dataframe(head.astype(object).map(lambda value: "" if pd.isna(value) else label(value)), hide_index=True)
