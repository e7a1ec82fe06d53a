"""Time and memory of every step as the logbook grows: python -m benchmarks.scaling [--quick]"""

import json
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.common import TERMS, gamm, logbook_file, measured, print_machine, print_row, print_table
from cpue_core import Logbook
from cpue_core.diagnostics.checks import CHECKS, finding_of
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.run import Run
from cpue_core.simulate.fishery import LONGLINE_STOCKS
from cpue_core.studies.influence import influence

# Vessels, whether every position is distinct, and changes to the model.
VARIANTS: dict[str, tuple[int, bool, dict[str, Any]]] = {
    "Tweedie GAMM": (400, False, {}),
    "Every position distinct, and a smooth of a continuous covariate": (
        400,
        True,
        {"terms": [*TERMS, {"kind": "smooth", "column": "sst"}]},
    ),
    "2,000 vessels": (2_000, False, {}),
    "Negative binomial": (400, False, {"family": "negative-binomial", "species": "SWO_n"}),
    "Delta-lognormal": (400, False, {"family": "delta-lognormal"}),
    "Random year × 1° cell (3,840 levels)": (
        400,
        False,
        {"terms": [*TERMS, {"kind": "random", "columns": ["year", "cell"]}]},
    ),
    "Random trips and vessel-years": (
        400,
        False,
        {"terms": [*TERMS, {"kind": "random", "columns": ["vessel", "year"]}, {"kind": "random", "column": "trip"}]},
    ),
}
STEPS = ("Reading", "Filters", "Targeting", "Fit and index", "Diagnostics")


def time_steps(path: str, variant: str) -> None:
    recipe = gamm(**VARIANTS[variant][2]).changed(
        derived=[{"kind": "cells", "name": "cell", "size": 1}] if "cell" in variant else [],
        filters=[{"kind": "range", "column": "effort", "above": 600}, {"kind": "vessels", "min_years": 4}],
        targeting={"method": "pca-clara", "species": [stock.column for stock in LONGLINE_STOCKS]},
    )
    seconds: dict[str, float] = {}

    def timed(step: Callable[[], Any]) -> Any:
        start, result = time.perf_counter(), step()
        seconds[STEPS[len(seconds)]] = time.perf_counter() - start
        return result

    data = Preparation(Logbook(path), recipe)
    timed(lambda: data.dataset)
    timed(lambda: data.selection)
    timed(lambda: data.tactics)
    run = timed(lambda: Run(data.logbook, recipe))
    timed(lambda: ([finding_of(run, check) for check in CHECKS if not check.refits], influence(run)))
    print(json.dumps(seconds))


def main(quick: bool) -> None:
    print_machine()
    print_table(["Model", "Sets", *STEPS, "Peak memory"])
    with tempfile.TemporaryDirectory() as folder:
        for variant, (vessels, exact, _) in VARIANTS.items():
            for records in (100_000,) if quick else (1_000_000, 10_000_000):
                found = measured(
                    [sys.executable, "-m", __spec__.name, logbook_file(Path(folder), records, vessels, exact), variant]
                )
                print_row(
                    [
                        variant,
                        f"{records:,}",
                        *(f"{found[step]:.1f} s" for step in STEPS),
                        f"{found['memory'] / 1024:.1f} GB",
                    ]
                )


if __name__ == "__main__":
    time_steps(*sys.argv[1:]) if len(sys.argv) == 3 else main("--quick" in sys.argv)
