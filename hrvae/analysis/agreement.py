"""Do the folds' models tell the same story?"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from hrvae.recording import BoolArray, FloatArray


def mean_kappa(calls: Sequence[BoolArray]) -> float:
    """Cohen's kappa between two models' stress calls on the same windows, averaged over pairs."""
    kappas = []
    for one, other in combinations(calls, 2):
        chance = one.mean() * other.mean() + (1 - one.mean()) * (1 - other.mean())
        if chance < 1:
            kappas.append((np.mean(one == other) - chance) / (1 - chance))
    return float(np.mean(kappas)) if kappas else math.nan


def match_clusters(reference: FloatArray, profiles: FloatArray) -> list[int | None]:
    """For each cluster, the reference cluster with the nearest mean inputs, one to one."""
    matches: list[int | None] = [None] * len(profiles)
    if len(reference) and len(profiles):
        for own, theirs in zip(*linear_sum_assignment(cdist(profiles, reference)), strict=True):
            matches[own] = int(theirs)
    return matches
