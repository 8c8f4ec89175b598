"""An outage: three delays that are inputs, and a restart that the simulator draws itself."""


def simulate(x, rng):
    return {"hours": x["detection"] + x["travel"] + x["repair"] + rng.exponential(0.5)}
