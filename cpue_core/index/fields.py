"""A recipe's field as the engine's basis, what its fit says, and what its uncertainty does to a mean."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cpue_core.gam.block import Block
from cpue_core.gam.design import Design
from cpue_core.gam.fields.basis import Field
from cpue_core.gam.fields.fit import FieldFit
from cpue_core.gam.fields.system import MOST_ENTRIES, TooLargeAField
from cpue_core.geo.mesh import Mesh
from cpue_core.index.terms import BuiltTerm
from cpue_core.logbook.grid import Grid
from cpue_core.logbook.records import Records
from cpue_core.recipe.model import Model, Term
from cpue_core.support.arrays import Floats, Ints
from cpue_core.support.errors import InputError
from cpue_core.support.text import count_of

FEWEST_KNOTS = 5
UNEVEN_CORRECTION, LARGE_CORRECTION, LARGEST_CORRECTION = 1.3, 1.5, 3.0
MOST_DRAWS, FEWEST_DRAWS, MOST_DRAWN = 200, 30, 20_000_000


def mesh_over(records: Records, grid: Grid | None, term: Term) -> Mesh:
    """Place a field's knots. They cover the grid too, so that where no one fished it has its prior distribution."""
    lon, lat = records.numbers("lon"), records.numbers("lat")
    if grid:
        lon, lat = np.append(lon, grid.cells["lon"]), np.append(lat, grid.cells["lat"])
    mesh = Mesh.over(lon, lat, term.k or 0)
    if len(mesh.points) < FEWEST_KNOTS:
        raise InputError(
            f"A field needs at least {FEWEST_KNOTS} different positions, and the records have {len(mesh.points)}. "
            "Use a factor for the area."
        )
    return mesh


def build_field(term: Term, records: Records, mesh: Mesh) -> BuiltTerm:
    # A gap between time steps counts as the time that it lasted.
    steps_in_year = 1 if term.by == "year" else 4
    times = records.levels(term.by).to_numpy(float) * steps_in_year if term.by else np.zeros(0)
    basis = Field(("lon", "lat"), mesh, term.time or "off", term.by, np.round(times).astype(np.intp))
    return BuiltTerm(basis, basis.block(records))


def too_large(fault: TooLargeAField, field: Field) -> InputError:
    remedies = []
    if fault.others > field.k:
        remedies.append(
            f"leave out some of the {fault.others:,} other coefficients that are fitted with each time step"
        )
    elif fault.entries > MOST_ENTRIES:
        remedies.append(f"lower k to about {int(field.k * (0.8 * MOST_ENTRIES / fault.entries) ** 0.5 // 10 * 10)}")
    if field.by not in (None, "year"):
        remedies.append('let the field change by = "year"')
    return InputError(
        f"A field with {field.k:,} knots and {count_of(max(len(field.times), 1), 'time step')} is too large to fit "
        f"beside the other terms. Filter to fewer years, or {', or '.join(remedies or ['lower k'])}."
    )


def field_warnings(fit: FieldFit, part: str) -> Iterator[str]:
    field = "field" if part == "main" else f"field of the {part} model"
    knots = fit.field.knots
    range_km = fit.field_parameters["range_km"]
    sd = max(fit.field_parameters["lasting_sd"], fit.field_parameters.get("changing_sd", 0))
    if sd < 0.05:
        yield f"The {field} has almost no variance, so its range cannot be estimated. A model without it fits as well."
        return
    if sd > 3 and part != "presence":
        yield (
            f"The {field} has an SD of {sd:.1f} on the log scale, which usually means that the species is absent "
            "from part of the area. The index is then unreliable where no one fished. Compare with a delta family."
        )
    is_exact = isinstance(knots, Mesh) and knots.is_exact
    if knots.spacing > range_km / 2 and sd > 0.2 and not is_exact:
        # The spacing falls with the root of the number of knots.
        wanted = min(fit.field.k * (3 * knots.spacing / range_km) ** 2, 1_500)
        yield (
            f"The knots of the {field} are {knots.spacing:,.0f} km apart, which is coarse for its range of "
            f"{range_km:,.0f} km. Raise k towards {wanted // 10 * 10:.0f}, and see whether the index changes."
        )
    elif "range_km" in fit.at_bound:
        yield f"The range of the {field} ended at its bound of {range_km:,.0f} km, so the data do not determine it."


def posterior(fit: FieldFit, design: Design, field: Block, others: Floats, is_bounded: bool) -> tuple[Floats, Floats]:
    """Return each row's posterior mean less its mode, and its variance from the `field` and `others` that are random.

    The mean of exp(η) is then exp(mode + shift + variance / 2). The epsilon method of Thorson and Kristensen (2016)
    is the first-order form of that. As there, the fixed effects are held at their estimates. A factor past e
    would rest on the far tail of the normal approximation, so from there it goes on along its tangent, unless the
    mean `is_bounded` as a chance is.
    """
    variance = fit.precision.conditional_variances(field) + others
    # Where a species is absent, a smooth's posterior is so far from normal that its shift cannot be trusted.
    shift = np.clip(design.predict(fit.skew), -1 - variance, 1 + variance)
    if is_bounded:
        return shift, variance
    log_factor = shift + variance / 2
    return np.minimum(log_factor, 1 + np.log(np.maximum(log_factor, 1))) - variance / 2, variance


def judge_correction(factors: Floats, labels: np.ndarray, model: Model) -> list[str]:
    """Warn of a large bias correction, or refuse it. It is the model's assumption about cells with few records."""
    low, high = np.nanmin(factors), np.nanmax(factors)
    if high < LARGE_CORRECTION and high / low < UNEVEN_CORRECTION:
        return []
    remedies = [
        "cut the grid to the area that was fished",
        "use a delta family if the species is absent from some of it",
    ]
    if model.field and model.field.time == "rw":
        remedies.insert(0, 'set time = "ar1", whose variance does not grow without limit')
    fact = (
        f"The bias correction multiplies the index by {low:.2f} to {high:.2f}, and most in "
        f"{labels[np.nanargmax(factors)]}, because the field is poorly known in some cells."
    )
    if high > LARGEST_CORRECTION:
        raise InputError(f"{fact} The data cannot support such a large correction. You can {', or '.join(remedies)}.")
    return [f"{fact} That part depends on the model's assumptions. To test it, {', or '.join(remedies)}."]


@dataclass(frozen=True)
class Curvature:
    """The variance that the delta method leaves out, which is large where no one fished.

    With the shares s of the rows and the errors δ in their fields, the log of the index moves by Σ s δ, and then by
    half the variance of δ among the rows. The two are uncorrelated, and the second is found by repeatable draws.
    """

    errors: np.ndarray
    slope: Floats  # of each row's log mean by η
    bend: Floats | float  # the second derivative of its mean, over the first

    @classmethod
    def of(cls, fit: FieldFit, field: Block, slope: Floats, bend: Floats | float) -> "Curvature":
        draws = fit.precision.conditional_draws(int(np.clip(MOST_DRAWN // len(field.codes), FEWEST_DRAWS, MOST_DRAWS)))
        return cls(np.array([field.predict(draw).astype(np.float32) for draw in draws.T]), slope, bend)

    def covariance(self, derivative: Floats, times: Ints, count: int) -> Floats:
        """Return it between time steps, for a quantity with this `derivative` by each row's η.

        The rows are in the order of their `times`, and each time step has equally many.
        """
        shares = derivative / np.maximum(self.slope, 1e-12)
        bent = derivative * self.bend
        moves = []
        for rows in np.arange(len(derivative)).reshape(count, -1):
            errors = self.errors[:, rows]
            common = errors @ np.abs(derivative[rows]) / max(np.abs(shares[rows]).sum(), 1e-300)
            square = errors**2 @ bent[rows]
            moves.append(square / 2 - common * (errors @ derivative[rows]) + shares[rows].sum() * common**2 / 2)
        return np.atleast_2d(np.cov(moves))
