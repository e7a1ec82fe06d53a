"""A simulated stock that moves, fished in trips by a fleet that withdraws. Nothing in it is real data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial.distance import cdist

from cpue_core.gam.tweedie import draw_tweedie
from cpue_core.geo.grid import on_globe, signed
from cpue_core.simulate.fishery import Simulation, choose, first_days, grid_cells, vessel_names
from cpue_core.support.arrays import Floats

SPECIES = "SWO_kg"


@dataclass(frozen=True)
class MovingStock:
    """The log density has a lasting and an autoregressive Matérn field, both with the given range.

    With a `patch`, the changing field gives way to a patch with a sharp edge, which moves away from the fleet.
    `withdrawal` is how strongly the trips end up gathering in the north-west corner.
    """

    records: int = 12_000
    years: range = range(2005, 2020)
    vessels: int = 30
    grounds: tuple[int, int, int, int] = (55, -35, 75, -22)  # west, south, east, north
    cell_size: float = 0.5
    range_km: float = 800
    lasting_sd: float = 0.5
    changing_sd: float = 0.8
    correlation: float = 0.8
    patch: bool = False
    withdrawal: float = 7.0
    vessel_sd: float = 0.25
    vessel_year_sd: float = 0.15
    trip_sd: float = 0.3
    trip_sets: int = 8

    def grid(self) -> pd.DataFrame:
        """The cells of the whole grounds."""
        west, south, area = grid_cells(self.grounds, self.cell_size)
        return pd.DataFrame({"lon": west + self.cell_size / 2, "lat": south + self.cell_size / 2, "area": area})


def simulate_moving(stock: MovingStock, seed: int = 0) -> Simulation:
    random = np.random.default_rng(seed)
    grid = stock.grid()
    span = len(stock.years)
    west, south, east, north = stock.grounds
    density = np.exp(log_density(stock, grid, random) + random.normal(0, 0.1, (span, 1)))
    trips = stock.records // stock.trip_sets
    year = np.arange(trips) * span // trips
    trip = np.repeat(np.arange(trips), stock.trip_sets)
    from_corner = np.hypot((grid["lon"] - west) / (east - west), (north - grid["lat"]) / (north - south)).to_numpy()
    ground = choose(random, year, np.exp(-stock.withdrawal * np.outer(np.linspace(0, 1, span), from_corner)))
    vessel = random.integers(stock.vessels, size=trips)
    month = random.integers(1, 13, trips)
    lon, lat = grid[["lon", "lat"]].to_numpy()[ground[trip]].T + random.normal(0, 0.6, (2, len(trip)))
    lon = np.clip(lon, west + 0.01, east - 0.01).round(2)
    lat = np.clip(lat, south + 0.01, north - 0.01).round(2)
    row, column = (lat - south) // stock.cell_size, (lon - west) // stock.cell_size
    cell = (row * ((east - west) / stock.cell_size) + column).astype(int)
    power = (
        random.normal(0, stock.vessel_sd, stock.vessels)[vessel]
        + random.normal(0, stock.vessel_year_sd, (span, stock.vessels))[year, vessel]
        + random.normal(0, stock.trip_sd, trips)
        + 0.25 * np.cos((month - 7) * np.pi / 6)
    )
    rate = draw_tweedie(300 * density[year[trip], cell] * np.exp(power[trip]), {"scale": 14.0, "power": 1.4}, random)
    hooks = random.lognormal(np.log(1400), 0.3, len(trip)).round(-1)
    sailed = first_days(np.array(stock.years)[year], month) + random.integers(0, 20, trips)
    logbook = {
        "date": sailed[trip] + np.arange(len(trip)) % stock.trip_sets,
        "vessel": vessel_names(vessel[trip], stock.vessels),
        "trip": trip + 1,
        "lat": lat,
        "lon": signed(lon),
        "hooks": hooks.astype(int),
        SPECIES: (rate * hooks / 1000).round(1),
    }
    truth = density @ grid["area"].to_numpy()
    return Simulation(pd.DataFrame(logbook), pd.DataFrame({"year": stock.years, SPECIES: truth / truth.mean()}))


def log_density(stock: MovingStock, grid: pd.DataFrame, random: np.random.Generator) -> Floats:
    """A row for each year, and a column for each cell."""
    places = on_globe(grid["lon"].to_numpy(), grid["lat"].to_numpy())
    span = len(stock.years)
    scaled = np.maximum(cdist(places, places) * np.sqrt(8) / stock.range_km, 1e-9)
    root = np.linalg.cholesky(scaled * special.k1(scaled) + 1e-8 * np.eye(len(places)))
    lasting, *changing = (root @ random.standard_normal((len(places), span + 1))).T
    if stock.patch:
        west, south, east, north = stock.grounds
        along = np.linspace(0.2, 0.8, span)
        centres = on_globe(west + along * (east - west), north - along * (north - south))
        return stock.lasting_sd * lasting + 1.6 * special.expit((500 - cdist(centres, places)) / 30)
    for t in range(1, span):
        changing[t] = stock.correlation * changing[t - 1] + np.sqrt(1 - stock.correlation**2) * changing[t]
    return stock.lasting_sd * lasting + stock.changing_sd * np.array(changing)
