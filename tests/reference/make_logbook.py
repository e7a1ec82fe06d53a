"""Writes simulated.csv.gz: python -m tests.reference.make_logbook. Run make_expected.R after it."""

import numpy as np

from cpue_core.simulate.fishery import Fishery, Stock, simulate
from tests.helpers import SIMULATED

STOCKS = (
    Stock("SWO_kg", 400, (1, 0.35), scale=30),
    Stock("YFT_kg", 300, (0.1, 1), scale=25),
    Stock("BET_kg", 200, (0.1, 1), scale=25),
    Stock("BSH_n", 5, (1, 0.5), power=None, theta=2),
)

if __name__ == "__main__":
    fishery = Fishery(2000, range(2011, 2017), 70, STOCKS, (55, -35, 70, -25), shift=0.4, vessel_sd=0.3)
    sets, random = simulate(fishery, 11).logbook, np.random.default_rng(11)
    dates, vessel = sets.pop("date"), sets["vessel"].cat.codes
    sets.insert(0, "year", dates.dt.year)
    sets.insert(1, "month", dates.dt.month)
    sets["tactic"] = sets["tactic"].map({1: "swordfish", 2: "tuna"})
    sets["area"] = np.where(sets["lon"] < 62, "W", np.where(sets["lat"] < -30, "SE", "NE"))
    sets["flag"] = np.array(["ZAF", "JPN", "SYC"])[vessel % 3]
    sets["sst"] = random.normal(22, 2, len(sets)).round(1)
    sets["SWO_kg"] = (sets["SWO_kg"] * np.exp(0.3 * np.sin(sets["sst"] / 1.5))).round(1)
    sets["SMA_n"] = random.poisson(random.gamma(3, 2, len(sets)) * sets["hooks"] / 1000) * (
        random.random(len(sets)) > 0.3
    )
    sets.to_csv(SIMULATED, index=False, lineterminator="\n", compression={"method": "gzip", "mtime": 0})
