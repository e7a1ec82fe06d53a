"""How long a starting recipe takes, from the table to the recipe: python -m benchmarks.start_time"""

import time
from statistics import median

import numpy as np
import pandas as pd

from benchmarks.common import print_machine, print_row, print_table
from cpue_core import Logbook, Recipe, analyse, starting_recipe
from cpue_core.simulate.fishery import Fishery, simulate

SIZES = (10_000, 100_000)
REPEATS = 3


def logbook(sets: int, is_complex: bool) -> pd.DataFrame:
    """Five species and two unrecorded tactics, in trips. A complex one also has a new gear, migration and turnover."""
    fishery = Fishery(sets, vessels=max(20, sets // 800), trip_sets=8, trip_sd=0.3, turnover=0.9 * is_complex)
    book = simulate(fishery).logbook.drop(columns="tactic")
    if is_complex:
        dates = pd.to_datetime(book["date"]).dt
        progress = (dates.year - dates.year.min()) / np.ptp(dates.year)
        is_new = np.random.default_rng(0).random(len(book)) < progress
        northing = (book["lat"] - book["lat"].mean()) / book["lat"].std()
        book["mainline"] = np.where(is_new, "nylon", "rope")
        book["SWO_kg"] *= (1 + is_new) * np.exp(0.4 * northing * np.cos(dates.month * np.pi / 6))
    return book


def timed(book: pd.DataFrame) -> tuple[float, float, Recipe]:
    """The seconds for the starting recipe, and then for its index."""
    started, records = time.perf_counter(), Logbook(book)
    recipe = starting_recipe(records, Recipe.from_dict({"model": {"species": "SWO_kg"}}))
    chosen = time.perf_counter()
    analyse(records, recipe)
    return chosen - started, time.perf_counter() - chosen, recipe


def main() -> None:
    print_machine()
    print_table(["Sets", "Terms beyond the plain model and the trips", "Starting recipe", "Then its index"])
    for sets in SIZES:
        for is_complex in (False, True):
            book = logbook(sets, is_complex)
            choosing, fitting, recipes = zip(*(timed(book) for _ in range(REPEATS)), strict=True)
            added = [term.title for term in recipes[0].model.terms if not term.traits.random]
            added = [title for title in added if title not in ("year", "month (cyclic)", "position (spatial)")]
            print_row([f"{sets:,}", ", ".join(added), f"{median(choosing):.1f} s", f"{median(fitting):.1f} s"])


if __name__ == "__main__":
    main()
