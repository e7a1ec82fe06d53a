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
from scipy.spatial.distance import pdist, squareform

from cpue_core.gam.fields.basis import Field
from cpue_core.gam.linalg import cholesky, cholesky_inverse
from cpue_core.support.arrays import Floats
from cpue_core.support.cache import lazy

NUGGET = 1e-6  # keeps R invertible when the range is very long
SD_BOUNDS = (0.005, 10.0)
NAMES = ("range_km", "lasting_sd", "changing_sd", "correlation")
_COUNTS = {"off": 2, "iid": 3, "ar1": 4, "rw": 3}


class PriorFamily:
    """The priors of one field, for any parameters."""

    def __init__(self, field: Field) -> None:
        self.field = field
        self.distances = pdist(field.knots.points)
        spacing = field.knots.spacing
        width = float(np.quantile(self.distances, 0.95))
        count = _COUNTS[field.dynamics]
        self.bounds = np.vstack([np.log([(spacing / 4, 10 * width), SD_BOUNDS, SD_BOUNDS]), (-3, 3)])[:count]
        range_km = max(2 * spacing, np.sqrt(spacing * width))
        changing_sd = 0.25 if field.dynamics == "rw" else 0.5
        self.start = np.append(np.log([range_km, 0.5, changing_sd]), 0.5)[:count]

    def layer_precision(self, parameters: Any) -> Any:
        """K. It takes complex parameters too, which give its derivatives without rounding error."""
        field = self.field
        contrasts = np.eye(field.layers, dtype=np.result_type(parameters))
        variances = np.exp(2 * parameters[1:2])
        if field.layers > 1:
            gaps = np.diff(field.times)
            correlation = np.tanh(parameters[3]) if field.dynamics == "ar1" else float(field.dynamics == "rw")
            carried = correlation**gaps  # φ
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
        self._scaled = family.distances * np.sqrt(8) / np.exp(parameters[0])  # κd
        self.correlation = squareform(self._scaled * special.k1(self._scaled))
        np.fill_diagonal(self.correlation, 1 + NUGGET)
        root, of_correlation = cholesky(self.correlation)
        self.space = cholesky_inverse(root)
        self.shape = layers, knots = len(self.layers), len(self.space)
        self.log_determinant = float(knots * np.linalg.slogdet(self.layers)[1] - layers * of_correlation)

    def penalty(self, ridge: Floats, rows: Floats) -> Floats:
        """Return S times a vector or each row. S is K ⊗ Q on the field's columns, which are last, and else `ridge`."""
        result = rows * ridge
        field = rows[..., -np.prod(self.shape) :]
        layered = field.reshape(*field.shape[:-1], *self.shape)
        result[..., -np.prod(self.shape) :] = (self.layers @ layered @ self.space).reshape(field.shape)
        return result

    def covariance_times(self, rows: Floats) -> Floats:
        return (np.linalg.inv(self.layers) @ rows.reshape(-1, *self.shape) @ self.correlation).reshape(rows.shape)

    @lazy
    def _correlation_slope(self) -> Floats:
        """dR / d log range = (κd)² K₀(κd)."""
        return squareform(self._scaled**2 * special.k0(self._scaled))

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
