"""The covariate values that each time step's index is predicted at."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_core.index.chooser import Chooser, values_at
from cpue_core.index.fitting import Fitter
from cpue_core.index.grid_places import grid_places
from cpue_core.index.part_fit import PartFit
from cpue_core.index.parts import usual_effort
from cpue_core.index.places import Places, make_places, place_columns
from cpue_core.recipe.model import Index, Model
from cpue_core.support.arrays import Floats, combine
from cpue_core.support.text import count_of, listing


@dataclass(frozen=True)
class Reference:
    """Every combination of a row of `times`, of each of `axes` and of `places` is predicted.

    `weights` has each axis's shares, which sum to one. `averaged` and `held` say in words what was done.
    """

    times: pd.DataFrame
    axes: list[pd.DataFrame]
    weights: list[Floats]
    averaged: list[str]
    held: list[str]
    places: Places | None
    table: pd.DataFrame
    warnings: list[str]
    presence_offsets: Floats


def needed_columns(model: Model, index: Index) -> list[str]:
    """The columns that a record must have, to be in the model."""
    positions = ("lon", "lat") if index.method == "area" or model.is_reweighted else ()
    return list(dict.fromkeys([*model.covariates, *positions, *filter(None, [index.regions])]))


def make_reference(fitter: Fitter, fits: Sequence[PartFit], index: Index) -> Reference:
    records, time = fitter.catches.records, fitter.model.time_step
    terms = [term for term in dict.fromkeys(t for fitted in fits for t in fitted.terms) if term.is_predicted]
    names = list(dict.fromkeys(name for term in terms for name in term.covariates))
    first = combine([records.codes(time)])[1]
    first = first[np.argsort(records.codes(time)[first])]
    carried = ["year", "quarter"] if time == "year_quarter" else []
    times = values_at(records, [time, *carried], first)
    chooser = Chooser(fitter, fits, terms, index)
    places: Places | None
    if fitter.grid is not None:
        places = grid_places(fitter, fitter.grid, terms, index, chooser.warnings)
        placed = list(places.covariates)
    else:
        placed = [name for name in place_columns(terms, index, records) if name not in index.at]
        places = (
            make_places(fitter, terms, index, placed) if placed or index.regions or index.method == "area" else None
        )
    others = [name for name in names if name not in times and name not in placed]
    axes, weights = chooser.axes(others)
    if places is not None:
        chooser.rows += [
            (name, "each cell's own", f"averaged over {count_of(len(places.weights), 'cell')}") for name in placed
        ]
    unused = [name for name in index.at if name in times or (name in fitter.model.covariates and name not in names)]
    if unused:
        chooser.warnings.append(
            f"index.at has no effect on {listing(unused)}: time is predicted, and random effects are zero."
        )
    if idle := [
        name
        for name in index.level_weights
        if name not in (*chooser.weighted, *index.average_over) and name not in (places.rules if places else ())
    ]:
        chooser.warnings.append(
            f"index.level_weights has no effect on {listing(idle)}, since the index is not averaged over its levels."
        )
    offsets = np.zeros(1)
    if fitter.model.presence_link == "cloglog":
        offsets = chooser.presence_offsets(usual_effort(records), fitter.family.delta)
    table = pd.DataFrame(chooser.rows, columns=["covariate", "value", "chosen_as"])
    return Reference(times, axes, weights, chooser.averaged, chooser.held, places, table, chooser.warnings, offsets)
