"""Finding the tactics: whether they belong to sets or to trips, how many there are, and where each fit starts."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from cpue_core.gam.linalg import one_thread
from cpue_core.recipe.data import MOST_TACTICS
from cpue_core.support.arrays import Floats, Ints, seeded_subset
from cpue_core.targeting.medoids import nearest_centre
from cpue_core.targeting.mixture.catch_table import CatchTable, sum_within
from cpue_core.targeting.mixture.fitting import MixtureFitter
from cpue_core.targeting.mixture.likelihood import LUCK_LEVELS, Mixture, Parameters, Posterior, blends_of

MOST_SEARCHED = 3_000  # units, on which the number of tactics is chosen
MOST_FITTED = 40_000
FEWEST_UNITS = 100  # for each tactic
HELD_OUT = 3  # one trip in so many judges the number of tactics
# A further tactic must add this much to the gain, and this many standard errors. Both were chosen by simulation.
LEAST_GAIN = 0.08
STANDARD_ERRORS = 2.5
LARGEST_DEVIANCE = 15  # times a species' mean
LUCK_PRECISIONS = np.array([[1.0], [4.0], [16.0], [np.inf]])
TRIP_SHARE = 0.6


@dataclass(frozen=True)
class ChosenMixture:
    """The mixture, its `table`, and the unit of each column of the table of records.

    `gains` has, for each number of tactics that was tried, how well the other species predict each one: the share of
    its deviance in held-out trips that they explain beyond one tactic, summed over the species.
    """

    mixture: Mixture
    table: CatchTable
    units: Ints
    by_trip: bool
    gains: dict[int, float]


@one_thread()
def find_tactics(table: CatchTable, trips: Ints | None, tactics: int | None) -> ChosenMixture:
    """Fit the mixture to a table of records, with the given number of `tactics` or as many as the catches show."""
    units = np.arange(len(table))
    groups = units if trips is None else trips
    by_trip = trips is not None and share_within_trips(table, trips) >= TRIP_SHARE
    if by_trip:
        units = groups
        table = table.pooled(units)
        groups = np.arange(len(table))
    is_held_out = groups % HELD_OUT == 0
    training = MixtureFitter(table.take(np.flatnonzero(~is_held_out)).at_most(MOST_SEARCHED))
    held_out = table.take(np.flatnonzero(is_held_out)).at_most(MOST_SEARCHED)

    plain = _one_tactic(training.table)
    # A few extreme catches would otherwise decide.
    largest = LARGEST_DEVIANCE * _deviances(plain, held_out).mean(axis=1, keepdims=True)
    deviances = {1: np.minimum(_deviances(plain, held_out), largest)}
    totals = np.maximum(deviances[1].sum(axis=1), 1e-12)
    best = plain
    gains = {1: 0.0}
    for count in [tactics] if tactics else range(2, min(MOST_TACTICS, len(table) // FEWEST_UNITS) + 1):
        mixture = _best_of_starts(training, plain, count)
        deviances[count] = np.minimum(_deviances(mixture, held_out), largest)
        gains[count] = float(np.sum(1 - deviances[count].sum(axis=1) / totals))
        by_unit = (deviances[best.tactics] - deviances[count]).T @ (1 / totals)
        needed = max(LEAST_GAIN, STANDARD_ERRORS * by_unit.std() * np.sqrt(len(by_unit)))
        if tactics or by_unit.sum() >= needed:
            best = mixture
        elif by_unit.sum() < LEAST_GAIN / 2 or count > best.tactics + 1:
            # A near miss gets one more try, since a fit can stop short of its best.
            break
    if best is not plain:
        best = MixtureFitter(table.at_most(MOST_FITTED)).fitted(best, rounds=2, steps=25)
    return ChosenMixture(best, table, units, by_trip, gains)


def _one_tactic(table: CatchTable) -> Mixture:
    species = len(table.catch)
    parameters = Parameters(
        abundance=np.zeros((species, table.year_count)),
        habitat=np.zeros((species, len(table.design))),
        vessel_power=np.zeros(table.vessel_count),
        catchability=np.zeros((species, 1)),
        luck=np.linspace(-0.4, 0.4, LUCK_LEVELS),
        luck_choice=np.zeros(LUCK_LEVELS),
        **_even_choice(table, 1),
    )
    ones = np.ones((species, 1))
    fitter = MixtureFitter(table)
    start = Mixture(parameters, power=1.5 * ones, scale=ones, yearly_sd=0.1 * ones)
    return fitter.fitted(fitter.optimized(start, steps=10), rounds=3, steps=10)


def _even_choice(table: CatchTable, tactics: int) -> dict[str, Floats]:
    return {
        "blend_choice": np.zeros(len(blends_of(tactics))),
        "yearly_choice": np.zeros((tactics, table.year_count)),
        "local_choice": np.zeros((tactics, len(table.design))),
        "vessel_choice": np.zeros((tactics, table.vessel_count)),
    }


def share_within_trips(records: CatchTable, trips: Ints) -> float:
    """How much of the correlation between species in one set is also there between different sets of a trip.

    It is the slope of the second on the first, over the pairs of species. Noise that belongs to one species does not
    enter, and what all pairs share is taken out. It is near one if a trip keeps to its tactic, and near zero if not.
    """
    kept = np.flatnonzero(trips < (trips.max() + 1) * MOST_FITTED / len(trips))
    records, trips = records.take(kept), trips[kept]
    sizes = np.bincount(trips)
    if sizes @ (sizes - 1) < len(trips) / 2 or len(sizes) < 3 * FEWEST_UNITS:
        return 0.0
    plain = _one_tactic(records.at_most(MOST_SEARCHED))
    posterior = Posterior(plain, records)
    means = np.exp(posterior.log_mean) * (plain.multipliers @ posterior.luck_prior)[:, None]
    residuals = np.sqrt(records.catch / means).clip(max=4)
    residuals = (residuals - residuals.mean(axis=1, keepdims=True)) * records.known
    residuals /= np.maximum(residuals.std(axis=1, keepdims=True), 1e-9)
    totals = sum_within(residuals, trips)
    same_set = residuals @ residuals.T
    pairs = np.triu_indices(len(residuals), 1)
    within = same_set[pairs] / len(trips)
    between = (totals @ totals.T - same_set)[pairs] / (sizes @ (sizes - 1))
    contrast = within - within.mean() if len(within) > 1 else within
    return float(contrast @ between / max(contrast @ contrast, 1e-12))


def _deviances(mixture: Mixture, table: CatchTable) -> Floats:
    """Each catch's Tweedie deviance at the power 1.5, when it is predicted from the other species' catches.

    The prediction also follows their total, observed over expected, as far as that helps. So tactics gain nothing from
    describing luck more finely than its three levels do. Only the composition counts.
    """
    posterior = Posterior(mixture, table)
    least = np.empty(table.catch.shape)
    for i, (catch, known) in enumerate(zip(table.catch, table.known, strict=True)):
        chances = posterior.without(i)
        predicted = np.exp(posterior.log_mean[i]) * (mixture.multipliers[i] @ chances)
        surplus = np.delete(posterior.unit_scores(chances), i, axis=0).sum(axis=0)
        expected = np.delete(posterior.information(chances), i, axis=0).sum(axis=0)
        roots = np.sqrt(predicted * (1 + surplus / (expected + LUCK_PRECISIONS)))
        deviances = 4 * known * (np.sqrt(catch) - roots) ** 2 / roots
        least[i] = deviances[deviances.sum(axis=1).argmin()]
    return least


def _best_of_starts(fitter: MixtureFitter, plain: Mixture, tactics: int) -> Mixture:
    """The better of two starts: with the effects of season and place, which may hide the tactics, and without."""
    shares = (1.0, 0.0) if len(fitter.table.design) else (1.0,)
    tried = [fitter.fitted(_start(fitter.table, plain, tactics, share), rounds=2, steps=8) for share in shares]
    return fitter.fitted(max(tried, key=fitter.log_posterior), rounds=2, steps=15)


def _start(table: CatchTable, plain: Mixture, tactics: int, habitat_share: float) -> Mixture:
    """A mixture from k-means on the catch compositions. It has no trends, since those of `plain` include targeting."""
    fitted = plain.parameters
    level = fitted.abundance.mean(axis=1, keepdims=True) + fitted.catchability
    flat = fitted._replace(abundance=level.repeat(table.year_count, axis=1), habitat=habitat_share * fitted.habitat)
    means = np.exp(Posterior(replace(plain, parameters=flat), table).log_mean) * table.known
    relative = np.divide(table.catch, means, out=np.zeros(means.shape), where=table.known)
    total = relative.sum(axis=0)
    members = np.full((tactics, len(table)), 1 / tactics)
    labels = _k_means(np.sqrt(relative[:, total > 0] / total[total > 0]).T, tactics)
    members[:, total > 0] = 0.9 * np.eye(tactics)[:, labels] + 0.1 / tactics
    weights = np.where(table.known, means, 1) ** (1 - plain.power)
    observed, expected = (table.catch * weights) @ members.T, (means * weights) @ members.T
    catchability = np.log((observed + 0.1) / (expected + 0.1))
    # A tactic lies further out than the mean of the units that are nearest to it, since some of those are blends.
    catchability += 0.3 * (catchability - catchability.mean(axis=1, keepdims=True))
    luck = fitted.luck - np.log(np.exp(fitted.luck + fitted.luck_choice).sum() / np.exp(fitted.luck_choice).sum())
    parameters = flat._replace(catchability=catchability, luck=luck / 2, **_even_choice(table, tactics))
    return replace(plain, parameters=parameters, yearly_sd=np.full(plain.yearly_sd.shape, 0.05))


def _k_means(points: Floats, count: int) -> Ints:
    """The labels of the best of a few runs. SciPy's is used because scikit-learn takes a second to import."""
    from scipy.cluster.vq import kmeans

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about empty clusters, which the mixture then leaves unused
        some = points[seeded_subset(len(points), 1_500)]
        centres = kmeans(some, min(count, len(some)), iter=8, thresh=1e-4, rng=np.random.default_rng(0))[0]
    return nearest_centre(points, centres)
