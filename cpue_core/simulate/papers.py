"""The five examples: simulated logbooks to the design of five working-party papers.

`python -m cpue_core.simulate.papers` writes them again.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from cpue_core.simulate.fishery import Fishery, Stock, simulate
from cpue_core.support.resources import DATA


@dataclass(frozen=True)
class Example:
    name: str
    title: str
    description: str
    make: Callable[[], pd.DataFrame]

    @property
    def logbook(self) -> Path:
        return DATA / "examples" / f"{self.name}-simulated.csv.gz"

    @property
    def recipe(self) -> Path:
        return DATA / "examples" / f"{self.name}.toml"


def _with_short_sets(sets: pd.DataFrame, catches: list[str]) -> pd.DataFrame:
    """Cut one set in seventy to a quarter, as when a line is lost."""
    short = np.arange(len(sets)) % 70 == 0
    sets.loc[short, ["hooks", *catches]] = sets.loc[short, ["hooks", *catches]] // 4
    return sets


def _parker() -> pd.DataFrame:
    stocks = (
        Stock("SWO_kg", 620, (1.0, 0.4), power=1.3, scale=22),
        Stock("YFT_kg", 330, (0.04, 1.0), trend=0, power=1.3, scale=24),
        Stock("BET_kg", 260, (0.05, 1.0), trend=0, power=1.3, scale=24),
        Stock("ALB_kg", 130, (0.03, 1.0), trend=0, power=1.3, scale=16),
        Stock("BSH_kg", 90, (0.1, 1.0), trend=0, power=1.3, scale=16),
        Stock("SMA_kg", 60, (0.1, 1.0), trend=0, power=1.3, scale=16),
    )
    drift = (0.75, 0.25), (0.4, 0.6)
    fishery = Fishery(7_860, stocks=stocks, grounds=(15, -38, 38, -26), effort=1320, tactic_shares=drift)
    sets = simulate(fishery, 1).logbook.drop(columns="tactic")
    return _with_short_sets(sets, [stock.column for stock in stocks])


def _da_silva() -> pd.DataFrame:
    stock = Stock("BSH", 2.3, trend=0.2, power=None, theta=6)
    fishery = Fishery(14_513, range(2007, 2020), 24, (stock,), (12, -39, 37, -29), effort=2640, turnover=0.01)
    sets = _with_short_sets(simulate(fishery, 2).logbook.drop(columns="tactic"), ["BSH"])
    caught = sets.pop("BSH")
    retained = np.random.default_rng(2).binomial(caught, 0.55)
    return sets.assign(BSH_retained=retained, BSH_discarded=caught - retained)


def _west() -> pd.DataFrame:
    yearly = (122, 207, 477, 770, 631, 512, 385, 368, 309, 391, 409, 709, 637, 677, 385)
    stock = Stock("SWO_n", 4.2, trend=-1.6, power=None, theta=1.6)
    fishery = Fishery(8_500, range(1998, 2013), 40, (stock,), (0, -38, 24, -27), yearly_records=yearly, turnover=0.01)
    sets = simulate(fishery, 3).logbook.drop(columns="tactic")
    random = np.random.default_rng(3)
    vessel = sets["vessel"].cat.codes.to_numpy()
    flags = np.resize(["ZAF", "ZAF", "VCT", "ZAF", "JPN", "ZAF", "SYC"], 40)
    flags[24] = "KOR"
    permits = np.where(flags == "ZAF", np.resize(["swordfish", "swordfish", "shark", "swordfish", "tuna"], 40), "tuna")
    lengths = np.where(flags == "ZAF", random.integers(20, 31, 40), random.integers(38, 55, 40))
    sets["SWO_n"] = random.binomial(sets["SWO_n"], np.where(permits[vessel] == "swordfish", 1, 0.55))
    sets = sets.assign(flag=flags[vessel], permit=permits[vessel], length=lengths[vessel])
    first_year = sets["date"].dt.year.groupby(vessel).transform("min")
    visitor = np.isin(vessel, [3, 10, 17, 22, 30]) & (sets["date"].dt.year > first_year + 1)
    return sets[~visitor & ((sets["flag"] != "KOR") | (random.random(len(sets)) < 0.4))]


def _coelho() -> pd.DataFrame:
    with_catch = (113, 257, 340, 701, 877, 867, 756, 900, 2265, 1739, 360, 525, 630, 633)
    with_effort = (0, 205, 333, 443, 578, 525, 495, 656, 1931, 1505, 360, 525, 623, 633)
    stocks = (
        Stock("SWO_kg", 700, (1.0, 0.6), trend=0.1, scale=13),
        Stock("BSH_kg", 800, (0.4, 1.0), trend=-0.4, scale=17),
        Stock("SMA_kg", 95, (0.8, 1.0), trend=0.3, scale=27),
    )
    fishery = Fishery(
        sum(with_catch), range(1998, 2012), 15, stocks, (24, -38, 95, -26), effort=1250, yearly_records=with_catch
    )
    sets = simulate(replace(fishery, tactic_shares=((0.4, 0.6), (0.65, 0.35))), 4).logbook
    year = sets["date"].dt.year
    known = sets.groupby(year).cumcount() < np.array(with_effort)[year - 1998]
    sets["hooks"] = sets["hooks"].where(known).astype("Int64")
    sets["area"] = pd.cut(sets["lon"], [0, 30, 80, 180], labels=["FAO 47", "FAO 51", "FAO 57"])
    return sets.drop(columns=["tactic", "lat", "lon"])


def _mourato() -> pd.DataFrame:
    stocks = (
        Stock("SAI_n", 330, (0.05, 0.04, 1.0), trend=-1.2, power=None, theta=1.1),
        Stock("WHM_n", 300, (1.0, 0.02, 0.05), trend=0, power=None, theta=3),
        Stock("BUM_n", 220, (0.05, 1.0, 0.03), trend=0, power=None, theta=3),
        Stock("OTH_n", 130, (0.2, 0.02, 1.0), trend=0, power=None, theta=2),
    )
    shares = (52, 130, 144)
    fishery = Fishery(326, range(2001, 2021), 4, stocks, effort=18, vessel_sd=0.3, tactic_shares=(shares, shares))
    days = simulate(fishery, 5).logbook
    local = days["vessel"].cat.rename_categories(["São Paulo", "Rio de Janeiro", "Espírito Santo", "Bahia"])
    catches = {stock.column: days[stock.column] for stock in stocks}
    return pd.DataFrame({"year": days["date"].dt.year, "local": local, "boats": days["hooks"], **catches})


EXAMPLES = (
    Example(
        "parker-swordfish",
        "Swordfish, Tweedie GAMM",
        "After Parker and Kerwath: clustered tactics, a spatial smooth and random vessels.",
        _parker,
    ),
    Example(
        "da-silva-blue-shark",
        "Blue shark, Poisson GAMM",
        "After da Silva and others: retained plus discarded counts, with a hooks offset.",
        _da_silva,
    ),
    Example(
        "west-swordfish",
        "Swordfish, negative binomial",
        "After West and others: core vessels, six areas and a reference vessel.",
        _west,
    ),
    Example(
        "coelho-sharks",
        "Two sharks, four families",
        "After Coelho and others: the catch ratio, an interaction and marginal means.",
        _coelho,
    ),
    Example(
        "mourato-sailfish",
        "Sailfish tournaments",
        "After Mourato and others: boats as effort, k-means targets, no positions.",
        _mourato,
    ),
)


def write_table(table: pd.DataFrame, path: Path) -> None:
    """The same table always gives the same bytes."""
    packing = {"method": "gzip", "mtime": 0} if path.suffix == ".gz" else None
    table.to_csv(path, index=False, lineterminator="\n", compression=packing)


if __name__ == "__main__":
    for example in EXAMPLES:
        write_table(example.make(), example.logbook)
