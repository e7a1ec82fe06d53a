"""The response that each part of a model fits."""

from dataclasses import dataclass, replace

import numpy as np

from cpue_core.gam.families import Binomial, Cloglog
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
    """One response and its records. `name` is main, presence or positive.

    `within` marks the records among the whole model's, if they are not all. With `on_catch`, the response is the catch
    and not the rate. If `reweighted`, the weights say how much each record counts, and not how precise it is.
    """

    name: str
    records: Records
    y: Floats
    distribution: type[Family]
    offset: Floats | None = None
    weights: Floats | None = None
    within: Mask | None = None
    logged: bool = False
    constant: float = 0.0
    on_catch: bool = False
    reweighted: bool = False

    @property
    def is_presence(self) -> bool:
        return issubclass(self.distribution, Binomial)

    @property
    def title(self) -> str:
        return "model" if self.name == "main" else f"{self.name} model"

    def family(self, use: Mask | None = None, held: dict[str, float] | None = None) -> Family:
        weights = None if self.weights is None else subset(self.weights, use)
        return self.distribution(subset(self.y, use), weights, held)


def subset(values: np.ndarray, use: Mask | None) -> np.ndarray:
    return values if use is None else values[use]


def make_parts(catches: Catches, model: Model) -> list[Part]:
    """Return the model's parts. A delta model has two: E(rate) = P(rate > 0) × E(rate | rate > 0) (Lo et al. 1992)."""
    family = model.traits
    positive = catches.catch > 0
    if not positive.any():
        raise InputError(
            f"No record has any catch of {quoted(model.species)}. Choose another species or other filters."
        )
    on_catch = model.response == "catch"
    y = catches.catch if on_catch else catches.rate
    weights = record_weights(catches.records, model)
    if family.counts:
        y = _as_counts(y, catches, model)
    if family.presence_only:
        return [_presence("main", catches, model, weights)]
    part = Part("main", catches.records, y, family.distribution, weights=weights, reweighted=model.is_reweighted)
    if family.delta:
        return [_presence("presence", catches, model, weights), _logged(_positive(part, positive), family.logged)]
    if family.adds_constant and not positive.all():
        constant = CONSTANT_SHARE * float(y.mean())
        part = replace(part, y=y + constant, constant=constant)
    if on_catch:
        part = replace(part, offset=np.log(catches.units), on_catch=True)
    return [_logged(part, family.logged)]


def _positive(part: Part, positive: Mask) -> Part:
    records = part.records.take(positive, keep_levels=True)
    weights = None if part.weights is None else part.weights[positive] / part.weights[positive].mean()
    return replace(part, name="positive", records=records, y=part.y[positive], weights=weights, within=positive)


def _logged(part: Part, is_logged: bool) -> Part:
    return replace(part, y=np.log(part.y), logged=True) if is_logged else part


def usual_effort(records: Records) -> float:
    """Return the effort at which the presence model's offset is zero."""
    return float(np.median(records.numbers("effort")))


def _presence(name: str, catches: Catches, model: Model, weights: Floats | None) -> Part:
    """Return the part for the chance of a catch.

    It takes effort weights too, so that it averages over the same records as the positive mean does. But more effort
    does not make presence a more precise measurement.
    """
    records = catches.records
    part = Part(
        name, records, (catches.catch > 0).astype(float), Binomial, weights=weights, reweighted=weights is not None
    )
    if model.presence_link != "cloglog":
        return part
    return replace(part, distribution=Cloglog, offset=np.log(records.numbers("effort") / usual_effort(records)))


def _as_counts(y: Floats, catches: Catches, model: Model) -> Floats:
    whole = np.round(y)
    fractional = np.abs(y - whole) > 1e-8
    if not fractional.any():
        return whole
    where = f"on {count_of(int(fractional.sum()))} (such as {y[fractional][0]:.6g})"
    needs = f"The {model.traits.title} family needs whole numbers"
    if (catches.catch % 1 == 0).all():
        raise InputError(
            f'{needs}, but the rate of {quoted(model.species)} is fractional {where}. Set response = "catch".'
        )
    raise InputError(
        f"{needs}, but {quoted(model.species)} is fractional {where}. "
        "Choose a catch in numbers, or the Tweedie or a delta family."
    )


def record_weights(records: Records, model: Model) -> Floats | None:
    """Return weights that average one: the effort, or one over the number of records in the cell and time step."""
    if model.weights is None:
        return None
    if not model.is_reweighted:
        return records.numbers("effort") / records.numbers("effort").mean()
    cells = cell_codes(records.numbers("lon"), records.numbers("lat"), model.weight_cell_size or WEIGHT_CELL_SIZE)[0]
    strata = combine([cells, records[model.time_step]])[0]
    counts = np.bincount(strata)
    return (len(strata) / len(counts) / counts)[strata]
