"""The time that a space-time field takes, beside sdmTMB's: python -m benchmarks.fields"""

import json
import statistics
import sys
import time
from pathlib import Path

from benchmarks.common import field_recipe, measured, print_machine, print_row, print_table
from cpue_core import Logbook, analyse
from cpue_core.gam.linalg import one_thread
from cpue_core.simulate.moving import MovingStock, simulate_moving

SHARED = Path(__file__).resolve().parents[2] / "shared"
FIELDS = SHARED / "reference" / "fields"
CASES = {
    "survey-iid": (FIELDS / "survey.csv", FIELDS / "survey.grid.csv"),
    "moving-ar1": (SHARED / "data/simulated/moving.csv", SHARED / "data/simulated/moving.grid.csv"),
}
REPEATS = 3


def case_seconds(name: str) -> float:
    """From the files to the bias-corrected index with its errors."""
    start = time.perf_counter()
    analyse(CASES[name][0], FIELDS / name / "recipe.toml", CASES[name][1])
    return time.perf_counter() - start


def large(years: int) -> None:
    stock = MovingStock(25_000 * years, range(2020 - years, 2020), vessels=120)
    logbook, start = Logbook(simulate_moving(stock).logbook), time.perf_counter()
    analyse(logbook, field_recipe(k=300), stock.grid())
    print(json.dumps({"seconds": time.perf_counter() - start}))


def main() -> None:
    print_machine()
    print_table(["Case", "sdmTMB, as stated", "Here", "Times faster"])
    for name in CASES if FIELDS.is_dir() else ():
        stated = sum(json.loads((FIELDS / name / "summary.json").read_text())["seconds"].values())
        own = statistics.median(case_seconds(name) for _ in range(REPEATS))
        print_row([name, f"{stated:.0f} s", f"{own:.1f} s", f"{stated / own:.0f}"])
    print()
    print_table(["Years", "Sets", "Time", "Time a year", "Peak memory"])
    for years in (10, 20, 40):
        found = measured([sys.executable, "-m", "benchmarks.fields", str(years)])
        print_row(
            [
                years,
                f"{25_000 * years:,}",
                f"{found['seconds']:.0f} s",
                f"{found['seconds'] / years:.1f} s",
                f"{found['memory'] / 1024:.1f} GB",
            ]
        )


if __name__ == "__main__":
    with one_thread():
        large(int(sys.argv[1])) if sys.argv[1:] else main()
