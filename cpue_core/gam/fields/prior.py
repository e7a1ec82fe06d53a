"""The prior of a field's coefficients, whose precision is K ⊗ Q.

Q is the inverse of the knots' Matérn correlation with ν = 1: R(d) = κd K₁(κd), where κ = √8 / range, so that the
correlation at the range is about 0.14 (Lindgren, Rue and Lindström 2011). K is the precision of one knot's layers.
With ε[t] = layer[t] − ω, the parts ω, ε[1] and ε[t] − φ ε[t − 1] are independent. Over a gap of g steps,

    iid: φ = 0, with the variance σ²;   ar1: φ = ρ^g, with σ² (1 − φ²);   rw: φ = 1, with g σ².

The parameters are log range, log σ of ω, log σ of ε, and artanh ρ, as far as the field has them.
"""

from typing import Any

import numpy as np
from scipy import special
from scipy.linalg import lapack
from scipy.spatial.distance import pdist, squareform

from cpue_core.gam.fields.basis import Field
from cpue_core.support.arrays import Floats
from cpue_core.support.cache import lazy

NUGGET = 1e-6  # keeps R invertible when the range is very long
SD_BOUNDS = (0.005, 10.0)
NAMES = ("range_km", "lasting_sd", "changing_sd", "correlation")
_COUNTS = {"off": 2, "iid": 3, "ar1": 4, "rw": 3}


class PriorFamily:
    """The priors of one field, for any parameters."""

    def __init__(self, field: Field) -> None:
        self.field, self.distances = field, pdist(field.knots.points)
        spacing, width = field.knots.spacing, float(np.quantile(self.distances, 0.95))
        count, sds = _COUNTS[field.dynamics], np.log(SD_BOUNDS)
        self.bounds = np.array([np.log([spacing / 4, 10 * width]), sds, sds, (-3, 3)])[:count]
        changing = 0.25 if field.dynamics == "rw" else 0.5
        self.start = np.array([np.log(max(2 * spacing, np.sqrt(spacing * width))), *np.log([0.5, changing]), 0.5])[
            :count
        ]

    def layer_precision(self, parameters: Any) -> Any:
        """K. It takes complex parameters too, which give its derivatives without rounding error."""
        field = self.field
        contrasts = np.eye(field.layers, dtype=np.result_type(parameters))
        variances = np.exp(2 * parameters[1:2])
        if field.layers > 1:
            gaps = np.diff(field.times)
            carried = (
                np.tanh(parameters[3]) ** gaps
                if field.dynamics == "ar1"
                else np.full(len(gaps), field.dynamics == "rw", float)
            )
            shares = gaps if field.dynamics == "rw" else 1 - carried**2
            variances = np.concatenate([variances, np.exp(2 * parameters[2]) * np.append(1, shares)])
            later = np.arange(2, field.layers)
            contrasts[1:, 0] = np.append(0, carried) - 1
            contrasts[later, later - 1] = -carried
        return (contrasts.T / variances) @ contrasts

    @staticmethod
    def natural(parameters: Floats) -> dict[str, float]:
        values = [*np.exp(parameters[:3]), *np.tanh(parameters[3:])]
        return dict(zip(NAMES, map(float, values), strict=False))


class Prior:
    """`layers` is K, `space` is Q, and `correlation` is R. Coefficients are held with a row for each layer."""

    def __init__(self, family: PriorFamily, parameters: Floats) -> None:
        self._family, self._parameters = family, parameters
        self.layers: Floats = family.layer_precision(parameters)
        scaled = self._scaled()
        self.correlation = squareform(scaled * special.k1(scaled))
        np.fill_diagonal(self.correlation, 1 + NUGGET)
        root, failed = lapack.dpotrf(self.correlation, lower=True, clean=True)
        if failed:
            raise np.linalg.LinAlgError("not positive definite")
        lower = lapack.dpotri(root, lower=True)[0]
        self.space: Floats = lower + np.tril(lower, -1).T
        self.shape = len(self.layers), len(self.space)
        of_space = -2 * np.log(np.diag(root)).sum()
        self.log_determinant = float(self.shape[1] * np.linalg.slogdet(self.layers)[1] + self.shape[0] * of_space)

    def _scaled(self) -> Floats:
        return self._family.distances * np.sqrt(8) / np.exp(self._parameters[0])

    def times(self, coefficients: Floats) -> Floats:
        """The precision times a vector, or times each row of a matrix."""
        layered = coefficients.reshape(*coefficients.shape[:-1], *self.shape)
        return (self.layers @ layered @ self.space).reshape(coefficients.shape)

    def covariance_times(self, rows: Floats) -> Floats:
        return (np.linalg.inv(self.layers) @ rows.reshape(-1, *self.shape) @ self.correlation).reshape(rows.shape)

    @lazy
    def _correlation_slope(self) -> Floats:
        """dR / d log range = (κd)² K₀(κd)."""
        scaled = self._scaled()
        return squareform(scaled**2 * special.k0(scaled))

    @lazy
    def _layer_slopes(self) -> list[Floats]:
        steps = 1e-30j * np.eye(len(self._parameters))[1:]
        return [self._family.layer_precision(self._parameters + step).imag * 1e30 for step in steps]

    def pulls(self, coefficients: Floats) -> Floats:
        """The precision's derivative by each parameter, times the coefficients. dQ is −Q dR Q."""
        spread = coefficients.reshape(self.shape) @ self.space
        by_range = -self.layers @ spread @ self._correlation_slope @ self.space
        return np.array([pull.ravel() for pull in (by_range, *(slope @ spread for slope in self._layer_slopes))])

    def determinant_slopes(self, traces: Floats, weighted: Floats) -> Floats:
        """The derivatives of log|H| − log|K ⊗ Q| by the parameters, at fixed weights.

        With Σ[a, b] the block of H⁻¹ for two layers, `traces` holds tr(Σ[a, b] Q) and `weighted` is Σ K[a, b] Σ[a, b].
        """
        layers, knots = self.shape
        by_range = np.vdot(layers * self.space - self.space @ weighted @ self.space, self._correlation_slope)
        excess = traces - knots * np.linalg.inv(self.layers)
        return np.array([by_range, *(np.vdot(slope, excess) for slope in self._layer_slopes)])
