"""The response that each part of a model fits."""

from dataclasses import dataclass

import numpy as np

from cpue_core.gam.families import Binomial
from cpue_core.gam.family import Family
from cpue_core.geo.grid import cell_codes
from cpue_core.logbook.records import Records
from cpue_core.logbook.summaries import Catches
from cpue_core.recipe.model import Model
from cpue_core.support.arrays import Floats, Mask, combine
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of, quoted

CONSTANT_SHARE = 0.1
WEIGHT_CELL_SIZE = 5.0


@dataclass(frozen=True)
class Part:
    """`name` is main, presence or positive. `within` marks its records among the whole model's, if not all."""

    name: str
    records: Records
    y: Floats
    distribution: type[Family]
    offset: Floats | None = None
    weights: Floats | None = None
    within: Mask | None = None
    logged: bool = False
    constant: float = 0.0

    def family(self, use: Mask | None = None, held: dict[str, float] | None = None) -> Family:
        weights = None if self.weights is None else subset(self.weights, use)
        return self.distribution(subset(self.y, use), weights, held)


def subset(values: Floats, use: Mask | None) -> Floats:
    return values if use is None else values[use]


def make_parts(catches: Catches, model: Model) -> list[Part]:
    """A delta model has E(rate) = P(rate > 0) × E(rate | rate > 0), with a part for each (Lo et al. 1992)."""
    family, records = model.traits, catches.records
    positive = catches.catch > 0
    if not positive.any():
        raise InputError(
            f"No record has any catch of {quoted(model.species)}. Choose another species or other filters."
        )
    with_offset = model.response == "catch"
    y, weights = catches.catch if with_offset else catches.rate, _weights(records, model)
    if family.counts:
        y = _as_counts(y, catches, model)
    if family.delta:
        own = None if weights is None else weights[positive] / weights[positive].mean()
        amounts = np.log(y[positive]) if family.logged else y[positive]
        return [
            Part("presence", records, positive.astype(float), Binomial, weights=weights),
            Part(
                "positive",
                records.take(positive, keep_levels=True),
                amounts,
                family.distribution,
                None,
                own,
                positive,
                family.logged,
            ),
        ]
    constant = CONSTANT_SHARE * float(y.mean()) if family.adds_constant and not positive.all() else 0.0
    y = np.log(y + constant) if family.logged else y + constant if constant else y
    offset = np.log(catches.units) if with_offset else None
    return [Part("main", records, y, family.distribution, offset, weights, None, family.logged, constant)]


def _as_counts(y: Floats, catches: Catches, model: Model) -> Floats:
    whole = np.round(y)
    fractional = np.abs(y - whole) > 1e-8
    if not fractional.any():
        return whole
    found = f"on {count_of(int(fractional.sum()))} (such as {y[fractional][0]:.6g})"
    needs = f"The {model.traits.title} family needs whole numbers"
    if (catches.catch % 1 == 0).all():
        raise InputError(
            f'{needs}, but the rate of {quoted(model.species)} is fractional {found}. Set response = "catch".'
        )
    raise InputError(
        f"{needs}, but {quoted(model.species)} is fractional {found}. "
        "Choose a catch in numbers, or the Tweedie or a delta family."
    )


def _weights(records: Records, model: Model) -> Floats | None:
    """One over the number of records in the same cell and time step, scaled to average one."""
    if model.weights is None:
        return None
    cells = cell_codes(records.numbers("lon"), records.numbers("lat"), model.weight_cell_size or WEIGHT_CELL_SIZE)[0]
    strata = combine([cells, records[model.time_step]])[0]
    counts = np.bincount(strata)
    return (len(strata) / len(counts) / counts)[strata]
