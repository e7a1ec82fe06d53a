"""The covariance of whatever is worked out from the coefficients: from the model, or robust to clusters."""

from collections.abc import Callable, Sequence

import numpy as np

from cpue_core.gam.design import Design
from cpue_core.gam.jackknife import Jackknife, jackknife
from cpue_core.index.fitting import Fitter
from cpue_core.index.part_fit import PartFit
from cpue_core.index.terms import is_dependence_term
from cpue_core.index.trip_mean import TripMean
from cpue_core.logbook.records import Records
from cpue_core.recipe.data import TARGETING_EFFECT
from cpue_core.recipe.model import Index
from cpue_core.recipe.roll_up import MERGED_VESSELS
from cpue_core.support.arrays import Floats, Ints, combine
from cpue_core.support.errors import InputError

# With random trips or vessel-years the model's own error is a sound floor, which steadies a robust error as about
# this many more clusters would. The figure was chosen by simulation.
MODEL_DF = 30.0


def cluster_columns(index: Index, records: Records) -> tuple[str, ...]:
    """Return the columns that define the clusters: by default the vessel. With none, each record is a cluster."""
    # A rolled-up record of several vessels has a blank vessel, and those must not form one cluster.
    has_vessels = "vessel" in records and MERGED_VESSELS not in records
    return index.cluster_columns or (("vessel",) if has_vessels else ())


def cluster_codes(index: Index, records: Records) -> Ints:
    """Return each record's cluster. Records with no value form one cluster."""
    columns = cluster_columns(index, records)
    return records.groups(columns)[0] if columns else np.arange(len(records))


def targeting_covariance(fitter: Fitter) -> Floats | float:
    """Return what the error of the targeting effect adds to the covariance of the log index."""
    if fitter.targeting_error is None or TARGETING_EFFECT not in fitter.model.covariates:
        return 0.0
    years = np.floor(fitter.times)
    return fitter.targeting_error.loc[years, years].to_numpy()


def _weighted_information(fitter: Fitter, fitted: PartFit) -> Callable[[Floats], Floats] | None:
    """Return the product of X' a W X with a vector, for a part whose weights `a` are not precisions."""
    if not fitter.parts[fitted.name].reweighted:
        return None
    state = fitter.at_optimum(fitted)
    design = Design(state.blocks, fitted.fit.layout)
    weight = state.weight * (1.0 if state.family.weights is None else state.family.weights)
    if fitted.field:
        return lambda vector: design.project(weight * design.predict(vector))
    return design.gram(weight).times


class Uncertainty:
    """The covariance of quantities, given their `gradients`: their derivatives by each part's coefficients.

    `means` has each part's shift to the mean over trips, if it has one. If the errors are robust, `df` has the degrees
    of freedom of each time step's, and `effective` its effective number of clusters.
    """

    def __init__(self, fitter: Fitter, fits: Sequence[PartFit], index: Index, means: Sequence[TripMean | None]) -> None:
        self._fits = fits
        self._means = means
        self._information = [_weighted_information(fitter, fitted) for fitted in fits]
        self._part_clusters: list[Ints] = []
        self._jackknives: list[Jackknife] = []
        self.of_targeting = targeting_covariance(fitter)
        self.floored = any(not term.is_predicted or term.traits.field for term in fitter.model.terms)
        self.df: Floats | None = None
        self.effective: Floats | None = None
        if index.errors == "robust":
            self._delete_clusters(fitter, cluster_codes(index, fitter.records))

    def _delete_clusters(self, fitter: Fitter, clusters: Ints) -> None:
        self.clusters = int(clusters.max()) + 1
        has_trips = any(map(is_dependence_term, fitter.model.terms))
        if self.clusters < 2 and not has_trips:
            raise InputError(
                "Robust errors need at least two clusters, but all the records are in one. Set index.cluster to a "
                'smaller unit such as "trip", or set index.errors to "delta".'
            )
        self.effective = np.full(len(fitter.times), float(self.clusters))
        for fitted in self._fits:
            state = fitter.at_optimum(fitted)
            codes = clusters[state.rows]
            weight = state.weight
            times = fitter.time_codes[state.rows]
            shares, counts = concentration(codes, times, weight, self.clusters, len(fitter.times))
            self.effective = np.minimum(self.effective, counts)
            self._part_clusters.append(codes)
            self._jackknives.append(jackknife(fitted.fit, state.blocks, state.score, weight, codes, shares))
        self.df = np.maximum(self.effective - 1, 1) + (MODEL_DF if has_trips else 0)

    def from_model(self, gradients: Sequence[Floats]) -> Floats:
        """Return the model's own covariance, summed over the parts.

        Weights `a` that are not precisions make it H⁻¹ (X' a W X + S) H⁻¹, where W already holds them once.
        """
        total = np.zeros((len(gradients[0]), len(gradients[0])))
        for fitted, information, gradient in zip(self._fits, self._information, gradients, strict=True):
            fit = fitted.fit
            if information is None:
                total += fit.covariance(gradient)
                continue
            solved = fit.precision.solve(gradient)
            extra = gradient @ fit.theta_spread.T
            middle = np.array([information(row) for row in solved]) + fit.penalty(solved)
            total += fit.inflation * middle @ solved.T + extra @ extra.T
        return total

    def reweighting(self, gradients: Sequence[Floats]) -> Floats | float:
        """Return how many times larger each variance is than if the weights were precisions."""
        if not any(self._information):
            return 1.0
        plain = sum(np.diag(f.fit.covariance(g)) for f, g in zip(self._fits, gradients, strict=True))
        return np.diag(self.from_model(gradients)) / np.maximum(plain, 1e-300)

    def covariance(self, gradients: Sequence[Floats], centring: Floats | None = None) -> Floats:
        """Return the covariance. The floor of a robust one applies to the scaled quantities, which `centring` gives."""
        model = self.from_model(gradients)
        floor = model + self._of_shifts(gradients, with_noise=True)
        if not self._jackknives:
            return floor
        by_part = [part.apply(gradient) for part, gradient in zip(self._jackknives, gradients, strict=True)]
        # A cluster leaves both parts of a delta model at once, so their correlation is allowed for.
        moves, alone, prior = (np.sum(values, axis=0) for values in zip(*by_part, strict=True))
        seen = (self.clusters - 1) / self.clusters * moves.T @ moves
        # What one cluster alone determines has the model's variance, enlarged as the rest of it is.
        expected = np.trace(model - alone - prior)
        ratio = max(np.trace(seen) / expected, 1.0) if expected > 1e-3 * np.trace(model) else 1.0
        if any(self._means):
            moves = moves + self._shift_moves(gradients)
            seen = (self.clusters - 1) / self.clusters * moves.T @ moves
        robust = seen + ratio * alone + prior + self._of_shifts(gradients, with_noise=False)
        return _at_least(robust, floor, centring) if self.floored else robust

    def _of_shifts(self, gradients: Sequence[Floats], with_noise: bool) -> Floats | float:
        """Return what the shifts to the mean over trips add. A shift acts as the intercept does, in its time step."""
        return sum(
            np.outer(gradient[:, 0], gradient[:, 0]) * mean.covariance(with_noise)
            for mean, gradient in zip(self._means, gradients, strict=True)
            if mean
        )

    def _shift_moves(self, gradients: Sequence[Floats]) -> Floats | float:
        """Return how far leaving out each cluster moves the quantities through those shifts."""
        parts = zip(self._means, self._jackknives, self._part_clusters, gradients, strict=True)
        return sum(
            mean.deletions(deleted.moves(mean.mean_rows), clusters) * gradient[:, 0]
            for mean, deleted, clusters, gradient in parts
            if mean
        )


def concentration(clusters: Ints, times: Ints, weight: Floats, count: int, steps: int) -> tuple[Floats, Floats]:
    """Return each cluster's largest share s of a time step's information, and each step's 1 / Σ s² (Kish 1965)."""
    pairs, first = combine([clusters, times])
    information = np.bincount(pairs, weight)
    step = times[first]
    share = information / np.maximum(np.bincount(step, information), 1e-300)[step]
    largest = np.zeros(count)
    np.maximum.at(largest, clusters[first], share)
    return largest, 1 / np.maximum(np.bincount(step, share**2, steps), 1e-300)


def _at_least(robust: Floats, model: Floats, centring: Floats | None) -> Floats:
    """Add independent variance to each time step, and then variance that all share, up to the model's."""
    if centring is None or len(robust) < 3:
        return robust + np.diag(np.maximum(np.diag(model - robust), 0))
    lacking = np.maximum(np.diag(centring @ (model - robust) @ centring.T), 0)
    robust = robust + np.diag(lacking)
    return robust + max(float(np.mean(np.diag(model - robust))), 0.0)
