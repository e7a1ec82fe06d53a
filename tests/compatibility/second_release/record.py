"""Records what release 0.2.0 gives. It needs that release's own code, and never the code under test:

mkdir /tmp/release && git archive 9444a4c | tar -x -C /tmp/release
cp -r tests/compatibility /tmp/release/tests
cd /tmp/release && python -m tests.compatibility.second_release.record

Then copy `recorded/` back. The tests of this folder pass there too.
"""

import json
import re
import tempfile
from dataclasses import replace
from pathlib import Path

import pandas as pd
from cpue_core.export.saved import SavedAnalysis
from cpue_core.studies.comparison import snapshot
from cpue_core.studies.earlier_run import EarlierRun
from cpue_core.studies.history import History

from cpue_core import Recipe, analyse, starting_recipe
from cpue_core.pipeline.run import Run
from cpue_core.reading.logbook import source_of
from tests.compatibility.cases import SETS, logbook
from tests.compatibility.second_release import usage
from tests.compatibility.second_release.usage import GRID, PREVIOUS, RECORDED, SAVED, SEVERAL

YEAR = {"kind": "factor", "column": "year"}
TACTIC = {"kind": "factor", "column": "tactic"}
MONTH = {"kind": "cyclic", "column": "month", "k": 6}
VESSEL = {"kind": "random", "column": "vessel"}
FIELD = {"kind": "field", "columns": ["lon", "lat"], "time": "ar1", "k": 12}
# A summary takes many more fits, so it is kept for the small logbooks alone.
TABLES = ("index", "data_steps")
EVERYTHING = (*TABLES, "deviance", "covariance", "summary")
STARTS = {
    "sets": EVERYTHING,
    "mourato-sailfish": EVERYTHING,
    "parker-swordfish": (*TABLES, "deviance"),
    "west-swordfish": TABLES,
    "coelho-sharks": TABLES,
}


def recipe(*terms, **sections):
    return Recipe.from_dict({"model": {"species": "SWO_kg", "terms": terms}, **sections})


def write(name, content):
    """Write a line for each key, with seven digits of each number."""
    content = json.loads(json.dumps(content), parse_float=lambda text: float(f"{float(text):.7g}"))
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()]
    (RECORDED / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def record_analysis(name, on, settings, kept, grid=None):
    analysis = analyse(logbook(on), settings, grid)
    (RECORDED / f"{name}.toml").write_text(analysis.recipe.to_toml(), encoding="utf-8")
    write(name, {"logbook": on, **usage.attributes(analysis, kept)})


def record_previous_run(folder):
    """Last year's logbook lacks 2016, and has two catches of 2013 exchanged.

    The exchange keeps that year's number of records and its nominal CPUE, so only the fingerprint can show it.
    """
    sets = pd.read_csv(SETS).query("year < 2016")
    pair = sets.query("year == 2013 and SWO_kg > 0").index[:2]
    sets.loc[pair, ["SWO_kg", "hooks"]] = sets.loc[pair[::-1], ["SWO_kg", "hooks"]].to_numpy()
    sets.to_csv(folder / "last-year.csv", index=False)
    (folder / "recipe.toml").write_text(
        recipe(YEAR, TACTIC, VESSEL, columns={"catch": ["SWO_kg"]}).to_toml(), encoding="utf-8"
    )
    usage.run(PREVIOUS, folder / "recipe.toml", folder / "last-year.csv")


def record_saved_analysis():
    """The dashboard saves pins and a log, and no public name does."""
    sets = logbook("sets")
    first = Run(sets, recipe(YEAR))
    second = Run(sets, recipe(YEAR, TACTIC, filters=[{"kind": "range", "column": "month", "max": 9}]))
    presented = recipe(
        YEAR,
        FIELD,
        TACTIC,
        index={"method": "area"},
        export={"confidential": False, "fleet": 3, "switches": [TACTIC]},
        several={"species": ["SWO_kg", "YFT_kg"]},
    )
    last = Run(sets, presented, grid=source_of(GRID))
    log = History()
    log.note(first)
    log.note(second)
    log.move(-1)
    log.note(last)
    saved = SavedAnalysis(
        recipe=presented,
        pins={"Year alone": snapshot(first), "年": replace(snapshot(second), note="Asked for by the chair")},
        log=log,
        earlier_index={"cpue": pd.DataFrame({"year": [2011, 2012, 2013], "index": [1.5, None, 1.2]})},
        earlier_column="cpue",
        previous=EarlierRun.of(first),
        switches=[VESSEL],
        seasonal=[MONTH],
    )
    SAVED.write_bytes(saved.with_run(last).to_json())


def record_commands(folder):
    helps = {command: usage.cpue(*command.split(), "--help").stdout for command in usage.COMMANDS}
    write("flags", {command: re.findall(r"^  (--[a-z-]+)", text, re.MULTILINE) for command, text in helps.items()})
    several = recipe(YEAR, columns=usage.FEW_COLUMNS, several={"by": "flag"}, export={"switches": [VESSEL]})
    SEVERAL.write_text(several.to_toml(), encoding="utf-8")
    for name, (run, kept) in usage.RUNS.items():
        (folder / name).mkdir()
        out = run(folder / name)
        write(f"{name}-files", usage.layout(out))
        write(f"{name}-numbers", {file: usage.numbers(out / file) for file in kept.split()})


if __name__ == "__main__":
    RECORDED.mkdir(exist_ok=True)
    cells = pd.read_csv(SETS)[["lon", "lat"]].drop_duplicates().sort_values(["lon", "lat"])
    cells[::6].to_csv(GRID, index=False, lineterminator="\n")
    for name, kept in STARTS.items():
        record_analysis(f"starting-{name}", name, starting_recipe(logbook(name)), kept)
    with_field = recipe(YEAR, FIELD, VESSEL, index={"method": "area"})
    record_analysis("field", "sets", with_field, (*TABLES, "covariance", "centre_of_gravity"), GRID)
    with tempfile.TemporaryDirectory() as temporary:
        record_previous_run(Path(temporary))
        record_saved_analysis()
        record_commands(Path(temporary))
