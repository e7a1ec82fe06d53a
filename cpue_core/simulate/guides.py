"""The simulated logbooks of the guides: python -m cpue_core.simulate.guides writes them again."""

import pandas as pd

from cpue_core.simulate.moving import MovingStock, simulate_moving
from cpue_core.simulate.papers import EXAMPLES, write_table
from cpue_core.simulate.warming import simulate_warming
from cpue_core.support.resources import DATA

FOLDER = DATA / "guides"
MOVING = MovingStock(records=6_000, cell_size=1)
MOVING_SEED = 7  # chosen because the stock has no trend, and the usual model shows a clear one


def swordfish_extracts() -> tuple[pd.DataFrame, pd.DataFrame]:
    """The later extract has two more years and a new vessel, and corrects the catches of 2016 by 15%."""
    sets = EXAMPLES[0].make()
    sets = sets[sets["lon"] > 29].astype({"vessel": str})
    year = pd.to_datetime(sets["date"]).dt.year
    later = sets.assign(
        SWO_kg=(sets["SWO_kg"] * (1 + 0.15 * (year == 2016))).round(1),
        vessel=sets["vessel"].mask((year >= 2018) & (sets["vessel"] == "V001"), "V018"),
    )
    return sets[year <= 2017], later


def write_guides() -> None:
    FOLDER.mkdir(exist_ok=True)
    for last_year, table in zip((2017, 2019), swordfish_extracts(), strict=True):
        write_table(table, FOLDER / f"swordfish-{last_year}-simulated.csv.gz")
    moving = simulate_moving(MOVING, MOVING_SEED)
    write_table(moving.logbook, FOLDER / "moving-simulated.csv.gz")
    write_table(moving.truth.round(4), FOLDER / "moving-truth-simulated.csv")
    write_table(MOVING.grid().round(1), FOLDER / "moving-grid.csv")
    warming = simulate_warming(trip_count=500, vessel_count=12, seed=1)
    write_table(warming.trips, FOLDER / "warming-trips-simulated.csv")
    write_table(warming.sets, FOLDER / "warming-sets-simulated.csv.gz")
    write_table(warming.truth.round(2), FOLDER / "warming-truth-simulated.csv")
    (FOLDER / "warming-sst-simulated.nc").write_bytes(warming.layer)


if __name__ == "__main__":
    write_guides()
