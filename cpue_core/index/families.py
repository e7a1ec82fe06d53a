"""The families that a recipe can name, each as one or two parts that the engine fits."""

from dataclasses import dataclass

from cpue_core.gam import families as engine
from cpue_core.gam.family import Family
from cpue_core.gam.tweedie import Tweedie


@dataclass(frozen=True)
class CatchFamily:
    """AIC and BIC compare only within one kind of `likelihood`.

    `r_family` is mgcv's name for the distribution. With `delta`, that models the positive catches
    and a binomial their presence.
    """

    title: str
    distribution: type[Family]
    likelihood: str
    r_family: str
    delta: bool = False

    @property
    def logged(self) -> bool:
        return self.distribution is engine.Normal

    @property
    def adds_constant(self) -> bool:
        return not self.delta and self.distribution in (engine.Normal, engine.Gamma)


_MIXED, _COUNTS, _DENSITY = "zeros and a density", "counts", "a density"
FAMILIES = {
    "tweedie": CatchFamily("Tweedie", Tweedie, _MIXED, "tw()"),
    "poisson": CatchFamily("Poisson", engine.Poisson, _COUNTS, "poisson()"),
    "negative-binomial": CatchFamily("Negative binomial", engine.NegativeBinomial, _COUNTS, "nb()"),
    "zero-inflated-negative-binomial": CatchFamily(
        "Zero-inflated negative binomial", engine.ZeroInflatedNegativeBinomial, _COUNTS, "nb()"
    ),
    "gamma": CatchFamily("Gamma", engine.Gamma, _DENSITY, 'Gamma("log")'),
    "lognormal": CatchFamily("Lognormal", engine.Normal, _DENSITY, "gaussian()"),
    "delta-lognormal": CatchFamily("Delta-lognormal", engine.Normal, _MIXED, "gaussian()", delta=True),
    "delta-gamma": CatchFamily("Delta-gamma", engine.Gamma, _MIXED, 'Gamma("log")', delta=True),
}
