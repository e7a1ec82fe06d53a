"""What was read and how, and the values to look at."""

import pandas as pd
import streamlit as st

from cpue_core.export.tables import to_csv
from cpue_core.logbook import quality
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.steps import step
from cpue_core.support.text import count_of, label, listing
from pages.shared import display
from pages.shared.widgets import action, plain
from pages.shared.workspace import Workspace


@step("dataset", keep=1)
def problems_of(data: Preparation) -> list[quality.Problem]:
    return quality.find_problems(data.dataset)


def quality_panel(space: Workspace) -> None:
    data = space.data()
    read = [f"{name}: {count_of(rows, 'row')} of {how}." for name, rows, how in data.table.described]
    st.markdown("\n".join(f"- {plain(line)}" for line in [*read, *data.table.notes, *data.dataset.notes]))
    dataset, problems = data.dataset, problems_of(data)
    if variants := quality.spelling_variants(dataset):
        pairs = listing(f"“{old}” and “{new}”" for old, new in variants.items())
        st.warning(plain(f"{count_of(len(variants), 'vessel name')} may be another spelled differently: {pairs}."))
        merged = {old: variants.get(new, new) for old, new in space.recipe.reading.vessel_names.items()} | variants
        action("Merge them", space.set, ("reading", "vessel_names"), merged)
    if not problems:
        st.success("No missing, unreadable, impossible, outlying or repeated values were found.")
        return
    display.table("Values to look at", "data_quality", quality.problem_table(dataset, problems), wrap=True)
    display.download(
        "The rows concerned (confidential)",
        "CONFIDENTIAL_problem_rows.csv",
        lambda: to_csv(quality.problem_rows(dataset, problems)),
    )


def first_rows(space: Workspace) -> None:
    if space.protected:
        st.info("To see single records, switch off **Protect confidentiality** at the top of the page.")
        return
    head = space.data().table.frame.head(100)
    st.dataframe(
        pd.DataFrame({h: ["" if pd.isna(v) else label(v) for v in c] for h, c in head.items()}), hide_index=True
    )
