"""How near each index comes to the truth when the stock moves: python -m benchmarks.moving [FISHERIES]"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.common import TERMS, field_recipe, moving_recipe, print_row, print_table, with_trips
from cpue_core import Logbook
from cpue_core.gam.fields.fit import fit_field
from cpue_core.gam.linalg import one_thread
from cpue_core.index.estimate import quick
from cpue_core.index.standardize import standardize
from cpue_core.pipeline.run import Run
from cpue_core.reading.logbook import source_of
from cpue_core.simulate.moving import SPECIES, MovingStock, simulate_moving

SCENARIOS = {"Gaussian fields": MovingStock(), "A patch with a sharp edge": MovingStock(patch=True)}
YEARLY = {"kind": "spatial", "columns": ["lon", "lat"], "by": "year", "k": 12}
FIELD = "Field, with trips (the switch)"
MODELS = {
    "Papers' model": moving_recipe(TERMS[2]),
    "Yearly smooth, with trips": with_trips(moving_recipe(TERMS[2], YEARLY)),
    FIELD: field_recipe(),
}


def with_true_variances(run: Run, stock: MovingStock) -> pd.DataFrame:
    """The same model, with every variance but the season's held at its true value."""
    fitted, part = run.fits[0], run.fitter.parts["main"]
    built, times = run.fitter.built("main", fitted.terms), part.records.codes("year")
    sds = np.array([stock.vessel_sd, stock.vessel_year_sd, stock.trip_sd])
    field = [*np.log([stock.range_km, stock.lasting_sd, stock.changing_sd]), np.arctanh(stock.correlation)]
    known = np.array([np.log(fitted.fit.strengths[2]), *(-2 * np.log(sds)), *field])
    bases, blocks = [term.basis for term in built], [term.block for term in built]
    fit = fit_field(bases, blocks, part.family(), (times, len(stock.years)), known=known)[0]
    return standardize(run.fitter, [replace(fitted, fit=fit)], quick(run.recipe.index)).table


@one_thread()
def score(scenario: str, seed: int) -> list[tuple[str, float, float, float]]:
    """For each index: its mean squared log error, its error in trend a year, and its share of years covered."""
    stock = SCENARIOS[scenario]
    simulation, grid = simulate_moving(stock, seed), source_of(replace(stock, cell_size=1.0).grid())
    logbook, truth = Logbook(simulation.logbook), simulation.truth[SPECIES].to_numpy()
    runs = {name: Run(logbook, recipe, grid=grid) for name, recipe in MODELS.items()}
    tables = {name: run.result.table for name, run in runs.items()}
    tables = {"Nominal": tables[FIELD].assign(scaled=tables[FIELD]["scaled_nominal"], scaled_lower=np.nan)} | tables
    if not stock.patch:
        tables["The true model, with its true variances"] = with_true_variances(runs[FIELD], stock)
    rows = []
    for name, table in tables.items():
        error = np.log(table["scaled"] / truth)
        covered = ((table["scaled_lower"] <= truth) & (truth <= table["scaled_upper"])).where(
            table["scaled_lower"].notna()
        )
        rows.append(
            (name, np.mean(error**2), np.polyfit(np.arange(len(error)), error, 1)[0], covered.astype(float).mean())
        )
    return rows


def main(fisheries: int) -> None:
    print_table(["Movement", "Index", "Error", "Trend bias a year", "Coverage"])
    with ProcessPoolExecutor() as pool:
        for scenario in SCENARIOS:
            rows = [row for rows in pool.map(score, [scenario] * fisheries, range(fisheries)) for row in rows]
            means = (
                pd.DataFrame(rows, columns=["index", "square", "trend", "covered"]).groupby("index", sort=False).mean()
            )
            for name, row in means.iterrows():
                coverage = "" if np.isnan(row["covered"]) else f"{row['covered']:.1%}"
                print_row(
                    [
                        scenario if name == "Nominal" else "",
                        name,
                        f"{np.sqrt(row['square']):.1%}",
                        f"{row['trend']:+z.2%}",
                        coverage,
                    ]
                )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 60)
