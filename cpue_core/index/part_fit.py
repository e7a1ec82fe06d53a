"""One part of a model, fitted."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from cpue_core.gam.bases import Smooth
from cpue_core.gam.families import Binomial
from cpue_core.gam.family import Family
from cpue_core.gam.fields.fit import FieldFit
from cpue_core.gam.fit import Fit
from cpue_core.index.extremes import Extreme
from cpue_core.recipe.model import Term
from cpue_core.support.arrays import Floats


@dataclass(frozen=True)
class PartFit:
    """One part, fitted. `fit.bases[i + 1]` belongs to `terms[i]`; the first is the intercept."""

    name: str
    terms: tuple[Term, ...]
    fit: Fit
    extremes: tuple[Extreme, ...]
    distribution: type[Family]
    logged: bool
    count: int
    edf: float
    deviance: float
    log_likelihood: float
    aliased: tuple[Term, ...]
    warnings: tuple[str, ...]

    @property
    def is_presence(self) -> bool:
        return issubclass(self.distribution, Binomial)

    @property
    def shape(self) -> dict[str, float]:
        """The power or theta: what is held fixed when models are compared by deviance."""
        return {name: value for name, value in self.fit.parameters.items() if name != "scale"}

    @property
    def aic(self) -> float:
        """2 (edf + estimated family parameters) − 2 l, with l conditional on the random effects (Wood 2017, 6.11)."""
        return 2 * (self.edf + len(self.fit.estimated) - self.log_likelihood)

    @property
    def bic(self) -> float:
        return float(np.log(self.count) * (self.edf + len(self.fit.estimated)) - 2 * self.log_likelihood)

    @property
    def field(self) -> dict[str, float]:
        """The field's range, SDs, correlation and knots. It is empty if there is no field."""
        if not isinstance(self.fit, FieldFit):
            return {}
        basis = self.fit.field
        return self.fit.field_parameters | {"knots": basis.k, "knot_spacing_km": basis.knots.spacing}

    def mean(self, eta: Floats) -> Floats:
        """Return the mean on the scale of the catch: a probability, or a mean with the lognormal's correction."""
        eta = np.clip(eta, -300, 300)
        if self.is_presence:
            return self.distribution.mean(eta)
        return np.exp(eta + self.fit.parameters["scale"] / 2 if self.logged else eta)

    def position(self, term: Term) -> int:
        """Return a term's place among the fit's bases and blocks."""
        return self.terms.index(term) + 1

    def has_effect(self, term: Term) -> bool:
        return bool(self.fit.active[self.fit.layout.spans[self.position(term)]].any())

    def mgcv_terms(
        self, rename: Callable[[Term, str], str] = lambda term, name: name, wanted: Callable[[Term], bool] = bool
    ) -> list[str]:
        """Write the `wanted` terms as they were fitted, in mgcv's syntax. `rename` names each of a term's columns."""
        written = []
        for term, basis in zip(self.terms, self.fit.bases[1:], strict=True):
            if not (self.has_effect(term) and wanted(term)):
                continue
            if isinstance(basis, Smooth) and not basis.spline.penalized:
                written += [rename(term, name) for name in term.names]  # too few values to bend
            else:
                written.append(term.traits.mgcv(term, getattr(basis, "k", None), partial(rename, term)))
        return written

    def random_sd(self) -> dict[Term, float]:
        """Return the SD of each random effect. A ridge penalty λ b'b / 2 is a normal distribution with SD 1 / √λ.

        For an effect that is shrunk to nothing, λ is wherever the search stopped, and the SD is given as zero.
        """
        return {
            term: self.fit.strengths[i] ** -0.5 if self.fit.edf[i] > 1e-4 else 0.0
            for i, term in enumerate(self.terms, 1)
            if term.traits.random and i in self.fit.strengths
        }
