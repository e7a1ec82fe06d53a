"""Coverage where sets come in trips, for each way to allow for that: python -m benchmarks.dependence [FISHERIES]"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.common import STOCKS, gamm, print_row, print_table
from cpue_core import Logbook
from cpue_core.advice.starting.recommended import recommend
from cpue_core.advice.terms.dependence import with_dependence
from cpue_core.diagnostics.dependence import one_split
from cpue_core.gam.linalg import one_thread
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.run import Run
from cpue_core.simulate.fishery import Fishery, simulate

TRIPS = Fishery(6_000, range(2008, 2020), 20, STOCKS[:1], trip_sets=8, trip_sd=0.35, vessel_year_sd=0.2)
SCENARIOS = {
    "Independent sets": replace(TRIPS, trip_sd=0, vessel_year_sd=0),
    "Trips and vessel-years": TRIPS,
    "The same, and vessels drift; 8 vessels": replace(TRIPS, vessels=8, vessel_walk_sd=0.15),
    "The same, and vessels drift and are replaced": replace(TRIPS, vessels=16, vessel_walk_sd=0.15, turnover=0.01),
}


@one_thread()
def score(scenario: str, seed: int) -> list[tuple[str, float, float, float]]:
    """For each model: its mean squared log error, its coverage, and its share of agreeing years in one split."""
    simulation, papers = simulate(SCENARIOS[scenario], seed), gamm()
    # The trip numbers are withheld, so that trips are derived from the dates.
    logbook, truth = Logbook(simulation.logbook.drop(columns="trip")), simulation.truth["SWO_kg"]
    both = with_dependence(Preparation(logbook, papers), papers)
    start = recommend(logbook, papers).recipe
    recipes = {
        "Papers' model": papers,
        "Robust errors": papers.changed(index=both.index),
        "Random effects": papers.changed(model=both.model),
        "Both, for a typical trip": both.with_value(("index", "trips"), "typical"),
        "The starting recipe": start,
    }
    rows = []
    for name, recipe in recipes.items():
        run = Run(logbook, recipe)
        table, split = run.result.table, one_split(run, 0)
        covered = ((table["scaled_lower"] < truth) & (truth < table["scaled_upper"])).mean()
        agreeing = np.nan if split is None else (split["z"].abs() < 1.96).mean()
        rows.append((name, np.mean(np.log(table["scaled"] / truth) ** 2), covered, agreeing))
    return rows


def main(fisheries: int) -> None:
    print_table(["Scenario", "Model", "Error", "Coverage", "Split fleet"])
    with ProcessPoolExecutor() as pool:
        for scenario in SCENARIOS:
            rows = [row for rows in pool.map(score, [scenario] * fisheries, range(fisheries)) for row in rows]
            means = pd.DataFrame(rows).groupby(0, sort=False).mean()
            for position, (name, square, covered, agreeing) in enumerate(means.itertuples()):
                print_row(
                    ["" if position else scenario, name, f"{square**0.5:.1%}", f"{covered:.1%}", f"{agreeing:.1%}"]
                )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
