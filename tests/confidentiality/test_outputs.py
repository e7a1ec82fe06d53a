"""No planted secret leaves in any output, and protection changes no number."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from cpue_core import Analysis, InputError, Logbook, Recipe, analyse
from cpue_core.cli import app
from cpue_core.confidentiality.gate import UNPROTECTED
from cpue_core.confidentiality.keys import WHOLE_FLEET, KeyedTable, keyed_by
from cpue_core.confidentiality.redaction import without_values
from cpue_core.export import exhibits
from cpue_core.export.bundle import to_zip
from cpue_core.export.disclosure import disclosure
from cpue_core.export.results import result_files
from cpue_core.export.tables import to_csv
from cpue_core.figures.chart import Axis, Chart, Map, Panel, Points
from cpue_core.figures.gated import gated
from cpue_core.pipeline.run import Run
from cpue_core.reading.logbook import source_of
from cpue_core.studies.in_space import shown_centre
from cpue_core.studies.influence import cdi
from tests.confidentiality.planted import FILE, LONE, NAMES, leaks, planted, planted_file, planted_recipe, table
from tests.fields.stocks import SMALL
from tests.helpers import YEAR, cpue_run, recipe, term

pytestmark = pytest.mark.xdist_group("planted")


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("planted")
    (folder / FILE).write_bytes(planted_file()[1])
    (folder / "recipe.toml").write_text(planted_recipe().to_toml(), encoding="utf-8")
    arguments = ["run", folder / "recipe.toml", folder / FILE, "--out", folder / "out", "--bundle", "--key"]
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    files = {
        p.relative_to(folder / "out").as_posix(): p.read_bytes() for p in (folder / "out").rglob("*") if p.is_file()
    }
    return files, done.stderr


def protected(settings, frame=None):
    return Run(Logbook(planted() if frame is None else frame), settings, confidential=True)


def test_no_byte_of_the_bundle_has_a_secret(written):
    bundle = {name: content for name, content in written[0].items() if name.startswith("bundle/")}
    assert len(bundle) > 80
    assert leaks("bundle.zip", to_zip(bundle)) == []
    assert leaks("recipe.toml", written[0]["recipe.toml"]), "the search finds what is there"
    assert bundle["bundle/index.csv"] == written[0]["index.csv"]


def test_the_folder_to_send_has_all_that_is_safe_and_nothing_else(written, tmp_path):
    files = written[0]
    assert all(files[name.replace("bundle/", "to_send/", 1)] == files[name] for name in files if "bundle/" in name)
    filters = [{"kind": "drop", "column": "vessel", "values": ["SKUA"]}]
    export = {"switches": [term("factor", "flag")]}
    settings = recipe(YEAR, term("factor", "landed"), filters=filters, several={"by": "flag"}, export=export)
    assert cpue_run(tmp_path, recipe(), planted(), out="old").exit_code == 0
    assert not (tmp_path / "old" / "to_send").exists()
    done = cpue_run(tmp_path, settings, planted(), "--meeting", "--previous", tmp_path / "old", "--save", "--key")
    out, sent = tmp_path / "out", tmp_path / "out" / "to_send"
    inside = {path.relative_to(sent).as_posix(): path.read_bytes() for path in sent.rglob("*.*")}
    assert leaks("to_send.zip", to_zip(inside)) == []
    assert leaks("recipe.toml", (out / "recipe.toml").read_bytes())
    assert {"index.csv", "recipe.toml", "meeting.html", "bridge.csv", "indices/spict.csv"} <= set(inside)
    beside = {path.name for path in out.iterdir()} - {path.name for path in sent.iterdir()}
    assert beside == {"analysis.json", "confidential", "to_send", "WHAT_TO_SEND.txt"}
    assert "Send only the folder to_send" in done.stderr
    # A later run without protection must not leave that folder looking current.
    done = cpue_run(tmp_path, settings.with_value(("export", "confidential"), False), planted())
    assert all(text in done.stderr for text in ("Protection is off", "to_send/ also holds"))


def test_what_is_not_secret_is_still_shown_and_the_rest_is_listed(written):
    files, said = written
    flags = table(files["bundle/tables/effect_2_factor.csv"])["flag"].tolist()
    assert (flags[:2], flags[2].startswith("Code ")) == (["Japan", "Spain"], True)
    # One vessel fished east of 76°E, and the smallest other region would give that one by subtraction.
    regions = table(files["bundle/tables/regions.csv"])
    assert set(regions["region"]) == {"W of 62°E", "62°E to 68°E", "68°E to 76°E and thinly fished areas"}
    assert all(text in said for text in ("“flag” (1 of 3 levels)", "“licence” (10 of 10 levels)", "cannot be run"))
    assert "tables/effect_8_random: " in files["bundle/notes.txt"].decode()


def test_cell_years_of_few_vessels_are_not_in_the_effects(written):
    shown, sets = table(written[0]["bundle/tables/effect_8_random.csv"]), planted()
    cells = (2.5 + sets["lat"] // 5 * 5).abs().astype(str) + "°S " + (2.5 + sets["lon"] // 5 * 5).astype(str) + "°E"
    vessels = sets.groupby([sets["date"].dt.year, cells])["vessel"].nunique()
    assert len(shown) > 10
    assert vessels[pd.MultiIndex.from_frame(shown[["year", "square"]])].min() >= 3


def test_the_redacted_recipe_is_refused_and_the_key_undoes_it(written):
    text = written[0]["bundle/recipe.toml"].decode()
    shared = Recipe.from_toml(text)
    assert "# This recipe was redacted" in text
    # The first release wrote codes into the recipe without marking it.
    for one in (shared, shared.changed(redacted=False)):
        with pytest.raises(InputError, match="redacted for sharing"):
            analyse(planted_file(), one)
    key = table(written[0]["confidential/CONFIDENTIAL_key_to_codes.csv"]).set_index(["column", "code"])["real_value"]
    assert (key["licence", shared.filters[1].values[0]], key["flag", shared.index.at["flag"]]) == (
        "7700437",
        "Atlantis",
    )
    assert set(key["vessel"]) == {*NAMES, "Sea Gull"}


def test_a_recipe_with_no_secret_is_not_redacted():
    settings = recipe(YEAR, term("factor", "flag"), filters=[{"kind": "drop", "column": "flag", "values": ["spain"]}])
    run = protected(settings)
    assert analyse(planted(), run.recipe).index.equals(run.result.table)


def test_a_level_is_judged_among_the_records_that_pass_the_filters():
    kept = {"kind": "keep", "column": "vessel", "values": NAMES[3:]}
    run = protected(recipe(YEAR, term("factor", "flag"), filters=[kept]))
    assert set(run.gate.book.codes("flag")) == {"Atlantis", "Spain"}


def test_with_an_unrecognised_vessel_its_names_are_coded_and_the_notice_is_true():
    frame, settings = planted().rename(columns={"vessel": "kapal"}), recipe(YEAR, term("factor", "kapal"))
    run = protected(settings, frame)
    assert [leak for item in result_files(run).items() for leak in leaks(*item)] == []
    assert "No column was recognised as the vessel" in disclosure(run)[0]
    assert "nothing is coded" in disclosure(protected(settings.with_value(("columns", "vessel"), ""), frame))[0]


def test_a_thin_year_stays_in_the_index_and_is_pointed_out():
    sets = planted()
    run = protected(recipe(), sets[(sets["date"].dt.year > 2010) | sets["vessel"].isin(NAMES[:2])])
    assert len(run.gate.release(KeyedTable(run.result.table, WHOLE_FLEET)).rows) == 6
    assert "shown also for 2010, with fewer than 3 vessels" in " ".join(disclosure(run))


def test_a_grid_has_the_same_codes_as_the_logbook():
    def zoned(rows):
        return rows.assign(ground=(rows["lon"] > 65).astype(int) + (rows["lon"] > 76))

    grid = zoned(pd.concat([SMALL.grid(), pd.DataFrame([{"lon": 77.5, "lat": -31.5, "area": 1e4}])]))
    settings, source = recipe(YEAR, term("factor", "ground")), ("grid.csv", grid.to_csv(index=False).encode())
    run = Run(Logbook(zoned(planted())), settings, confidential=True, grid=source_of(source))
    assert list(run.gate.book.codes("ground")) == ["2"]
    assert run.result.table.equals(analyse(zoned(planted()), settings, source).index)


def test_a_new_exhibit_that_wrongly_declares_no_key_is_still_safe():
    run, sets = protected(recipe()), planted()
    cells = sets.assign(lon=sets["lon"] // 1 + 0.5, lat=sets["lat"] // 1 + 0.5, value=1.0)
    tables = [
        sets.groupby("licence", as_index=False)["SWO_kg"].sum(),
        sets.groupby(["lon", "lat"], as_index=False)["SWO_kg"].sum(),
        pd.DataFrame({"remark": ["The best was Seagull."], "SKUA": [1]}),
    ]
    assert LONE["lon"] in tables[1]["lon"].tolist()
    for one in tables:
        assert leaks("new", to_csv(KeyedTable(one, WHOLE_FLEET), run.gate)) == []
    panel = Panel([Points([0], [1], "FULMAR")], Axis(labels=["GANNET"]), Axis(), "PUFFIN")
    assert leaks("new", repr(gated(Chart("PETREL", [panel], WHOLE_FLEET, note="SKUA"), run.gate)).encode()) == []
    for marks, size in ((cells, 1.0), (sets.assign(value=1.0), None)):
        figure = Map("Cells", marks[["lon", "lat", "value"]].drop_duplicates(), "", size)
        assert leaks("new", gated(figure, run.gate).marks.to_csv().encode()) == []


def test_a_chart_of_places_is_refused_unless_it_is_drawn_from_a_released_table():
    run = protected(recipe(derived=[{"kind": "cells", "name": "cell", "size": 1}]))
    with pytest.raises(InputError, match="has places with fewer than 3 vessels"):
        gated(Chart("By cell", [], keyed_by("cell")), run.gate)
    unprotected = UNPROTECTED.release(KeyedTable(pd.DataFrame({"cell": ["77.5"]}), keyed_by("cell")))
    with pytest.raises(RuntimeError, match="released under another rule"):
        to_csv(unprotected, run.gate)


def test_halves_of_a_small_fleet_are_not_shown():
    run = protected(recipe(), planted()[planted()["vessel"].isin(NAMES[:5])])
    halves = next(exhibit for exhibit in exhibits.SECTIONS["Diagnostics"](run) if exhibit.name == "split_fleet")
    with pytest.raises(InputError, match="fleet with fewer than 3 vessels"):
        halves.shown(run.gate)


def shown_tables(run, section):
    made = {one.name: one for one in exhibits.SECTIONS[section](run) if one.title}
    return lambda name: made[name].shown(run.gate).rows


def thin_zone():
    sets = planted().assign(zone=lambda sets: np.digitize(sets["lon"], [58, 62]).astype(str))
    return sets[(sets["zone"] != "2") | (sets["date"].dt.year != 2011) | (sets["vessel"] == NAMES[4])]


@pytest.mark.parametrize(
    "terms",
    [
        (term("factor", "zone"), term("interaction", "year", "zone")),
        (term("factor", "zone"), term("random", "year", "zone")),
        (term("field", "lon", "lat", time="iid", k=20),),
    ],
)
def test_a_region_with_its_own_trend_is_hidden_in_a_year_of_one_vessel(terms):
    sets = thin_zone().query("zone != '0' or date.dt.year != 2013")
    result = protected(recipe(YEAR, *terms, index={"regions": "zone", "method": "area", "by_cell": ["zone"]}), sets)
    shown = shown_tables(result, "Index")
    assert 6 < len(shown("regions")) < 18
    assert shown("regions").query("region == '2' and year == 2011").empty
    # With the mean of all years, the hidden year would follow from the others.
    np.testing.assert_allclose(shown("regions").groupby("region")["scaled"].mean(), 1)
    # So it would from the index and the other regions' cells.
    for name in ("density", "centre_of_gravity"):
        assert set(sets["date"].dt.year) - set(shown(name)["year"]) == {2011}
    if result.recipe.model.field:
        assert len(shown("regions").query("region == '0' and year == 2013")) == 1


def test_a_thin_area_of_an_interaction_does_not_follow_from_the_coefficients():
    terms = YEAR, term("factor", "zone"), term("interaction", "year", "zone"), term("factor", "quarter")
    result = protected(recipe(*terms), thin_zone())
    shown = shown_tables(result, "Model")
    assert set(shown("coefficients")["term"]) == {result.recipe.model.terms[-1].formula}
    for name in ("effect_1_factor", "effect_2_factor", "effect_3_interaction"):
        with pytest.raises(InputError, match="would reveal the index of an area with fewer than 3 vessels"):
            shown(name)
    assert (
        len(shown_tables(protected(recipe(*terms), thin_zone().query("zone != '2'")), "Model")("effect_1_factor")) == 6
    )


def test_a_vessels_own_numbers_and_extremes_are_not_shown():
    sets = planted().assign(length=lambda sets: (sets["licence"] - 7700430) * 3 + 21.37)
    terms = YEAR, term("linear", "lon"), term("linear", "length")
    limits = [{"kind": "range", "column": "licence", "min": 7700431, "max": 7700437}]
    run = protected(recipe(*terms, filters=limits, index={"method": "reference"}), sets)
    assert [leak for item in result_files(run).items() for leak in leaks(*item)] == []
    assert "length = a withheld value" in run.result.statement
    assert run.result.reference.set_index("covariate")["value"]["length"] == "withheld"
    shown = shown_tables(run, "Model")
    assert shown("effect_2_linear")["lon"].max() < 76
    assert shown("effect_3_linear")["length"].iloc[[0, -1]].tolist() == [31, 36]  # the third from each end, rounded in
    assert all("×" in level for level in cdi(run, "main", run.recipe.model.terms[1]).levels)


def test_a_file_is_not_named_after_a_vessel_and_one_vessel_has_no_centre():
    files = [
        (name, planted()[i::2].to_csv(index=False).encode())
        for i, name in enumerate(["skua log.csv", "petrel2015.csv"])
    ]
    kept = [{"kind": "keep", "column": "vessel", "values": NAMES[:1]}]
    settings = recipe(YEAR, term("spatial", "lon", "lat", k=5), filters=kept, reading={"overlap": "keep-all"})
    run = Run(Logbook(*files), settings, confidential=True)
    assert [one["name"] for one in Analysis(run).summary["inputs"]] == ["file 1", "file 2"]
    with pytest.raises(InputError, match="6 of 6 rows are hidden"):
        shown_centre(run)
    assert leaks("pinned", without_values(planted_recipe()).to_toml().encode()) == []


@pytest.mark.parametrize(("name", "value", "is_shown"), [("depth", 250.5, True), ("length", 30.37, False)])
def test_a_number_that_a_filter_names_can_still_be_held_at_a_value(name, value, is_shown):
    sets = planted().assign(
        depth=np.arange(2400) % 900 - 1, length=lambda s: ((s["licence"] - 7700430) * 3 + 21.37).round(2)
    )
    rule = {"kind": "drop", "column": name, "values": [sets[name].min().item()]}
    settings = recipe(YEAR, term("linear", name), filters=[rule], index={"at": {name: value}})
    run = protected(settings, sets)
    assert run.result.table.equals(analyse(sets, settings).index)
    assert (str(value) in Analysis(run).recipe.to_toml()) == is_shown


def test_a_joined_file_that_is_named_after_a_vessel_is_not_named_in_the_shared_recipe():
    other = (
        "SKUA_enso.csv",
        pd.DataFrame({"year": range(2010, 2016), "enso": np.arange(6) % 3}).to_csv(index=False).encode(),
    )
    settings = recipe(lookups=[{"file": other[0], "on": ["year"]}])
    run = Run(Logbook(planted_file(), other), settings, confidential=True)
    assert leaks("recipe.toml", Analysis(run).recipe.to_toml().encode()) == []
