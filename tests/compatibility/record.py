"""Records what a release gives. Run it with that release first on the path, and never with the code under test:

PYTHONPATH=path/to/release python tests/compatibility/record.py
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from cases import EXAMPLES, RELEASED, SETS, file_layout, logbook, outcome

from cpue_core import Recipe, analyse, starting_recipe


def term(kind, *columns, **keys):
    return {"kind": kind, **({"column": columns[0]} if len(columns) == 1 else {"columns": columns}), **keys}


YEAR, TACTIC, AREA = term("factor", "year"), term("factor", "tactic"), term("factor", "area")
MONTH, VESSEL, SPATIAL = term("cyclic", "month", k=6), term("random", "vessel"), term("spatial", "lon", "lat", k=12)
TARGETING, SPECIES = term("factor", "targeting"), ["SWO_kg", "YFT_kg", "BET_kg"]
CELLS = [{"kind": "cells", "name": "cell", "size": 5}]


def case(*terms, on="sets", model=None, **sections):
    return on, Recipe.from_dict({"model": {"species": "SWO_kg", "terms": terms, **(model or {})}, **sections})


def family(name, species="SWO_kg"):
    return case(YEAR, MONTH, TACTIC, VESSEL, model={"family": name, "species": species})


CASES = {
    **{name: family(name) for name in ("tweedie", "gamma", "lognormal", "delta-lognormal", "delta-gamma")},
    **{name: family(name, "BSH_n") for name in ("poisson", "negative-binomial")},
    "zero-inflated": family("zero-inflated-negative-binomial", "SMA_n"),
    "fixed-power-offset": case(YEAR, TACTIC, model={"power": 1.3, "response": "catch", "effort_unit": 100}),
    "weights": case(YEAR, TACTIC, model={"weights": "cell-time", "weight_cell_size": 10}),
    "grid": case(YEAR, MONTH, SPATIAL, VESSEL, index={"at": {"month": 7}, "cell_size": 2, "min_cell_years": 3}),
    "grid-delta-errors": case(YEAR, SPATIAL, term("smooth", "sst", k=5), index={"errors": "delta", "by_cell": ["sst"]}),
    "reference": case(
        term("linear", "sst"), term("factor", "flag"), term("factor", "vessel"), YEAR, index={"method": "reference"}
    ),
    "lsmeans": case(
        YEAR,
        AREA,
        TACTIC,
        term("interaction", "area", "tactic", only="positive"),
        term("linear", "sst", only="presence"),
        model={"family": "delta-gamma"},
        index={"method": "lsmeans"},
    ),
    "area-regions": case(YEAR, SPATIAL, index={"method": "area", "regions": "area"}),
    "yearly-smooth": case(YEAR, SPATIAL, term("spatial", "lon", "lat", by="year", k=6), index={"method": "area"}),
    "year-by-cell": case(YEAR, term("random", "year", "cell"), derived=CELLS, index={"method": "area"}),
    "year-by-area": case(YEAR, AREA, term("interaction", "year", "area")),
    "year-by-area-held": case(YEAR, AREA, term("interaction", "year", "area"), index={"at": {"area": "W"}}),
    "vessel-years": case(YEAR, term("random", "vessel", predict=True), term("random", "vessel", "year")),
    "quarterly": case(term("factor", "year_quarter"), term("cyclic", "sst", k=5, range=[10, 35])),
    "derived": case(
        YEAR,
        term("factor", "zone"),
        term("factor", "warmth"),
        model={"species": "tunas"},
        derived=[
            {"kind": "sum", "name": "tunas", "columns": ["YFT_kg", "BET_kg"]},
            {"kind": "areas", "name": "zone", "lat_breaks": [-30], "lon_breaks": [65]},
            {"kind": "bins", "name": "warmth", "column": "sst", "breaks": [21, 24]},
        ],
    ),
    "filters": case(
        YEAR,
        on="parker-swordfish",
        filters=[
            {"kind": "convention", "area": "IOTC"},
            {"kind": "range", "column": "effort", "above": 500, "max": 2500},
            {"kind": "range", "column": "lat", "min": -37, "below": -27},
            {"kind": "drop", "column": "vessel", "values": ["V003"]},
            {"kind": "keep", "column": "quarter", "values": [1, 2, 3]},
            {"kind": "dates", "start": "2005-03-01", "end": "2018-06-30"},
            {"kind": "vessels", "min_years": 13, "min_records": 100},
            {"kind": "cells", "size": 2, "min_records": 40},
        ],
    ),
    **{
        method: case(YEAR, TARGETING, targeting={"method": method, "species": SPECIES, "clusters": clusters})
        for method, clusters in (("pca-clara", None), ("kmeans", 2), ("ward", 3))
    },
    "ratio": case(YEAR, TARGETING, targeting={"method": "ratio", "species": SPECIES[1:]}),
    "reading": case(
        YEAR,
        term("linear", "Temp"),
        on="extracts",
        reading={
            "encoding": "cp1252",
            "separator": ";",
            "decimal": ",",
            "header_row": 2,
            "missing_values": ["-999"],
            "literal_values": ["NA"],
            "date_order": "dmy",
            "blank_catch": "zero",
            "overlap": "keep-all",
            "absent_species": {"YFT_kg": "missing"},
            "vessel_names": {"NIÑA II": "Niña"},
        },
        columns={"date": "Fecha", "effort": "Anzuelos", "flag": "", "catch": ["SWO_kg", "YFT_kg"]},
        filters=[{"kind": "drop", "column": "vessel", "values": ["Niña"]}],
    ),
    "columns-called-trip": case(
        YEAR,
        term("random", "trip"),
        term("random", "TripID"),
        on="numbered trips",
        filters=[{"kind": "drop", "column": "trip", "values": [5]}],
    ),
    "derived-called-trip": case(
        YEAR, term("factor", "trip"), derived=[{"kind": "bins", "name": "trip", "column": "month", "breaks": [7]}]
    ),
    "everything": case(
        YEAR,
        SPATIAL,
        TARGETING,
        term("random", "year", "cell"),
        VESSEL,
        derived=CELLS,
        targeting={"method": "pca-clara", "species": SPECIES},
        index={"method": "area", "regions": "area"},
        export={"name": "LL", "fleet": 3, "first_year": 2005, "last_year": 2020, "scaled": True, "confidential": False},
    ),
    "starting": ("sets", starting_recipe(SETS)),
    **{path.stem: (path.stem, Recipe.load(path)) for path in sorted(EXAMPLES.glob("*.toml"))},
}


def write(name, content):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()]
    (RELEASED / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    for name, (on, recipe) in CASES.items():
        analysis = analyse(logbook(on), recipe)
        (RELEASED / f"{name}.toml").write_text(analysis.recipe.to_toml(), encoding="utf-8")
        write(name, {"logbook": on, **outcome(analysis)})
    with tempfile.TemporaryDirectory() as out:
        arguments = ["run", RELEASED / "everything.toml", SETS, "--out", out, "--bundle", "--model-table"]
        subprocess.run([sys.executable, "-m", "cpue_core", *arguments], check=True, cwd=out)
        write("files", file_layout(Path(out)))
