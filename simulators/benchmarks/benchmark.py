"""A problem together with its exact answer."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Benchmark:
    """`v_min` and `crude` are runs × variance, for the paper's oracle and for crude Monte Carlo."""

    name: str
    simulator: Callable[[Mapping[str, Any], np.random.Generator], Any]
    inputs: dict[str, Any]
    target: Any
    exact: float
    v_min: float
    crude: float


def repeated(distribution: Any, dimension: int) -> dict[str, Any]:
    """Inputs x1, x2, … that share a distribution."""
    return {f"x{i + 1}": distribution for i in range(dimension)}


def stacked(x: Mapping[str, Any]) -> NDArray[np.float64]:
    """The inputs, one a row."""
    return np.array(list(x.values()), dtype=float)
