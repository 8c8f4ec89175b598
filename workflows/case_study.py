"""Chen and Choe's wind-turbine case study: both blade moments, by both of their regressions."""

import math

from scipy import stats

import distsamp as ds

WIND_SPEED = ds.Truncated(stats.rayleigh(scale=10 * math.sqrt(2 / math.pi)), 3, 25)

# Thresholds in kNm, with probabilities near 0.01, and the paper's budgets.
CASES = [("edgewise", 7400, 3600), ("flapwise", 13700, 9600)]

for output, threshold, budget in CASES:
    for regression in ("kernel", "gev"):
        campaign = ds.Campaign(
            simulator="wind-turbine",
            inputs={"wind_speed": WIND_SPEED},
            target=ds.Exceedance(output, threshold),
            budget=budget,
            method=ds.TwoStage(
                regression, pilot=600, pilot_inputs={"wind_speed": stats.uniform(3, 22)}
            ),
            seed=1,
            store=f"{output}-{regression}.zarr",
        )
        print(f"{regression}: {campaign.run()}")
