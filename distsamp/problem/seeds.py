"""Each run's seed: a permutation of its id, keyed by the campaign's seed."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: Fortran generators such as TurbSim's tell seeds apart only from 1 to this.
LARGEST_SEED = 2147483562


def run_seeds(campaign_seed: int, ids: NDArray[Any]) -> NDArray[np.int64]:
    """Distinct seeds in 1..LARGEST_SEED. Random ones would collide in a large campaign."""
    keys = np.random.SeedSequence(campaign_seed).generate_state(6).astype(np.uint64)
    seeds = _shuffle(ids.astype(np.uint64), keys)
    # Repeating a permutation until it lands in a range again permutes that range.
    while (outside := seeds >= LARGEST_SEED).any():
        seeds[outside] = _shuffle(seeds[outside], keys)
    return seeds.astype(np.int64) + 1


def _shuffle(words: NDArray[Any], keys: NDArray[np.uint64]) -> NDArray[Any]:
    """A Feistel network: a permutation of 32-bit words, whatever the keys."""
    left, right = words >> 16, words & 0xFFFF
    for key in keys:
        mixed = (right + key) * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> 29)) * np.uint64(0xBF58476D1CE4E5B9)
        left, right = right, left ^ (mixed >> 48)
    return (left << 16) | right
