"""A simulated logbook with names, numbers and a lone cell planted in it, and a search for them."""

import io
import re
import zipfile
from functools import cache

import numpy as np
import pandas as pd

from cpue_core import Recipe
from tests.fields.stocks import moving_sets
from tests.helpers import YEAR, term

NAMES = "SEAGULL ALBATROSS PETREL SKUA FULMAR GANNET TERNEY CORMORANT SHEARWATER PUFFIN".split()
LONE = {"lon": 77.37, "lat": -31.23}
# The lone cell as its position, its centre, and its label.
SECRETS = [
    *NAMES,
    "Kapitan",
    "Atlantis",
    "Zanzibar",
    "7700431",
    "7700437",
    "9900017",
    r"77\.37",
    r"77\.5°E",
    r"\b77\.5,-31\.5",
]
FILE = "SEAGULL_and_others.csv"


@cache
def planted():
    sets = moving_sets()
    number = sets["vessel"].cat.codes.to_numpy()
    names = np.array(NAMES)[number]
    sets = sets.assign(
        vessel=names,
        trip_code=[
            f"{name}-{day.year}-{trip}" for name, day, trip in zip(names, sets["date"], sets["trip"], strict=True)
        ],
        skipper=[f"Kapitan {i}" for i in number],
        licence=7700430 + number.astype(int),
        flag=np.where(number == 0, "Atlantis", np.where(number < 5, "Spain", "Japan")),
        landed=np.where(number == 1, "Zanzibar", np.where(sets.index % 2, "Durban", "Maputo")),
        permit=np.where(number == 2, 9900017, 1 + sets.index % 3),
    ).drop(columns="trip")
    sets.loc[sets.index[number == 3][:12], list(LONE)] = list(LONE.values())
    sets.loc[sets.index[number == 0][0], "vessel"] = "Sea Gull"
    return sets


def planted_file():
    return FILE, planted().to_csv(index=False).encode()


def planted_recipe(**sections):
    terms = [
        YEAR,
        *(term("factor", name) for name in ("flag", "landed", "permit")),
        *(term("random", name) for name in ("trip_code", "licence", "cell")),
        term("random", "year", "square"),
    ]
    settings = {
        "columns": {"trip": ""},
        "derived": [
            {"kind": "cells", "name": "cell", "size": 1},
            {"kind": "cells", "name": "square", "size": 5},
            {"kind": "areas", "name": "side", "lon_breaks": [62, 68, 76]},
        ],
        "filters": [
            {"kind": "drop", "column": "trip_code", "values": [planted()["trip_code"][40], "SKUA-1999-1"]},
            {"kind": "drop", "column": "licence", "values": [7700437]},
            {"kind": "drop", "column": "skipper", "values": ["Kapitan 7", "Kapitan Nemo"]},
        ],
        "model": {"species": "SWO_kg", "terms": terms},
        "index": {"method": "area", "regions": "side", "at": {"permit": 9900017, "flag": "Atlantis"}},
    }
    return Recipe.from_dict(settings | sections)


def leaks(name, content):
    """Each secret in a file's name or bytes, or inside it if it is an archive. Pictures are searched as SVG."""
    if content[:2] == b"PK":
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return [leak for inner in archive.namelist() for leak in leaks(f"{name}/{inner}", archive.read(inner))]
    text = (
        ""
        if name.endswith((".png", ".jpeg"))
        else re.sub(r'base64,[^"]*|\s(d|x|y|transform)="[^"]*"', "", content.decode())
    )
    found = (re.search(rf"(?<![\d.]){secret}(?!\d)", f"{name} {text}", re.IGNORECASE) for secret in SECRETS)
    return [(name, one.string[max(one.start() - 40, 0) : one.end() + 20]) for one in found if one]


def table(content):
    return pd.read_csv(io.BytesIO(content))
