"""The starting recipe against the truth, beyond ../shared/fisheries: python -m benchmarks.starting [SEEDS [FIRST]]

It scores the fisheries of `hard_fisheries.py`, and the two public simulators in ../shared/data/targeting.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import hard_fisheries
from benchmarks.common import print_row, print_table
from cpue_core import Logbook, Recipe, analyse, starting_recipe

SIMULATORS = Path(__file__).resolve().parents[2] / "shared" / "data" / "targeting"
MAIN_SPECIES = {"mixed": ("DEC", "PAC", "SBR", "HKE", "ALB", "DOL"), "tuna": ("YFT", "BET", "BFT", "ALB")}


def score(book: pd.DataFrame, species: str, truth: np.ndarray, informed: list[dict]) -> list[float]:
    """The squared log errors of the nominal, plain, starting and informed indices, and the starting one's coverage."""
    truth = truth / truth.mean()
    blind = Logbook(book.loc[:, ~book.columns.str.startswith("true_")])
    recipe = starting_recipe(blind, Recipe.from_dict({"model": {"species": species}}))
    start = analyse(blind, recipe).index
    model = {key: getattr(recipe.model, key) for key in ("species", "family", "effort_unit")}

    def scaled(terms: list[dict]) -> pd.Series:
        known = [term for term in terms if term.get("column") != "month" or "month" in book]
        settings = {"columns": {"effort": recipe.columns.effort}, "model": model | {"terms": known}}
        return analyse(Logbook(book), Recipe.from_dict(settings)).index["scaled"]

    indices = start["scaled_nominal"], scaled(hard_fisheries.PLAIN), start["scaled"], scaled(informed)
    is_covered = (start["scaled_lower"] <= truth) & (truth <= start["scaled_upper"])
    return [*(float(np.mean(np.log(index / truth) ** 2)) for index in indices), float(is_covered.mean())]


def of_fishery(name: str, seed: int) -> list[float]:
    fishery = getattr(hard_fisheries, name)
    book, species, truth = fishery(np.random.default_rng(seed))
    return score(book, species, truth, hard_fisheries.INFORMED[fishery])


def of_simulator(name: str, species: str) -> list[float]:
    book = pd.read_csv(SIMULATORS / f"{name}-1.csv.gz").rename(columns={"tactic": "true_tactic"})
    truth = pd.read_csv(SIMULATORS / f"{name}-1.truth.csv")[species].to_numpy()
    return score(book, f"{species}_kg", truth, [*hard_fisheries.PLAIN, hard_fisheries.TACTIC])


def print_scores(name: str, scores: list[list[float]]) -> None:
    *squares, coverage = np.mean(scores, axis=0)
    print_row([name, *(f"{square**0.5:.1%}" for square in squares), f"{coverage:.0%}"])


def main(seeds: int = 8, first: int = 101) -> None:
    print_table(["Fishery", "Nominal", "Plain", "Starting", "Informed", "Coverage"])
    with ProcessPoolExecutor() as pool:
        for name in (fishery.__name__ for fishery in hard_fisheries.INFORMED):
            print_scores(name, list(pool.map(of_fishery, [name] * seeds, range(first, first + seeds))))
        for name, species in MAIN_SPECIES.items() if SIMULATORS.is_dir() else ():
            print_scores(name, list(pool.map(of_simulator, [name] * len(species), species)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
