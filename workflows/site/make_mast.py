"""Write mast.csv: made-up ten-minute wind statistics, laid out as a logger would save them."""

from pathlib import Path

import numpy as np

ROWS = 1500

rng = np.random.default_rng(1)
times = np.datetime64("2024-01-01T00:00") + np.arange(ROWS) * np.timedelta64(350, "m")
speed = 10 * rng.weibull(2.1, ROWS)
deviation = 0.12 * (0.75 * speed + 3.8) * rng.lognormal(0, 0.2, ROWS)
speed[rng.random(ROWS) < 0.01] = -999  # the anemometer was iced

lines = ["Synthetic mast at 90 m", "Time;Speed;SpeedStd", ";m/s;m/s"]
lines += [f"{t};{u:.2f};{s:.2f}" for t, u, s in zip(times, speed, deviation, strict=True)]
Path(__file__).with_name("mast.csv").write_text("\n".join(lines) + "\n")
