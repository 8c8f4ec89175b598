"""Problems with exact answers, on which methods are measured.

Each simulator takes one run's inputs, or arrays of many.
"""

from .benchmark import Benchmark
from .published import PUBLISHED, cannamela, exponential, normal
from .varied import VARIED

BENCHMARKS = {benchmark.name: benchmark for benchmark in PUBLISHED + VARIED}

__all__ = ["BENCHMARKS", "Benchmark", "cannamela", "exponential", "normal"]
