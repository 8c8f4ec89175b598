"""An M/M/1 queue that starts empty. The effort is the number of customers."""

import numpy as np


def simulate(x, rng, effort):
    service = rng.exponential(1 / x["service_rate"], effort - 1)
    between = rng.exponential(1 / x["arrival_rate"], effort - 1)
    # Lindley's recursion: each wait is the rise of this walk above its lowest point so far.
    walk = np.concatenate([[0], np.cumsum(service - between)])
    return {"wait": np.mean(walk - np.minimum.accumulate(walk))}
