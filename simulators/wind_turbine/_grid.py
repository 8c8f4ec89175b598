"""The time grid that wind, rotor and blade share."""

import numpy as np
from numpy.typing import NDArray

Series = NDArray[np.float64]

DURATION = 600.0  # s
RUN_IN = 40.0  # s, simulated first and dropped, so that the start-up transient sets no maximum
STEP = 0.2  # s, 25 samples a revolution; a finer step resolves peaks better and costs time

KEPT_SAMPLES = round(DURATION / STEP)
RUN_IN_SAMPLES = round(RUN_IN / STEP)
SAMPLES = RUN_IN_SAMPLES + KEPT_SAMPLES
TIME = STEP * np.arange(SAMPLES, dtype=np.float64)
