"""How near each index comes to the truth of simulated fisheries: python -m benchmarks.validation [FISHERIES]"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import TERMS, print_row, print_table
from cpue_core import InputError, Logbook, Recipe, analyse
from cpue_core.simulate.fishery import LONGLINE_STOCKS, Fishery, simulate

SPECIES = "SWO_kg"
STEADY = Fishery(records=5_000, vessels=20)
SCENARIOS = {
    "Steady fleet": STEADY,
    "Targeting drift": replace(STEADY, tactic_shares=((0.85, 0.15), (0.2, 0.8))),
    "Turnover to better vessels": replace(STEADY, turnover=0.9),
    "Fleet contracts to the best grounds": replace(STEADY, contraction=5),
    "Stock shifts": replace(STEADY, shift=0.5),
}


def _recipe(terms: list[dict[str, Any]], method: str, targeting: list[str]) -> Recipe:
    tactic = {"kind": "factor", "column": "targeting" if targeting else "tactic"}
    return Recipe.from_dict(
        {
            "derived": [{"kind": "cells", "name": "cell", "size": 5}],
            "targeting": {"method": "pca-clara", "species": targeting} if targeting else None,
            "model": {
                "species": SPECIES,
                "terms": [tactic if term.get("column") == "tactic" else term for term in terms],
            },
            "index": {"method": method},
        }
    )


_ALL = [stock.column for stock in LONGLINE_STOCKS]
MODELS = {
    "Papers' model, tactic known": _recipe(TERMS, "grid", []),
    "Papers' model, tactic clustered": _recipe(TERMS, "grid", _ALL),
    "Papers' model, clustered without the species": _recipe(TERMS, "grid", _ALL[1:]),
    "Fixed vessels, tactic known": _recipe([*TERMS[:-1], {"kind": "factor", "column": "vessel"}], "grid", []),
    "Space-time (year × 5° cell), tactic known": _recipe(
        [*TERMS, {"kind": "random", "columns": ["year", "cell"]}], "area", []
    ),
    "Space-time (yearly smooth), tactic known": _recipe(
        [*TERMS, {"kind": "spatial", "columns": ["lon", "lat"], "by": "year", "k": 12}], "area", []
    ),
}


def score(scenario: str, seed: int) -> list[tuple[str, float, float, float]]:
    """For each index: its mean squared log error, its error in trend a year, and its share of years covered."""
    simulation = simulate(SCENARIOS[scenario], seed)
    truth, sets = simulation.truth[SPECIES].to_numpy(), simulation.logbook

    def judged(name: str, scaled: np.ndarray, se_log: np.ndarray) -> tuple[str, float, float, float]:
        error = np.log(scaled / truth)
        return (
            name,
            np.mean(error**2),
            np.polyfit(np.arange(len(error)), error, 1)[0],
            np.mean(np.abs(error) <= 1.96 * se_log),
        )

    rates = (sets[SPECIES] / sets["hooks"]).groupby(sets["date"].dt.year)
    nominal, variance = rates.mean().to_numpy(), (rates.sem() / rates.mean()).to_numpy() ** 2
    centring = np.eye(len(nominal)) - nominal / nominal.sum()
    rows, logbook = [judged("Nominal", nominal / nominal.mean(), np.sqrt(centring**2 @ variance))], Logbook(sets)
    for name, recipe in MODELS.items():
        try:
            index = analyse(logbook, recipe).index
            rows.append(judged(name, index["scaled"].to_numpy(), index["scaled_se_log"].to_numpy()))
        except InputError:
            rows.append((name, np.nan, np.nan, np.nan))
    return rows


def main(fisheries: int) -> None:
    print_table(["Scenario", "Index", "Error", "Error / nominal's", "Trend bias a year", "Coverage", "Refused"])
    with ProcessPoolExecutor() as pool:
        for scenario in SCENARIOS:
            rows = [row for rows in pool.map(score, [scenario] * fisheries, range(fisheries)) for row in rows]
            grouped = pd.DataFrame(rows, columns=["index", "square", "trend", "covered"]).groupby("index", sort=False)
            means, refused = grouped.mean(), fisheries - grouped["square"].count()
            errors = np.sqrt(means["square"])
            for name, row in means.iterrows():
                print_row(
                    [
                        scenario if name == "Nominal" else "",
                        name,
                        f"{errors[name]:.1%}",
                        f"{errors[name] / errors['Nominal']:.2f}",
                        f"{row['trend']:+z.2%}",
                        f"{row['covered']:.1%}",
                        refused[name],
                    ]
                )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
