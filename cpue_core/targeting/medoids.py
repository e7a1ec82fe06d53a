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
    medoids: list[int] = []
    for _ in range(k):
        nearest = distance[medoids].min(axis=0, initial=np.inf)
        medoids.append(int(np.minimum(distance, nearest).sum(axis=1).argmin()))
    while k > 1:
        first, second = np.partition(distance[medoids], 1, axis=0)[:2]
        staying = np.minimum(distance, first)
        # The cost with candidate c in place of medoid m: only m's own points must look to their second choice.
        orphaned = (np.minimum(distance, second) - staying) @ np.eye(k)[distance[medoids].argmin(axis=0)]
        cost = staying.sum(axis=1)[:, None] + orphaned
        candidate, medoid = np.unravel_index(cost.argmin(), cost.shape)
        if cost[candidate, medoid] >= first.sum() * (1 - 1e-12):
            break
        medoids[medoid] = int(candidate)
    return np.array(medoids)


def clara(points: Floats, k: int) -> Floats:
    """The best medoids from PAM on several seeded samples, each of which includes the best so far."""
    judged = sorted_sample(points, JUDGED_ON)
    random = np.random.default_rng(0)
    best, least = judged[:0], np.inf
    for _ in range(SAMPLES if len(judged) > SAMPLE_SIZE else 1):
        sample = np.vstack([best, judged[random.choice(len(judged), min(SAMPLE_SIZE, len(judged)), replace=False)]])
        medoids = sample[pam(sample, k)]
        cost = cdist(judged, medoids).min(axis=1).sum()
        if cost < least:
            best, least = medoids, cost
    return best


def sorted_sample(points: Floats, most: int) -> Floats:
    """Return at most so many points, sorted so that the order of the records does not matter."""
    sample = points[seeded_subset(len(points), most)]
    return sample[np.lexsort(sample.round(9).T)]


def nearest_centre(points: Floats, centres: Floats) -> Ints:
    return np.concatenate([cdist(points[part], centres).argmin(axis=1) for part in chunks(len(points))])
