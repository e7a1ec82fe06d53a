"""The families that a recipe can name. Each holds its own traits; other code never tests its name."""

from dataclasses import dataclass

from cpue_core.gam import families as engine
from cpue_core.gam.family import Family
from cpue_core.gam.tweedie import Tweedie

_SOURCES = {Tweedie: "Dunn and Smyth 2005", engine.ZeroInflatedNegativeBinomial: "Lambert 1992"}


@dataclass(frozen=True)
class CatchFamily:
    name: str
    title: str
    distribution: type[Family]
    r_family: str  # mgcv's name for the distribution
    sdmtmb_family: str
    delta: bool = False  # the distribution is that of the positive catches, and a binomial models their presence
    counts: bool = False  # it needs whole numbers, so its usual response is the catch with an effort offset
    eponym: bool = False  # its title keeps the capital letter inside a sentence

    @property
    def source(self) -> str:
        """What the methods cite for it."""
        if self.delta:
            return "Lo et al. 1992"
        return _SOURCES.get(self.distribution, "Maunder and Punt 2004")

    @property
    def presence_only(self) -> bool:
        """Whether it models only if there was a catch, so that its index is a probability."""
        return self.distribution is engine.Binomial

    @property
    def has_presence(self) -> bool:
        return self.delta or self.presence_only

    @property
    def logged(self) -> bool:
        return self.distribution is engine.Normal

    @property
    def holds_zeros(self) -> bool:
        """Whether the distribution itself gives a zero some probability."""
        return 0.0 in self.distribution.limits

    @property
    def adds_constant(self) -> bool:
        return not self.delta and not self.holds_zeros

    @property
    def takes_offset(self) -> bool:
        return self.holds_zeros and not self.presence_only

    @property
    def has_power(self) -> bool:
        return "power" in self.distribution.names

    @property
    def likelihood(self) -> str:
        """AIC and BIC can be compared only within one kind of likelihood."""
        if self.presence_only:
            return "presence"
        if self.counts:
            return "counts"
        return "a density" if self.adds_constant else "zeros and a density"

    @property
    def in_sentence(self) -> str:
        return self.title if self.eponym else self.title.lower()


FAMILIES = {
    family.name: family
    for family in (
        CatchFamily("tweedie", "Tweedie", Tweedie, "tw()", "tweedie()", eponym=True),
        CatchFamily("poisson", "Poisson", engine.Poisson, "poisson()", "poisson()", counts=True, eponym=True),
        CatchFamily(
            "negative-binomial", "Negative binomial", engine.NegativeBinomial, "nb()", "nbinom2()", counts=True
        ),
        CatchFamily(
            "zero-inflated-negative-binomial",
            "Zero-inflated negative binomial",
            engine.ZeroInflatedNegativeBinomial,
            "nb()",
            "nbinom2()",
            counts=True,
        ),
        CatchFamily("gamma", "Gamma", engine.Gamma, 'Gamma("log")', 'Gamma("log")'),
        CatchFamily("lognormal", "Lognormal", engine.Normal, "gaussian()", "lognormal()"),
        CatchFamily("delta-lognormal", "Delta-lognormal", engine.Normal, "gaussian()", "delta_lognormal()", delta=True),
        CatchFamily("delta-gamma", "Delta-gamma", engine.Gamma, 'Gamma("log")', "delta_gamma()", delta=True),
        CatchFamily("binomial", "Binomial (presence only)", engine.Binomial, "binomial()", "binomial()"),
    )
}
