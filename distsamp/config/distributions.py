"""The [inputs.*] tables."""

from __future__ import annotations

from typing import Any

from scipy import stats

from distsamp.config.tables import check_keys, table
from distsamp.errors import ConfigError, suggest
from distsamp.problem.marginals import Truncated

FAMILIES = {
    name: family
    for name, family in vars(stats).items()
    if isinstance(family, stats.rv_continuous | stats.rv_discrete)
}

#: Everyday names whose nearest spelling in SciPy is another distribution.
SCIPY_NAMES = {"normal": "norm", "gaussian": "norm", "exponential": "expon", "gev": "genextreme"}
SCIPY_NAMES |= {"weibull": "weibull_min", "gumbel": "gumbel_r", "triangular": "triang"}


def read_inputs(field: str, tables: Any) -> dict[str, Any]:
    return {
        name: _distribution(f"{field}.{name}", table(f"{field}.{name}", given))
        for name, given in table(field, tables).items()
    }


def _distribution(field: str, given: dict[str, Any]) -> Any:
    if "distribution" not in given:
        raise ConfigError(
            f"{field}.distribution is missing, among {', '.join(given) or 'no keys'}; add it, with "
            "a name from scipy.stats."
        )
    name = given["distribution"]
    if not isinstance(name, str) or name not in FAMILIES:
        meant = SCIPY_NAMES.get(str(name).lower(), str(name).lower())
        raise ConfigError(
            f"{field}.distribution={name!r} is not in scipy.stats; {suggest(meant, FAMILIES)}"
        )
    family = FAMILIES[name]
    shapes = (family.shapes or "").replace(",", " ").split()
    known = [*shapes, "loc", *["scale"] * isinstance(family, stats.rv_continuous)]
    check_keys(field, given, ["distribution", *known, "bounds"], required=shapes)
    parameters = {key: given[key] for key in known if key in given}
    for key, value in parameters.items():
        if not all(map(_is_number, value if isinstance(value, list) else [value])):
            raise ConfigError(f"{field}.{key}={value!r} must be a number, without quotes.")
    if "bounds" not in given:
        return family(**parameters)
    bounds = given["bounds"]
    if not (isinstance(bounds, list) and len(bounds) == 2 and all(map(_is_number, bounds))):
        raise ConfigError(f"{field}.bounds={bounds!r} must be two numbers, such as [3, inf].")
    return Truncated(family(**parameters), *bounds)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
