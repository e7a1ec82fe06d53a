"""Partitioning around medoids, and CLARA for many records (Kaufman and Rousseeuw 1990)."""

import numpy as np
from scipy.spatial.distance import cdist

from cpue_core.support.arrays import Floats, Ints, chunks, seeded_subset

SAMPLES = 8
SAMPLE_SIZE = 400
JUDGED_ON = 50_000


def pam(points: Floats, k: int) -> Ints:
    """The medoids' positions: a greedy start, then the best swap until none helps."""
    distance = cdist(points, points)
    medoids, nearest = [], np.full(len(points), np.inf)
    for _ in range(k):
        medoids.append(int(np.minimum(distance, nearest).sum(axis=1).argmin()))
        nearest = distance[medoids].min(axis=0)
    while k > 1:
        own = distance[medoids]
        first, second = np.partition(own, 1, axis=0)[:2]
        staying = np.minimum(distance, first)
        # The cost with candidate c in place of medoid m: only m's own points must look to their second choice.
        orphaned = (np.minimum(distance, second) - staying) @ np.eye(k)[own.argmin(axis=0)]
        cost = staying.sum(axis=1)[:, None] + orphaned
        candidate, medoid = np.unravel_index(cost.argmin(), cost.shape)
        if cost[candidate, medoid] >= first.sum() * (1 - 1e-12):
            break
        medoids[medoid] = int(candidate)
    return np.array(medoids)


def clara(points: Floats, k: int) -> Floats:
    """The best medoids from PAM on several seeded samples, each of which includes the best so far."""
    judged = points[seeded_subset(len(points), JUDGED_ON)]
    judged = judged[np.lexsort(judged.round(9).T)]  # so that the order of the records does not matter
    random = np.random.default_rng(0)
    best, least = judged[:0], np.inf
    for _ in range(SAMPLES if len(judged) > SAMPLE_SIZE else 1):
        sample = np.vstack([best, judged[random.choice(len(judged), min(SAMPLE_SIZE, len(judged)), replace=False)]])
        medoids = sample[pam(sample, k)]
        if (cost := cdist(judged, medoids).min(axis=1).sum()) < least:
            best, least = medoids, cost
    return best


def nearest_centre(points: Floats, centres: Floats) -> Ints:
    return np.concatenate([cdist(points[part], centres).argmin(axis=1) for part in chunks(len(points))])
