"""Undo, the saved analysis, and the Compare page's long jobs, without a browser."""

import numpy as np
import pandas as pd
import pytest

from cpue_core.reading.logbook import logbook_checksum
from cpue_core.support.progress import giving_way
from cpue_core.update.saved import read_settings
from pages.shared.saving import open_analysis, saved_analysis
from pages.shared.workspace import Workspace
from tests.helpers import SPATIAL, YEAR, recipe, run, term
from tests.pages.test_pages import as_file, labelled, rerun, show, start


def test_undo_and_redo_bring_back_the_grid_and_never_switch_protection_off(sets):
    app, space = start(as_file(sets))
    space.protect(False)
    space.use(recipe(YEAR, SPATIAL))
    rerun(app, "data")
    space.open_grid(as_file(sets[["lon", "lat"]].drop_duplicates(), "cells.csv"))
    space.protect(True)
    labelled(rerun(app, "data").button, "Undo").click()
    rerun(app, "data")
    assert (space.grid, space.recipe.index.grid, space.recipe.export.confidential) == (None, None, True)
    labelled(app.button, "Redo").click()
    assert labelled(rerun(app, "data").button, "Redo").disabled
    assert space.run().grid.name == "cells.csv"


def test_the_browsers_lasting_copy_has_nothing_of_an_earlier_logbook(sets):
    app, space = start(as_file(sets.assign(vessel=sets["vessel"].mask(sets.index < 30, "Secret Star"))))
    space.use(recipe(YEAR, filters=[{"kind": "drop", "column": "vessel", "values": ["Secret Star"]}]))
    labelled(show(app, "compare").button, "Pin this run").click()
    rerun(app, "compare")
    space.use(recipe(YEAR))
    space.open_files([as_file(sets)])
    labelled(rerun(app, "compare").button, "Pin this run").click()
    assert sum("Another logbook" in text.value for text in rerun(app, "compare").markdown) == 1
    space.use(recipe(YEAR, SPATIAL))
    rerun(app, "compare")
    assert "Secret Star" in space.analysis.to_json()
    lasting, later = space.analysis.of_logbook(logbook_checksum(space.logbook)).to_json(), Workspace()
    assert "Secret Star" not in lasting
    later.restore(lasting)
    later.undo()
    assert (list(later.analysis.pins), later.recipe.model.terms) == (["Run 2"], recipe(YEAR).model.terms)


def test_a_saved_analysis_is_restored_and_with_a_longer_logbook_gives_the_bridge(sets):
    last_year = as_file(sets[sets["year"] < 2016])
    app, space = start(last_year)
    space.use(recipe(YEAR, term("factor", "tactic")))
    labelled(show(app, "compare").button, "Pin this run").click()
    labelled(rerun(app, "compare").text_input, "Note on run 1").set_value("Base case")
    rerun(app, "compare")
    space.attachments.earlier_index = dict.fromkeys(
        ("raw", "cpue"), pd.DataFrame({"year": [2011, 2012], "index": [1.0, 2.0]})
    )
    labelled(rerun(app, "compare", "Earlier index").selectbox, "Its index column").set_value("cpue")
    rerun(app, "compare", "Earlier index")
    content = saved_analysis(space).to_json()

    app, other = start()
    open_analysis(other, read_settings(content))
    assert "Upload sets.csv again" in rerun(app, "data").info[0].value
    other.open_files([last_year])
    assert "The analysis is restored" in rerun(app, "data").success[0].value
    assert (other.analysis.pins["Run 1"].note, other.attachments.earlier_column) == ("Base case", "cpue")
    assert list(other.attachments.earlier_index) == ["raw", "cpue"]
    assert (other.recipe.model, other.analysis.history.can_undo) == (space.recipe.model, True)
    other.open_files([as_file(sets)])
    assert "sets.csv has other contents" in show(app, "compare", "Earlier index").warning[0].value
    assert "Added 2016" in app.table[0].value.to_csv()
    assert "The logbook changed" in rerun(app, "compare", "Log of changes").table[0].value.to_csv()


def test_the_envelope_and_several_indices_are_made_on_request(sets):
    app, space = start(as_file(sets))
    space.use(recipe())
    labelled(show(app, "compare", "Every model").multiselect, "Terms to switch on and off").set_value(
        ["tactic", "flag"]
    )
    labelled(rerun(app, "compare", "Every model").button, "Fit all 4 models").click()
    assert any("The index under 4 models" in text.value for text in rerun(app, "compare", "Every model").markdown)
    labelled(rerun(app, "compare", "Several indices").selectbox, "Fleets or regions").set_value("flag")
    labelled(rerun(app, "compare", "Several indices").button, "Fit each index").click()
    assert rerun(app, "compare", "Several indices").table[0].value["Series"].tolist() == sorted(sets["flag"].unique())


def test_a_switch_finds_its_model_fitted_and_a_fit_gives_way(sets, monkeypatch):
    app, space = start(as_file(sets))
    space.use(recipe(YEAR, term("factor", "tactic")))
    show(app, "model")
    ready = space.jobs.neighbours[space.recipe.with_value(("model", "terms"), [YEAR])]
    labelled(app.toggle, "tactic").set_value(False)
    rerun(app, "model")
    rates = (1000 * sets["SWO_kg"] / sets["hooks"]).groupby(sets["year"]).mean()
    assert space.view.shown is ready.result.table
    np.testing.assert_allclose(space.view.shown["index"], rates, rtol=1e-5)

    def moved_on():
        raise KeyboardInterrupt

    with giving_way(moved_on), pytest.raises(KeyboardInterrupt):
        run(sets)
