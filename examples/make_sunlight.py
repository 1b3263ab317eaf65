"""Writes sunlight.csv for solar.toml: a made-up clear day and a cloudy one, as a logger would."""

import math
import random
from datetime import datetime, timedelta
from pathlib import Path

START = datetime(2026, 4, 1, 6)

random.seed(0)
lines, cloud = ["time,irradiance"], 0.0
for minute in range(0, 2 * 24 * 60, 5):
    time = START + timedelta(minutes=minute)
    sun = max(0.0, math.sin(2 * math.pi * minute / (24 * 60)))
    cloudiness = 0.1 if minute < 24 * 60 else 1.1
    cloud += 0.2 * (min(random.uniform(0, cloudiness), 0.9) - cloud)
    # Real pyranometers read a little below zero in the dark.
    lines.append(f"{time:%Y-%m-%d %H:%M},{800 * sun * (1 - cloud) - random.uniform(0, 3):.1f}")
Path(__file__).with_name("sunlight.csv").write_text("\n".join(lines) + "\n")
