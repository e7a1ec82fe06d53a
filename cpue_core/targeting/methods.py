"""The four ways to group records by the composition of their catch."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from threadpoolctl import threadpool_limits

from cpue_core.logbook.records import Records
from cpue_core.support.arrays import Floats, Ints, chunks, combine, group_mean, seeded_subset
from cpue_core.support.errors import InputError
from cpue_core.targeting.medoids import clara, nearest_centre, sorted_sample

TRIED_CLUSTERS = range(2, 9)
MOST_FITTED = 200_000
MOST_LINKED = 6_000
MOST_SILHOUETTES = 2_000


@dataclass(frozen=True)
class Grouping:
    """`rule` says how the number of groups was chosen."""

    labels: Ints
    rule: str
    silhouettes: dict[int, float] = field(default_factory=dict)
    ranges: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Components:
    """PCA of the standardized fourth roots of the proportions."""

    eigenvalues: Floats
    loadings: Floats
    centre: Floats

    @classmethod
    def of(cls, shares: Floats) -> "Components":
        roots = np.sqrt(np.sqrt(shares))
        centre = roots.mean(axis=0)
        spread = np.array([column.std(ddof=1) for column in roots.T])
        spread[spread == 0] = 1
        roots -= centre
        roots /= spread
        # Importing scikit-learn's PCA takes longer than a whole fit.
        values, vectors = np.linalg.eigh(roots.T @ roots / (len(roots) - 1))
        values, vectors = values[::-1], vectors[:, ::-1]
        vectors = vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(values))])
        return cls(np.maximum(values, 0), vectors / spread[:, None], centre)

    def scores(self, shares: Floats, count: int) -> Floats:
        parts = (np.sqrt(np.sqrt(shares[part])) - self.centre for part in chunks(len(shares)))
        return np.vstack([part @ self.loadings[:, :count] for part in parts])


def predicted_eigenvalues(eigenvalues: Floats) -> Floats:
    """For each component but the last two: the line through the next eigenvalue and the last, carried back."""
    following = eigenvalues[1:-1]
    return following + (following - eigenvalues[-1]) / np.arange(len(following), 0, -1)


def optimal_coordinates(eigenvalues: Floats) -> int:
    """How many components to keep (Raîche et al. 2013)."""
    kept = eigenvalues[:-2] >= np.maximum(1, predicted_eigenvalues(eigenvalues))
    return max(1, int(np.append(kept, False).argmin()))


def pca_clara(shares: Floats, records: Records, clusters: int | None, components: Components) -> Grouping:
    kept = optimal_coordinates(components.eigenvalues)
    scores = components.scores(shares, kept)
    rule = f"the optimal-coordinates rule keeps {kept} of {len(components.eigenvalues)} components, and adds one"
    return Grouping(nearest_centre(scores, clara(scores, min(clusters or kept + 1, len(scores)))), rule)


def kmeans(shares: Floats, records: Records, clusters: int | None, components: Components) -> Grouping:
    from sklearn.cluster import KMeans

    fitted = sorted_sample(shares, MOST_FITTED)
    trial = fitted[seeded_subset(len(fitted), 10_000)]

    def centres(points: Floats, k: int) -> Floats:
        # With so few columns, several threads mostly wait for each other.
        with warnings.catch_warnings(), threadpool_limits(1, user_api="openmp"):
            warnings.simplefilter("ignore")  # about fewer distinct compositions than clusters, which is reported
            return KMeans(min(k, len(points)), n_init=10, random_state=0).fit(points).cluster_centers_

    widths = _silhouettes(trial, lambda k: nearest_centre(trial, centres(trial, k)))
    return _by_silhouette(lambda k: nearest_centre(shares, centres(fitted, k)), widths, clusters)


def ward(shares: Floats, records: Records, clusters: int | None, components: Components) -> Grouping:
    """Ward's method on the mean proportions of each vessel in each month of each year."""
    from scipy.cluster import hierarchy

    if "vessel" not in records or "month" not in records:
        raise InputError("Ward's method pools by vessel and month, which this logbook lacks. Use k-means or CLARA.")
    unknown = (records["vessel"].isna() | records["month"].isna()).to_numpy()
    alone = np.where(unknown, np.arange(len(unknown)), -1)
    pools = combine([records["vessel"], records["year"], records["month"], alone])[0]
    pooled = np.column_stack([group_mean(pools, column) for column in shares.T])
    if len(pooled) < 3:
        raise InputError("Ward's method needs at least three vessel-months. Relax the filters, or use k-means.")
    spread = pooled.std(axis=0, ddof=1)
    pooled = (pooled - pooled.mean(axis=0)) / np.where(spread > 0, spread, 1)
    linked = pooled[seeded_subset(len(pooled), MOST_LINKED)]
    tree = hierarchy.linkage(linked, "ward")

    def cut(k: int) -> Ints:
        return hierarchy.fcluster(tree, k, "maxclust") - 1

    def labels(k: int) -> Ints:
        if len(linked) == len(pooled):
            return cut(k)[pools]
        return nearest_centre(pooled, np.column_stack([group_mean(cut(k), column) for column in linked.T]))[pools]

    return _by_silhouette(labels, _silhouettes(linked, cut), clusters)


def ratio(shares: Floats, records: Records, clusters: int | None, components: Components) -> Grouping:
    """A / (A + B) in classes closed on the right, as R's `cut(include.lowest = TRUE)` makes them."""
    edges = np.unique(np.quantile(shares[:, 0], np.linspace(0, 1, (clusters or 10) + 1)))
    ranges = [f"{low:.2f} to {high:.2f}" for low, high in pairwise(edges)]
    labels = np.searchsorted(edges[1:-1], shares[:, 0])
    return Grouping(labels, "the ratio's deciles, with tied edges merged", ranges=ranges)


def _silhouettes(points: Floats, label: Callable[[int], Ints]) -> dict[int, float]:
    from sklearn.metrics import pairwise_distances, silhouette_score

    judged = seeded_subset(len(points), MOST_SILHOUETTES)
    distances = pairwise_distances(points[judged])
    labelled = {k: label(k)[judged] for k in TRIED_CLUSTERS}
    return {
        k: float(silhouette_score(distances, labels, metric="precomputed"))
        for k, labels in labelled.items()
        if len(np.unique(labels)) == k < len(labels)
    }


def _by_silhouette(label: Callable[[int], Ints], widths: dict[int, float], clusters: int | None) -> Grouping:
    best = max(widths, key=lambda k: widths[k], default=2)
    return Grouping(label(clusters or best), f"the mean silhouette is widest at {best}", widths)


METHODS = {"pca-clara": pca_clara, "kmeans": kmeans, "ward": ward, "ratio": ratio}
METHOD_TITLES = {
    "mixture": "Mixture model",
    "pca-clara": "PCA and CLARA",
    "kmeans": "k-means",
    "ward": "Ward",
    "ratio": "Catch ratio",
}
