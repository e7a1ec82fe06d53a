import hashlib
import json
import socket

import pandas as pd
import pytest

from cpue_core import InputError, Recipe, analyse
from cpue_core.geo.land import far_inland
from cpue_core.pipeline.run import Run
from cpue_core.reading.logbook import Logbook
from cpue_core.simulate.papers import EXAMPLES
from tests.helpers import SIMULATED, VESSEL, YEAR, cpue, recipe


def test_init_then_run_then_run_the_written_recipe(tmp_path):
    (tmp_path / "recipe.toml").write_text(cpue("init", SIMULATED).stdout, encoding="utf-16")  # as PowerShell saves it
    assert Recipe.load(tmp_path / "recipe.toml").columns.effort == "hooks"
    for source, out in ((tmp_path, tmp_path / "a"), (tmp_path / "a", tmp_path / "b")):
        assert cpue("run", source / "recipe.toml", SIMULATED, "--out", out).exit_code == 0
    written = {path.name: path.read_bytes() for path in (tmp_path / "a").iterdir()}
    assert written == {path.name: path.read_bytes() for path in (tmp_path / "b").iterdir()}
    assert written["index.csv"].startswith(b"year,n,nominal,index,se_log,cv,lower,upper,scaled,scaled_se_log")
    assert written["deviance.csv"].startswith(b"part,step,term,edf,residual_deviance,aic,bic")
    summary = json.loads(written["summary.json"])
    assert summary["inputs"][0]["sha256"] == hashlib.sha256(SIMULATED.read_bytes()).hexdigest()
    assert {"records", "power", "random_sd", "warnings", "version"} <= summary.keys()
    from_frame = analyse(pd.read_csv(SIMULATED), tmp_path / "recipe.toml").index
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "a" / "index.csv"), from_frame, check_dtype=False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[model]\nspecies = "SWO_kg"\nfamly = "gamma"', "model.famly is not a known key"),
        (
            '[model]\nspecies = "SWO_kg"\nterms = [{ kind = "smooth", column = "sst", k = 1 }]',
            "model.terms[1]: k must be at least 3",
        ),
        ('[[filters]]\nkind = "range"\ncolumn = "sst"\nmini = 3', "filters[1].mini"),
        ("[model\n", "not valid TOML"),
        ("format = 2", "newer"),
        ('[model]\nspecies = "SWO_kq"', "Did you mean “SWO_kg”"),
        ('[columns]\neffort = "anzuelos"\n[model]\nspecies = "SWO_kg"', "columns.effort names the column “anzuelos”"),
        ('[model]\nspecies = "SWO_kg"\nfamily = "gamma"\nresponse = "catch"', 'set response = "rate"'),
        ("", "Set model.species"),
    ],
)
def test_a_fault_gives_code_2_a_plain_message_and_no_output(tmp_path, text, message):
    (tmp_path / "recipe.toml").write_text(text)
    done = cpue("run", tmp_path / "recipe.toml", SIMULATED, "--out", tmp_path / "out")
    assert (done.exit_code, message in done.stderr, (tmp_path / "out").exists()) == (2, True, False), done.stderr


def test_a_folder_that_cannot_be_written_keeps_its_old_files(tmp_path):
    (tmp_path / "r.toml").write_text(recipe().to_toml())
    (tmp_path / "index.csv").write_text("old")
    (tmp_path / "summary.json").mkdir()
    done = cpue("run", tmp_path / "r.toml", SIMULATED, "--out", tmp_path)
    assert (done.exit_code, (tmp_path / "index.csv").read_text()) == (2, "old")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["index.csv", "r.toml", "summary.json"]


def test_warnings_go_to_standard_error_and_the_summary(sets, tmp_path):
    sets.loc[0, "hooks"] = 0
    sets.to_csv(tmp_path / "sets.csv", index=False)
    (tmp_path / "r.toml").write_text(recipe(YEAR, VESSEL).to_toml())
    done = cpue("run", tmp_path / "r.toml", tmp_path / "set*.csv", "--out", tmp_path, "--model-table")
    (warning,) = json.loads((tmp_path / "summary.json").read_text())["warnings"]
    assert warning in done.stderr
    assert (
        pd.read_csv(tmp_path / "confidential" / "CONFIDENTIAL_model_table.csv")["vessel"]
        .str.startswith("Vessel ")
        .all()
    )


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = cpue("--port", taken.getsockname()[1], "--no-browser")
    assert (done.exit_code, "in use" in done.stderr) == (2, True)


def test_a_recipe_survives_toml_whatever_its_names():
    name = '"); q("\n\\ =é'
    original = recipe(
        YEAR,
        {"kind": "cyclic", "column": name, "range": [0, 24]},
        species=name,
        index={"at": {name: name, "month": 7}},
        filters=[{"kind": "dates", "start": "2011-01-01"}, {"kind": "keep", "column": name, "values": [name, 2, 2.5]}],
        reading={"separator": "\t", "vessel_names": {name: name}},
        columns={"vessel": ""},
    )
    assert Recipe.from_toml(original.to_toml()) == original
    with pytest.raises(InputError, match="colour"):
        original.changed(colour="red")


# Records, years, vessels and the share of zeros, from each paper.
DESIGNS = {
    "parker-swordfish": (4724, 16, 17, None),
    "da-silva-blue-shark": (9553, 13, 24, None),
    "west-swordfish": (6990, 15, 35, None),
    "coelho-sharks": (8812, 13, None, 0.405),
    "mourato-sailfish": (326, 20, None, 0.5),
}


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_each_example_runs_and_has_its_papers_design(example, tmp_path):
    assert cpue("run", example.recipe, example.logbook, "--out", tmp_path).exit_code == 0
    records, years, vessels, zeros = DESIGNS[example.name]
    assert len(pd.read_csv(tmp_path / "index.csv")) == years
    for logbook in (example.logbook, example.make()):
        catches = Run(Logbook(logbook), Recipe.load(example.recipe)).sample.catches
        assert len(catches.catch) == pytest.approx(records, rel=0.06)
        assert vessels is None or len(catches.records.levels("vessel")) == pytest.approx(vessels, abs=1)
        assert zeros is None or (catches.catch == 0).mean() == pytest.approx(zeros, abs=0.05)
        assert (
            "lon" not in catches.records
            or not far_inland(catches.records.numbers("lon"), catches.records.numbers("lat")).any()
        )


def test_init_writes_utf8_with_its_doubts_as_comments(tmp_path):
    rows = "".join(f"{2021 + i % 2},{2 + i % 3},{5 + i % 5},{3 + i * 7 % 11}\n" for i in range(30))
    logbook, written = tmp_path / "sets.csv", tmp_path / "recipe.toml"
    logbook.write_text("año,nasas,horas,camarón_kg\n" + rows, encoding="utf-8")
    done = cpue("init", logbook, "--out", written)
    assert "Read: 30 records read; camarón_kg per nasas" in done.stderr
    assert "The other choice is “horas” (5, 6, 7, 8)" in done.stderr
    text = written.read_text(encoding="utf-8")
    # A recipe is shared, so its comment has the headers and none of the values.
    assert "# In doubt: Which column gives the effort?" in text
    assert "5, 6" not in text
    assert "Read: 30 records read" in cpue("run", written, logbook, "--out", tmp_path).stderr
    assert (cpue("init", logbook, "--out", logbook).exit_code, logbook.read_text(encoding="utf-8")[:3]) == (2, "año")
