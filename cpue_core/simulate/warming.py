"""A simulated fishery in a warming sea, as a table of trips, a table of sets and a layer of temperature."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_core.simulate.layers import netcdf_layer

YEARS = np.arange(2012, 2022)
LON, LAT = np.arange(60.5, 70), np.arange(-34.5, -25)  # the middles of the cells
PER_DEGREE = 0.15  # the change in log density for each °C
SETS_A_TRIP = 6


@dataclass(frozen=True)
class WarmingFishery:
    """`truth` has the mean density over all the cells and months of each year."""

    trips: pd.DataFrame
    sets: pd.DataFrame
    layer: bytes
    truth: pd.DataFrame


def simulate_warming(trip_count: int, vessel_count: int, seed: int) -> WarmingFishery:
    """Simulate a stock that is denser in warm water. The sea warms, and the fleet moves south into colder water."""
    random = np.random.default_rng(seed)
    year, month, lat, _ = np.meshgrid(YEARS - YEARS[0], np.arange(12), LAT, LON, indexing="ij")
    sst = 20 + 0.6 * (lat + 30) + 0.2 * year + 1.5 * np.cos(2 * np.pi * month / 12) + random.normal(0, 0.7, year.shape)
    sst = sst.round(2)
    density = 200 * np.exp(PER_DEGREE * (sst - 20))

    trip = np.repeat(np.arange(trip_count), SETS_A_TRIP)
    vessel = random.integers(vessel_count, size=trip_count)
    of_year = random.integers(len(YEARS), size=trip_count)[trip]
    of_month = random.integers(12, size=trip_count)[trip]
    day = random.integers(20, size=trip_count)[trip] + np.arange(len(trip)) % SETS_A_TRIP
    row = np.clip(random.normal(7.5 - 0.6 * of_year, 2).round().astype(int), 0, len(LAT) - 1)
    column = random.integers(len(LON), size=len(trip))
    hooks = 100 * random.integers(8, 16, size=len(trip))
    skill = random.normal(0, 0.2, vessel_count)[vessel] + random.normal(0, 0.15, trip_count)
    mean = density[of_year, of_month, row, column] * np.exp(skill[trip]) * hooks / 1000

    months = np.arange(f"{YEARS[0]}-01", f"{YEARS[-1] + 1}-01", dtype="datetime64[M]").astype("datetime64[D]")
    sets = pd.DataFrame(
        {
            "trip_id": trip + 1,
            "date": months[12 * of_year + of_month] + day,
            "lat": (LAT[row] + random.uniform(-0.45, 0.45, len(trip))).round(2),
            "lon": (LON[column] + random.uniform(-0.45, 0.45, len(trip))).round(2),
            "hooks": hooks,
            "SWO_kg": random.gamma(3, mean / 3).round(),
        }
    )
    trips = pd.DataFrame({"trip_id": np.arange(trip_count) + 1, "vessel": [f"V{number + 1:03d}" for number in vessel]})
    layer = netcdf_layer(LON, LAT, sst.reshape(-1, len(LAT), len(LON)), months + 14)
    truth = pd.DataFrame({"year": YEARS, "SWO_kg": density.mean(axis=(1, 2, 3))})
    return WarmingFishery(trips, sets, layer, truth)
