"""A recipe's field as the engine's basis, what its fit says, and what its uncertainty does to a mean."""

from dataclasses import dataclass

import numpy as np

from cpue_core.gam.design import Design
from cpue_core.gam.fields.basis import Field
from cpue_core.gam.fields.fit import FieldFit
from cpue_core.gam.fields.system import MOST_ENTRIES, TooLargeAField
from cpue_core.geo.mesh import Mesh
from cpue_core.index.terms import BuiltTerm
from cpue_core.logbook.grid import Grid
from cpue_core.logbook.records import Records
from cpue_core.recipe.model import Term
from cpue_core.support.arrays import Floats, Ints
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of

FEWEST_KNOTS = 5
MOST_DRAWS, FEWEST_DRAWS, MOST_DRAWN = 200, 30, 20_000_000


def mesh_over(records: Records, grid: Grid | None, term: Term) -> Mesh:
    """The knots cover the grid too, so that where no one fished the field has its prior mean and variance."""
    lon, lat = (
        np.concatenate([records.numbers(axis), *([grid.cells[axis]] if grid else [])]) for axis in ("lon", "lat")
    )
    mesh = Mesh.over(lon, lat, term.k or 0)
    if len(mesh.points) < FEWEST_KNOTS:
        raise InputError(
            f"A field needs at least {FEWEST_KNOTS} different positions, and the records have {len(mesh.points)}. "
            "Use a factor for the area."
        )
    return mesh


def build_field(term: Term, records: Records, mesh: Mesh) -> BuiltTerm:
    # A gap between time steps counts as the time that it lasted.
    times = records.levels(term.by).to_numpy(float) * (1 if term.by == "year" else 4) if term.by else np.zeros(0)
    basis = Field(("lon", "lat"), mesh, term.time or "off", term.by, np.round(times).astype(np.intp))
    return BuiltTerm(basis, basis.block(records))


def too_large(fault: TooLargeAField, field: Field) -> InputError:
    remedies = []
    if fault.others > field.k:
        remedies.append(
            f"leave out some of the {fault.others:,} other coefficients that are fitted with each time step"
        )
    if fault.entries > MOST_ENTRIES and fault.others <= field.k:
        remedies.append(f"lower k to about {int(field.k * (0.8 * MOST_ENTRIES / fault.entries) ** 0.5 // 10 * 10)}")
    if field.by == "year_quarter":
        remedies.append('let the field change by = "year"')
    return InputError(
        f"A field with {field.k:,} knots and {count_of(max(len(field.times), 1), 'time step')} is too large to fit "
        f"beside the other terms. Filter to fewer years, or {', or '.join(remedies or ['lower k'])}."
    )


def field_warnings(fit: FieldFit, part: str) -> list[str]:
    found, knots = fit.field_parameters, fit.field.knots
    where, warnings = "" if part == "main" else f" of the {part} model", []
    if max(found["lasting_sd"], found.get("changing_sd", 0)) < 0.05:
        return [
            f"The field{where} has almost no variance, so its range means nothing. A model without it fits as well."
        ]
    is_exact = isinstance(knots, Mesh) and knots.is_exact
    if knots.spacing > found["range_km"] / 2 and not is_exact:
        # The spacing falls with the root of the number of knots.
        wanted = min(fit.field.k * (3 * knots.spacing / found["range_km"]) ** 2, 1_500)
        warnings.append(
            f"The knots of the field{where} are {knots.spacing:,.0f} km apart, which is coarse for its range of "
            f"{found['range_km']:,.0f} km. Raise k towards {wanted // 10 * 10:.0f}, and see whether the index moves."
        )
    elif "range_km" in fit.at_bound:
        warnings.append(
            f"The range of the field{where} ended at its bound of {found['range_km']:,.0f} km, so the data do not "
            "determine it."
        )
    return warnings


def posterior(fit: FieldFit, design: Design, field_alone: Design, others: Floats) -> tuple[Floats, Floats]:
    """Each row's posterior mean less its mode, and its posterior variance, on the link scale.

    The mean of exp(η) is then exp(mode + shift + variance / 2) (Thorson and Kristensen 2016). The variance is at most
    that of the field and of any `others` that are random. A smooth's can be vast where a species is absent, but its
    posterior is far from normal there.
    """
    variance = np.minimum(design.quadratic(fit.precision), field_alone.quadratic(fit.precision) + others).clip(0)
    return np.clip(design.predict(fit.skew), -1 - variance, 1 + variance), variance


@dataclass(frozen=True)
class Curvature:
    """What the delta method leaves out. With δ a row's error, its mean also moves with δ² / 2.

    That is uncorrelated with δ, and large where no one fished. Its covariance is taken from repeatable draws.
    """

    halved_squares: np.ndarray

    @classmethod
    def of(cls, fit: FieldFit, design: Design, bend: Floats | float) -> "Curvature":
        """`bend` is the second derivative of the mean by η, over its first."""
        draws = fit.precision.draws(int(np.clip(MOST_DRAWN // design.count, FEWEST_DRAWS, MOST_DRAWS)))
        return cls(np.array([(bend * design.predict(draw) ** 2 / 2).astype(np.float32) for draw in draws.T]))

    def covariance(self, pull: Floats, times: Ints, count: int) -> Floats:
        totals = np.array([np.bincount(times, pull * draw, count) for draw in self.halved_squares])
        return np.atleast_2d(np.cov(totals, rowvar=False))
