"""The logbooks of the compatibility test, all simulated, and what is kept of an analysis. Public names only."""

from pathlib import Path

import numpy as np
import pandas as pd

from cpue_core import Logbook

ROOT = Path(__file__).resolve().parents[2]
RELEASED = Path(__file__).with_name("released")
SETS = ROOT / "tests" / "reference" / "simulated.csv.gz"
EXAMPLES = ROOT / "data" / "examples"


def _extracts():
    """Two Spanish extracts that need most of the keys under [reading]."""
    sets = pd.read_csv(SETS)
    day = np.arange(len(sets)) % 12 + 1
    frame = pd.DataFrame(
        {
            "Fecha": [f"{d:02d}/{m:02d}/{y}" for d, m, y in zip(day, sets["month"], sets["year"], strict=True)],
            "Buque": sets["vessel"].replace({"V001": "Niña", "V002": "NIÑA II"}),
            "Anzuelos": sets["hooks"],
            "Temp": sets["sst"].where(sets.index % 97 > 0, -999),
            "SWO_kg": sets["SWO_kg"].where(sets["SWO_kg"] > 0),
            "YFT_kg": sets["YFT_kg"],
        }
    )
    parts = frame[sets["year"] < 2014], frame[sets["year"] >= 2014].drop(columns="YFT_kg")
    texts = [part.to_csv(index=False, sep=";", decimal=",", lineterminator="\n") for part in parts]
    return [(f"extract {i}.csv", f"Cuaderno de pesca\n{text}".encode("cp1252")) for i, text in enumerate(texts)]


def _numbered_trips():
    """Trip numbers that start again for each vessel, under two headers."""
    sets = pd.read_csv(SETS)
    return [sets.assign(trip=sets["month"] // 3 + 1, TripID=sets["vessel"] + "-" + sets["year"].astype(str))]


def logbook(name):
    made = {"sets": lambda: [SETS], "extracts": _extracts, "numbered trips": _numbered_trips}
    return Logbook(*(made[name]() if name in made else [EXAMPLES / f"{name}-simulated.csv.gz"]))


def outcome(analysis):
    tables = {
        "index": analysis.index,
        "deviance": analysis.deviance,
        "data_steps": analysis.data_steps,
        "covariance": analysis.covariance,
    }
    found = {name: table.astype(object).where(table.notna(), None).to_dict("list") for name, table in tables.items()}
    return found | {"summary": analysis.summary}


def file_layout(folder):
    """Each file under a folder, with its header if it is a CSV."""
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    return {
        path.relative_to(folder).as_posix(): list(pd.read_csv(path, nrows=0)) if path.suffix == ".csv" else []
        for path in paths
    }
