"""A cantilever under the largest of a year's loads."""

#: The stress at the root, in MPa for each kN at the tip.
STRESS = 21.5


def simulate(x, rng):
    largest = x["mean_load"] * rng.gumbel(1.1, 0.1)
    return {"utilisation": STRESS * largest / x["strength"]}
