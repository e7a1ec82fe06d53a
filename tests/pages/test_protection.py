"""No planted secret reaches the screen, or a table's download."""

import pandas as pd
import pytest

from cpue_core import Recipe
from cpue_core.export.tables import confidential_csv
from pages.shared import display
from tests.confidentiality.planted import leaks, planted, planted_file, planted_recipe
from tests.pages.test_pages import as_file, every_tab, labelled, rerun, show, start


def on_screen(app):
    """All that the browser is sent, less the tab's own storage of the recipe."""
    elements = [
        element for element in app.main if not hasattr(element, "children") and "cpue_storage" not in str(element.proto)
    ]
    frames = [element.value for element in (*app.dataframe, *app.table)]
    return b"".join(
        [*(str(element.proto).encode() for element in elements), *(confidential_csv(pd.DataFrame(f)) for f in frames)]
    )


@pytest.mark.usefixtures("no_neighbours")
def test_no_page_or_table_has_a_secret_until_the_switch_is_off(monkeypatch):
    found, download = [], display.download

    def watched(label, name, content, **options):
        if name.endswith((".csv", ".toml")) and not name.startswith("CONFIDENTIAL_"):
            found.extend(leaks(name, content() if callable(content) else content))
        download(label, name, content, **options)

    monkeypatch.setattr(display, "download", watched)
    app, space = start(planted_file())
    space.use(planted_recipe())
    for page, tab in every_tab(app):
        found += leaks(f"{page}: {tab}", on_screen(app))
    assert found == []
    labelled(show(app, "filters").toggle, "Protect confidentiality").set_value(False)
    assert leaks("filters", on_screen(rerun(app, "filters")))
    assert not space.recipe.export.confidential


def test_the_page_asks_for_the_vessel_and_says_what_a_download_hides():
    app, space = start(as_file(planted().rename(columns={"vessel": "kapal"})))
    labelled(app.selectbox, "Which column identifies the vessel?", partly=True).set_value("kapal")
    rerun(app, "data")
    assert (space.recipe.columns.vessel, "vessel" in space.recipe.model.covariates) == ("kapal", True)
    assert "“flag” (1 of 3 levels)" in show(app, "export").info[0].value
    labelled(app.number_input, "Fewest vessels").set_value(5)
    assert "“flag” (2 of 3 levels)" in rerun(app, "export").info[0].value
    assert Recipe.from_toml(space.recipe.to_toml()).export.min_vessels == 5
    labelled(app.multiselect, "Columns that name places").set_value(["landed"])
    rerun(app, "export")
    assert space.recipe.export.places == ("landed",)
