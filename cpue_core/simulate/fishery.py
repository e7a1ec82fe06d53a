"""A simulated longline fishery. Nothing in it is real data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_core.gam.tweedie import draw_tweedie
from cpue_core.geo.grid import signed
from cpue_core.geo.land import sea_area
from cpue_core.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Stock:
    """One catch column. `rate` is per 1,000 units of effort, and `by_tactic` multiplies it.

    Catches are Tweedie with the given `power` and `scale`; with no power they are counts, negative
    binomial with the given `theta` or else Poisson.
    """

    column: str
    rate: float
    by_tactic: tuple[float, ...] = (1.0, 1.0)
    trend: float = -0.5
    power: float | None = 1.4
    scale: float = 10.0
    theta: float | None = None


LONGLINE_STOCKS = (
    Stock("SWO_kg", 500, (1.0, 0.35), scale=14),
    Stock("YFT_kg", 350, (0.08, 1.0), trend=-0.2, scale=18),
    Stock("BET_kg", 250, (0.1, 1.0), trend=-0.1, scale=18),
    Stock("ALB_kg", 120, (0.05, 1.0), trend=0.1, scale=16),
    Stock("BSH_kg", 200, (1.0, 0.25), trend=0.0, scale=16),
)


@dataclass(frozen=True)
class Fishery:
    """`tactic_shares` to `shift` are the ways in which a nominal index goes wrong; each acts over the whole period.

    `tactic_shares` gives the tactics' shares in the first and the last year. `turnover` is the log
    gain in fishing power as vessels are replaced. `contraction` is how strongly the fleet ends up
    preferring the best cells. `shift` is how far east the stock moves, as a share of the grounds' width.

    With `trip_sets` above one, sets come in trips that share a vessel, a tactic, a week and a neighbourhood. The
    last three SDs are of log fishing power: between trips, between a vessel's years, and in each yearly step of
    a random walk that every vessel has.
    """

    records: int = 5_000
    years: range = range(2004, 2020)
    vessels: int = 17
    stocks: tuple[Stock, ...] = LONGLINE_STOCKS
    grounds: tuple[int, int, int, int] = (55, -35, 75, -23)  # west, south, east, north
    exact_positions: bool = False
    effort: float = 1400
    vessel_sd: float = 0.2
    yearly_records: tuple[float, ...] | None = None
    tactic_shares: tuple[tuple[float, ...], tuple[float, ...]] = ((0.55, 0.45), (0.55, 0.45))
    turnover: float = 0.0
    contraction: float = 0.0
    shift: float = 0.0
    trip_sets: int = 1
    trip_sd: float = 0.0
    vessel_year_sd: float = 0.0
    vessel_walk_sd: float = 0.0


@dataclass(frozen=True)
class Simulation:
    """`truth` has each stock's mean density over the grounds by year, scaled to average one."""

    logbook: pd.DataFrame
    truth: pd.DataFrame


def simulate(fishery: Fishery, seed: int = 0) -> Simulation:
    """Return a logbook and its true trends. The order of the draws is fixed, since stored examples depend on it."""
    random = np.random.default_rng(seed)
    count, span = fishery.records, len(fishery.years)
    progress = np.linspace(0, 1, span)
    west, south, area = _sea_cells(fishery)
    habitat = [_habitat(fishery, west + 0.5, south + 0.5, progress[:, None], i) for i in range(len(fishery.stocks))]
    shares = np.array(fishery.yearly_records or np.ones(span), float)
    year = np.searchsorted(np.cumsum(shares) / shares.sum(), (np.arange(count) + 0.5) / count)
    # The fleet knows where the stock was at the start, and does not follow it.
    pull = (fishery.contraction * progress[:, None] + 2.5 * bool(fishery.shift)) * habitat[0][0]
    eastward = west - fishery.grounds[0]
    customary = 0.7 * (np.sin(0.7 * eastward) + np.cos(0.6 * south + 0.2 * eastward))
    cell = choose(random, year, np.exp(pull + customary))
    power, active = _fleet(fishery, random)
    vessel = choose(random, year, active)
    first, last = np.array(fishery.tactic_shares)
    tactic = choose(random, year, first + progress[:, None] * (last - first))
    month = choose(random, np.zeros(count, np.intp), 1.3 + np.cos((np.arange(1, 13)[None] - 7) * np.pi / 6)) + 1
    decimals = -1 if fishery.effort > 100 else 0
    effort = np.maximum(1, np.round(fishery.effort * random.lognormal(0, 0.3, count), decimals))
    luck = np.zeros(count)
    if fishery.trip_sets > 1:
        trip, leader = _trips(year, fishery.trip_sets)
        vessel, tactic, month = vessel[leader], tactic[leader], month[leader]
        cell = np.clip(cell[leader] + random.integers(-1, 2, count), 0, len(west) - 1)
        luck = _luck(fishery, random, trip, vessel, year)
    inside = random.random((2, count)).round(6) if fishery.exact_positions else np.full((2, count), 0.5)
    lon, lat = west[cell] + inside[0], south[cell] + inside[1]
    years = np.array(fishery.years)
    days = first_days(years[year], month)
    columns = {
        "date": days + random.integers(0, 28, count),
        "vessel": vessel_names(vessel, fishery.vessels),
        "lat": lat,
        "lon": signed(lon),
        "hooks": effort.astype(int),
        "tactic": tactic + 1,
    }
    if fishery.trip_sets > 1:
        sailed = (columns["date"] - days)[leader].astype(int) * max(28 - fishery.trip_sets, 0) // 28
        columns |= {"date": days + sailed + np.minimum(np.arange(count) - leader, 27), "trip": trip + 1}
    truth = {"year": years}
    for i, stock in enumerate(fishery.stocks):
        level = stock.trend * (progress - 0.5) + random.normal(0, 0.1, span)
        place = _habitat(fishery, lon, lat, progress[year], i)
        season = 0.3 * np.cos((month - 8 - 3 * i) * np.pi / 6)
        rate = stock.rate * np.exp(level[year] + place + season + power[vessel] + luck)
        columns[stock.column] = _catch(random, stock, rate * np.array(stock.by_tactic)[tactic], effort / 1000)
        density = np.exp(level) * (np.exp(habitat[i]) @ area)
        truth[stock.column] = density / density.mean()
    return Simulation(pd.DataFrame(columns), pd.DataFrame(truth))


def first_days(year: Ints, month: Ints) -> np.ndarray:
    return ((year - 1970) * 12 + month - 1).astype("datetime64[M]").astype("datetime64[D]")


def vessel_names(vessel: Ints, count: int) -> pd.Categorical:
    return pd.Categorical.from_codes(vessel, [f"V{i + 1:03d}" for i in range(count)])


def grid_cells(grounds: tuple[int, int, int, int], size: float) -> tuple[Floats, Floats, Floats]:
    """Return the west edge, the south edge and the area of sea of each cell of the grounds."""
    left, bottom, right, top = grounds
    west, south = (axis.ravel() for axis in np.meshgrid(np.arange(left, right, size), np.arange(bottom, top, size)))
    return west, south, sea_area(signed(west), south, size)


def _sea_cells(fishery: Fishery) -> tuple[Floats, Floats, Floats]:
    """The same for the 1° cells that are wholly at sea."""
    west, south, area = grid_cells(fishery.grounds, 1.0)
    at_sea = area > 0.995 * 111.195**2 * np.cos(np.radians(south + 0.5))
    return west[at_sea], south[at_sea], area[at_sea]


def _habitat(fishery: Fishery, lon: Floats, lat: Floats, progress: Floats, stock: int) -> Floats:
    """Log density: one broad patch, in another place for each stock."""
    left, bottom, right, top = fishery.grounds
    east = (lon - left) / (right - left) - (0.25 + 0.37 * stock % 0.6) - fishery.shift * progress * (stock == 0)
    north = (lat - bottom) / (top - bottom) - (0.6 - 0.23 * stock % 0.4)
    return 1.2 * np.exp(-(east**2 + north**2) / 0.12) - 0.45


def _fleet(fishery: Fishery, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Each vessel's log fishing power, and its share of each year's sets."""
    progress = np.linspace(0, 1, len(fishery.years))[:, None]
    prime = np.linspace(0, 1, fishery.vessels)
    power = random.normal(0, fishery.vessel_sd, fishery.vessels) + fishery.turnover * (prime - 0.5)
    present = np.abs(progress - prime) <= (0.3 if fishery.turnover else 1)
    return power, present * random.gamma(4, size=fishery.vessels)


def _trips(year: Ints, sets: int) -> tuple[Ints, Ints]:
    """Each record's trip, and the first record of that trip. Records are in the order of their years."""
    starts = (np.arange(len(year)) - np.searchsorted(year, year)) % sets == 0
    trip = np.cumsum(starts) - 1
    return trip, np.flatnonzero(starts)[trip]


def _luck(fishery: Fishery, random: np.random.Generator, trip: Ints, vessel: Ints, year: Ints) -> Floats:
    shape = len(fishery.years), fishery.vessels
    walk = np.cumsum(random.normal(0, fishery.vessel_walk_sd, shape), axis=0)
    yearly = random.normal(0, fishery.vessel_year_sd, shape) + walk - walk.mean(axis=0)
    return random.normal(0, fishery.trip_sd, trip[-1] + 1)[trip] + yearly[year, vessel]


def choose(random: np.random.Generator, row: Ints, weights: Floats) -> Ints:
    """For each record, a column drawn with the weights of its row."""
    cumulative = np.cumsum(weights, axis=1) / weights.sum(axis=1, keepdims=True) + np.arange(len(weights))[:, None]
    drawn = np.searchsorted(cumulative.ravel(), row + random.uniform(1e-9, 1 - 1e-9, len(row)))
    return drawn - row * weights.shape[1]


def _catch(random: np.random.Generator, stock: Stock, rate: Floats, units: Floats) -> np.ndarray:
    if stock.power is not None:
        return (units * draw_tweedie(rate, {"scale": stock.scale, "power": stock.power}, random)).round(1)
    return random.poisson(rate * units * (random.gamma(stock.theta, 1 / stock.theta, len(rate)) if stock.theta else 1))
