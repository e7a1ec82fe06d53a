"""What random trips and vessel-years cost, beside the papers' model: python -m benchmarks.nested"""

import statistics
import time

import pandas as pd

from benchmarks.common import STOCKS, gamm, print_machine, print_row, print_table
from cpue_core import Logbook, Recipe, analyse
from cpue_core.advice.terms.dependence import with_dependence
from cpue_core.gam.linalg import one_thread
from cpue_core.pipeline.preparation import Preparation
from cpue_core.simulate.fishery import Fishery, simulate

REPEATS = 5


def seconds(sets: pd.DataFrame, recipe: Recipe) -> float:
    """From the records in memory to the index with its errors, with nothing remembered."""
    logbook = Logbook(sets)
    assert Preparation(logbook, recipe).dataset
    start = time.perf_counter()
    analyse(logbook, recipe)
    return time.perf_counter() - start


@one_thread()
def main() -> None:
    print_machine()
    print_table(["Sets, trips, vessels", "Papers' model", "With trips and vessel-years", "And robust errors"])
    for records, vessels in ((100_000, 120), (1_000_000, 400)):
        fishery = Fishery(records, vessels=vessels, stocks=STOCKS[:1], trip_sets=8, trip_sd=0.3, vessel_year_sd=0.2)
        sets, papers = simulate(fishery).logbook, gamm()
        robust = with_dependence(Preparation(Logbook(sets), papers), papers)
        recipes = papers, papers.changed(model=robust.model), robust
        rounds = [[seconds(sets, recipe) for recipe in recipes] for _ in range(REPEATS)]
        base, *others = (statistics.median(times) for times in zip(*rounds, strict=True))
        cells = [f"{own:.2f} s ({own / base:.1f}×)" for own in others]
        print_row([f"{records:,}, {sets['trip'].nunique():,}, {vessels}", f"{base:.2f} s", *cells])


if __name__ == "__main__":
    main()
