"""An M/M/c queue that starts empty."""

import ciw


def simulate(x, rng, minutes=60):
    ciw.seed(int(rng.integers(2**32)))  # Ciw has its own generator
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(x["arrival_rate"])],
        service_distributions=[ciw.dists.Exponential(x["service_rate"])],
        number_of_servers=[x["servers"]],
    )
    simulation = ciw.Simulation(network, tracker=ciw.trackers.SystemPopulation())
    simulation.simulate_until_max_time(minutes)
    return {"peak": max(population for _, population in simulation.statetracker.history)}
