"""The distribution that a fitted model gives each record's catch rate, with its parts put back together."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cpue_core.gam.design import Design
from cpue_core.index.extremes import limits_on
from cpue_core.index.fitting import Fitter
from cpue_core.index.part_fit import PartFit
from cpue_core.recipe.model import Term
from cpue_core.support.arrays import Floats, Ints, Mask

NODES = 9


class Predictive:
    """The distribution for the model's records at `positions`, with no effect of the terms in `without`.

    The `amount` is the last part: main, or positive. `shifts` are added to the parts' linear predictors.
    """

    def __init__(
        self,
        fitter: Fitter,
        fits: Sequence[PartFit],
        positions: Ints,
        without: Sequence[Term] = (),
        shifts: Sequence[Floats] = (),
    ) -> None:
        self._fitter = fitter
        self._fits = fits
        self._positions = positions
        self._without = without
        self._shifts = {fitted.name: shift for fitted, shift in zip(fits, shifts, strict=False)}
        self._records = fitter.records.take(positions, keep_levels=True)
        self.observed = fitter.catches.rate[positions]
        self.amount = fits[-1]
        self.part = fitter.parts[self.amount.name]
        self.family = self.part.family()
        # What turns the part's response into a rate.
        self._exposure = fitter.catches.units[positions] if self.part.on_catch else np.ones(len(positions))
        eta, limits, known = self._predict(self.amount)
        self.presence = np.where(limits == 0, 0.0, 1.0)
        self.parameters: dict[str, Any] = dict(self.amount.fit.parameters)
        if fitter.model.weights == "effort":
            # The variance is the scale over the record's weight, and the weights average one in this part.
            effort = self._records.numbers("effort") / self.part.records.numbers("effort").mean()
            self.parameters["scale"] = self.parameters["scale"] / effort
        self.estimable = known
        if len(fits) == 2:
            logit, extremes, sure = self._predict(fits[0])
            self.presence = np.where(np.isnan(extremes), fits[0].mean(logit), extremes)
            self.estimable = sure & (known | (self.presence == 0))
        elif self.part.name == "positive":
            self.presence = known.astype(float)  # with no presence model, the levels without a catch are all zeros
        self.mu = self.family.mean(np.clip(eta + np.log(self._exposure), -100, 40))
        self.positive_rate = self.amount.mean(eta) - self.part.constant
        self.rate = self.presence * self.positive_rate
        if self.part.is_presence:
            self.mu = np.where(limits == 1, 1.0, self.mu).clip(1e-12, 1 - 1e-12)
            self.rate = self.presence * self.mu

    def _predict(self, fitted: PartFit) -> tuple[Floats, Floats, Mask]:
        """Return a part's linear predictor, the limits of the extreme levels, and which records it determines."""
        part = self._fitter.parts[fitted.name]
        if part.within is None:
            blocks = [term.block.take(self._positions) for term in self._fitter.built(fitted.name, fitted.terms)]
        else:
            blocks = [basis.block(self._records) for basis in fitted.fit.bases]
        design = Design(blocks, fitted.fit.layout)
        limits = limits_on(fitted.extremes, self._records)
        beta = fitted.fit.beta.copy()
        for term, span in zip(fitted.terms, fitted.fit.layout.spans[1:], strict=True):
            if term in self._without:
                beta[span] = 0
        eta = design.predict(beta) + self._shifts.get(fitted.name, 0.0)
        if fitted.is_presence and part.offset is not None:
            eta += part.offset[self._positions]
        return eta, limits, fitted.fit.estimable_on(design) | ~np.isnan(limits)

    def over_unseen_effects(self, use: Mask) -> list[tuple[float, "Predictive"]]:
        """Return this distribution at the quadrature nodes of the random effects that a fit to `use` lacks.

        A held-out vessel or trip has an unknown effect, and not one of zero. Each node comes with its weight. The parts
        of a delta model have independent effects, so the chance of a catch is integrated on its own.
        """
        nodes, weights = np.polynomial.hermite_e.hermegauss(NODES)
        weights /= weights.sum()
        sds = [self._unseen_sd(fitted, use) for fitted in self._fits]
        if not np.any(sds):
            return [(1.0, self)]
        shifted = [
            Predictive(self._fitter, self._fits, self._positions, shifts=[node * sd for sd in sds]) for node in nodes
        ]
        presence = weights @ [at_node.presence for at_node in shifted]
        for at_node in shifted:
            at_node.rate = presence * at_node.positive_rate
            at_node.presence = presence
        return list(zip(weights, shifted, strict=True))

    def _unseen_sd(self, fitted: PartFit, use: Mask) -> Floats:
        """Return for each record the SD of the sum of its random effects whose levels had no record in the fit."""
        within = self._fitter.parts[fitted.name].within
        variance = np.zeros(len(self._positions))
        for term, sd in fitted.random_sd().items():
            levels = self._fitter.records.groups(term.names)[0]
            is_seen = np.bincount(levels, use if within is None else use & within) > 0
            variance += sd**2 * ~is_seen[levels[self._positions]]
        return np.sqrt(variance)

    def response(self, rate: Floats) -> Floats:
        """Turn a rate into the amount's own response."""
        y = rate * self._exposure + self.part.constant
        y = np.floor(y + 1e-6) if self._fitter.family.counts else y
        return np.log(np.maximum(y, 1e-300)) if self.part.logged else y

    def amount_cdf(self, rate: Floats) -> tuple[Floats, Floats]:
        return self.family.cdf(self.response(rate), self.mu, self.parameters)

    def cdf(self, rate: Floats) -> tuple[Floats, Floats]:
        """Return P(rate < x) and P(rate <= x). A family that adds a constant gives a zero all its mass below that."""
        below, at_most = self.amount_cdf(rate)
        absent = 1 - self.presence
        return np.where(rate > 0, absent + self.presence * below, 0), absent + self.presence * at_most

    def draw(self, random: np.random.Generator) -> Floats:
        y = self.family.draw(self.mu, self.parameters, random)
        y = (np.exp(y) if self.part.logged else y) - self.part.constant
        return np.maximum(y, 0) / self._exposure * (random.random(len(y)) < self.presence)
