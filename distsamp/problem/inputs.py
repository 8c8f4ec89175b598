"""A campaign's inputs, as a map from standard normal space.

Methods choose points z of N(0, I), and the simulator gets x = T(z). So no method needs the
inputs' density, and all inputs have the same scale.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from distsamp.errors import ConfigError
from distsamp.problem.marginals import SCORE_LIMIT, Array, Marginal, marginal
from distsamp.problem.names import check_name

MOST_INPUTS = 100

#: Where a distribution is probed to tell it from others. Stores keep the answers: never change it.
PROBES = np.array([-4.1, -2.3, -1.2, -0.4, 0.1, 0.7, 1.5, 2.6, 4.3])


class Inputs:
    """Named, independent inputs."""

    def __init__(self, distributions: Mapping[str, Any], field: str = "inputs") -> None:
        if not isinstance(distributions, Mapping) or not distributions:
            raise ConfigError(f"{field} must map one or more names to SciPy distributions.")
        if len(distributions) > MOST_INPUTS:
            raise ConfigError(
                f"{len(distributions)} {field} are over the limit of {MOST_INPUTS}; draw the less "
                "important ones inside the simulator, from its rng."
            )
        self.marginals: dict[str, Marginal] = {}
        for name, distribution in distributions.items():
            check_name("input", name)
            try:
                self.marginals[name] = marginal(distribution)
                self.marginals[name].value(np.array([-SCORE_LIMIT, SCORE_LIMIT]))
            except ConfigError as error:
                raise ConfigError(f"{field}.{name}: {error}") from None

    @property
    def names(self) -> list[str]:
        return list(self.marginals)

    @property
    def dimension(self) -> int:
        return len(self.marginals)

    def values(self, z: Array) -> dict[str, Array]:
        """x = T(z), by name."""
        return {name: m.value(z[:, i]) for i, (name, m) in enumerate(self.marginals.items())}

    def features(self, z: Array) -> Array:
        """z as a regression should see it: points that give the same x coincide."""
        return np.column_stack([m.snap(z[:, i]) for i, m in enumerate(self.marginals.values())])

    def describe(self) -> list[dict[str, Any]]:
        """Each input's label, for people, and numbers that identify it however it was written."""
        described = []
        for name, m in self.marginals.items():
            values = m.value(PROBES)
            described.append(
                {
                    "name": name,
                    "distribution": m.label,
                    "fingerprint": [*values.astype(float).tolist(), *m.score(values).tolist()],
                }
            )
        return described
