"""What a join, a layer and a roll-up add to a million records: python -m benchmarks.preparation"""

import statistics
import time
from typing import Any

from benchmarks.common import print_machine, print_row, print_table
from cpue_core import Logbook, Recipe, analyse
from cpue_core.simulate.warming import SETS_A_TRIP, simulate_warming

RECORDS, REPEATS = 1_000_000, 3
MODEL = {"model": {"species": "SWO_kg", "family": "gamma"}}
JOIN = {"lookups": [{"file": "trips.csv", "on": ["trip_id"]}]}
LAYER = {"derived": [{"kind": "layer", "name": "sst", "file": "sst.nc", "role": "catchability"}]}
ROLL_UP = {"roll_up": {"by": ["trip"]}}


def seconds(files: list[tuple[str, bytes]], sections: dict[str, Any]) -> float:
    """Return the median time from the files' bytes to the index of a model with the year alone."""
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        analyse(Logbook(*files), Recipe.from_dict(MODEL | sections))
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def main() -> None:
    fishery = simulate_warming(RECORDS // SETS_A_TRIP + 1, 400, seed=0)
    sets = "sets.csv", fishery.sets.to_csv(index=False).encode()
    trips = "trips.csv", fishery.trips.to_csv(index=False).encode()
    layer = "sst.nc", fishery.layer
    plain = seconds([sets], {})
    print_table(["Steps", "Time", "Added"])
    print_row(["None", f"{plain:.1f} s", ""])
    for title, files, sections in (
        ("A join to the trips", [sets, trips], JOIN),
        ("That, and a monthly layer", [sets, trips, layer], JOIN | LAYER),
        ("Those, and a roll-up to the trip", [sets, trips, layer], JOIN | LAYER | ROLL_UP),
    ):
        total = seconds(files, sections)
        print_row([title, f"{total:.1f} s", f"{total - plain:.1f} s"])


if __name__ == "__main__":
    print_machine()
    main()
