"""The model and the simulated logbooks that the benchmarks share."""

import json
import os
import platform
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cpue_core import Recipe
from cpue_core.simulate.fishery import LONGLINE_STOCKS, Fishery, Stock, simulate

STOCKS = (*LONGLINE_STOCKS, Stock("SWO_n", 8, (1.0, 0.35), power=None, theta=2))
TERMS: list[dict[str, Any]] = [
    {"kind": "factor", "column": "year"},
    {"kind": "cyclic", "column": "month", "k": 8},
    {"kind": "spatial", "columns": ["lon", "lat"], "k": 30},
    {"kind": "factor", "column": "tactic"},
    {"kind": "random", "column": "vessel"},
]


def gamm(**model: Any) -> Recipe:
    """The Tweedie GAMM, with any of its settings changed."""
    return Recipe.from_dict(
        {"model": {"species": "SWO_kg", "terms": TERMS, **model}, "index": {"at": {"month": 7, "tactic": 1}}}
    )


def moving_recipe(*terms: dict[str, Any]) -> Recipe:
    """For a simulated moving stock: the year, the season, these terms, and random vessels."""
    model = {"species": "SWO_kg", "terms": [*TERMS[:2], *terms, TERMS[-1]]}
    return Recipe.from_dict({"model": model, "index": {"method": "area", "at": {"month": 7}}})


def with_trips(recipe: Recipe) -> Recipe:
    """With random vessel-years and trips and robust errors, as a starting recipe has them."""
    terms = [{"kind": "random", "columns": ["vessel", "year"]}, {"kind": "random", "column": "vessel-trip"}]
    return recipe.with_values({("model", "terms"): [*recipe.model.terms, *terms], ("index", "errors"): "robust"})


def field_recipe(k: int | None = None) -> Recipe:
    return with_trips(moving_recipe({"kind": "field", "columns": ["lon", "lat"], "time": "ar1", "k": k}))


def logbook_file(folder: Path, records: int, vessels: int, exact_positions: bool = False) -> Path:
    import pyarrow as pa
    from pyarrow import csv

    path = folder / f"simulated-{records}-{vessels}{'-exact' if exact_positions else ''}.csv"
    if not path.exists():
        sets = simulate(Fishery(records, vessels=vessels, stocks=STOCKS, exact_positions=exact_positions)).logbook
        if exact_positions:
            sets["sst"] = (30 + 0.3 * sets["lat"] + 0.02 * sets["lon"]).round(6)
        table = pa.Table.from_pandas(sets)
        csv.write_csv(table.set_column(0, "date", table["date"].cast(pa.date32())), path)
    return path


def measured(command: Sequence[str | Path]) -> dict[str, Any]:
    """Run a command that ends by printing JSON, and add its peak memory in MB. Linux only."""
    # A wrapper, because a forked child's peak starts from its parent's size.
    wrapper = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)"
    )
    lines = subprocess.run(
        [sys.executable, "-c", wrapper, *command], check=True, stdout=subprocess.PIPE, text=True
    ).stdout.splitlines()
    return json.loads(lines[-2]) | {"memory": float(lines[-1])}


def print_table(headings: Sequence[str]) -> None:
    print_row(headings)
    print("|" + "---|" * len(headings))


def print_row(cells: Sequence[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_machine() -> None:
    print(f"{os.cpu_count()} cores, {platform.machine()}, {platform.system()}, Python {platform.python_version()}\n")
