"""Simulated fisheries with a known mean density, of which several are meant to mislead a model of targeting.

Each function returns the logbook, the catch column to standardize, and the true mean density by year.
Columns named `true_*` are for the informed model only.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator

Fishery = tuple[pd.DataFrame, str, np.ndarray]
YEARS = 12
ALONG = np.linspace(0, 1, YEARS)


@dataclass
class Fleet:
    """A logbook without catches, and each record's year, vessel and trip as numbers from zero."""

    book: pd.DataFrame
    year: np.ndarray
    vessel: np.ndarray
    trip: np.ndarray

    def by_trip(self, draws: np.ndarray) -> np.ndarray:
        """Give every record the value of its trip's first record."""
        return draws[np.searchsorted(self.trip, self.trip)]


def fleet(rng: Generator, trips: int = 720, sets: int = 5, vessels: int = 24, trawl: bool = False) -> Fleet:
    """Trips of uneven length, spread evenly over years and at random over months, vessels and places."""
    trip = np.repeat(np.arange(trips), 1 + rng.poisson(sets - 1, trips))
    year, vessel, count = trip % YEARS, rng.integers(0, vessels, trips)[trip], len(trip)
    book = pd.DataFrame({"year": 2010 + year, "month": rng.integers(1, 13, trips)[trip]})
    book["lon"] = (rng.uniform(-40, -28, trips)[trip] + rng.normal(0, 0.3, count)).round(2)
    book["lat"] = (rng.uniform(22, 34, trips)[trip] + rng.normal(0, 0.3, count)).round(2)
    book["vessel"], book["trip_id"] = [f"V{v:02d}" for v in vessel], trip + 1
    if trawl:
        book["tow_hours"] = rng.uniform(2, 5, count).round(1)
    else:
        book["hooks"] = rng.integers(80, 150, count) * 10
    return Fleet(book, year, vessel, trip)


def trends(rng: Generator, *ends: float) -> np.ndarray:
    """Years by species: each goes from one to its end, with small steps of its own on the way."""
    return np.array(ends) ** ALONG[:, None] * np.exp(rng.normal(0, 0.08, (YEARS, len(ends))))


def exposure(rng: Generator, records: Fleet, species: int, trip_sd: float = 0.3) -> np.ndarray:
    """Records by species: effort times the effects of season, place, vessel and trip."""
    book, phase = records.book, rng.uniform(0, 2 * np.pi, (3, species))
    month, lon, lat = (book[[name]].to_numpy() for name in ("month", "lon", "lat"))
    log = 0.25 * (np.cos(month * np.pi / 6 + phase[0]) + np.sin(lon / 3 + phase[1]) + np.sin(lat / 3 + phase[2]))
    log += rng.normal(0, 0.2, (records.vessel.max() + 1, 1))[records.vessel]
    log += rng.normal(0, trip_sd, (records.trip.max() + 1, species))[records.trip]
    effort = book["hooks"] / 1000 if "hooks" in book else book["tow_hours"]
    return np.exp(log) * effort.to_numpy()[:, None]


def counts(rng: Generator, mean: np.ndarray, size: float = 2.0) -> np.ndarray:
    """Negative binomial counts."""
    return rng.poisson(rng.gamma(size, mean / size))


def weights(rng: Generator, mean: np.ndarray, sd: float = 0.8, half: float = 8.0, heavy: bool = False) -> np.ndarray:
    """Delta-lognormal weights, zero half the time at a mean of `half`; if heavy, 2% are 12 times larger."""
    chance = mean / (mean + half)
    size = (mean + half) * rng.lognormal(-(sd**2) / 2, sd, mean.shape)
    if heavy:
        size *= np.where(rng.random(mean.shape) < 0.02, 12, 1) / 1.22
    return np.where(rng.random(mean.shape) < chance, size, 0).round(1)


def landed(records: Fleet, names: str, catch: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
    """The logbook with further columns, and the catches under the names given."""
    return records.book.assign(**columns, **dict(zip(names.split(), catch.T, strict=True)))


def shrinking_habitat(rng: Generator) -> Fishery:
    """Nobody targets, but the cold water that cod shares with two other species shrinks from 70% to 25% of tows."""
    records, stock, share = fleet(rng, trawl=True), trends(rng, 0.8, 1, 1.1, 1, 1.2), 0.7 - 0.45 * ALONG
    rates = np.array([[10, 6, 4, 70, 50], [120, 60, 40, 10, 8]])
    cold = (rng.random(len(records.year)) < share[records.year]).astype(int)
    catch = weights(rng, rates[cold] * stock[records.year] * exposure(rng, records, 5))
    return landed(records, "COD_kg HAD_kg POK_kg HKE_kg WHG_kg", catch), "COD_kg", stock[:, 0] * (10 + 110 * share)


def late_reporting(rng: Generator) -> Fishery:
    """There is one tactic and swordfish halves; vessels start to report two sharks over four middle years."""
    records, stock = fleet(rng), trends(rng, 0.5, 1, 1.2, 1, 0.8)
    catch = counts(rng, np.array([10, 3, 2, 15, 2]) * stock[records.year] * exposure(rng, records, 5))
    catch[records.year < rng.integers(4, 8, 24)[records.vessel], 3:] = 0
    return landed(records, "SWO_n BET_n YFT_n BSH_n SMA_n", catch), "SWO_n", stock[:, 0]


def rare_bycatch(rng: Generator) -> Fishery:
    """A shark in 10% of sets halves, while trips turn from shallow sets to deep ones that catch a quarter as many."""
    records, stock = fleet(rng, 900), trends(rng, 0.5, 0.8, 1.2, 1, 0.7)
    deep = (records.by_trip(rng.random(len(records.year))) < 0.2 + 0.6 * ALONG[records.year]).astype(int)
    rates = np.array([[0.24, 12, 1, 2, 1], [0.06, 1, 8, 3, 5]])
    catch = counts(rng, rates[deep] * stock[records.year] * exposure(rng, records, 5), 1.5)
    return landed(records, "SMA_n SWO_n BET_n YFT_n ALB_n", catch, true_tactic=deep), "SMA_n", stock[:, 0]


def two_species(rng: Generator) -> Fishery:
    """Only swordfish and blue shark are recorded, and trips for the shark rise from 15% to 70%."""
    records, stock = fleet(rng), trends(rng, 1.5, 0.7)
    shark = (records.by_trip(rng.random(len(records.year))) < 0.15 + 0.55 * ALONG[records.year]).astype(int)
    catch = weights(
        rng, np.array([[300, 100], [90, 700]])[shark] * stock[records.year] * exposure(rng, records, 2), half=25
    )
    return landed(records, "SWO_kg BSH_kg", catch, true_tactic=shark), "SWO_kg", stock[:, 0]


def regime_shift(rng: Generator) -> Fishery:
    """With one tactic and heavy tails, three groundfish collapse within three years as two other species boom."""
    records, step = fleet(rng, trawl=True), 1 / (1 + np.exp(-1.5 * (np.arange(YEARS) - 5.5)))
    stock = np.array([0.1, 0.2, 0.3, 5, 3]) ** step[:, None] * trends(rng, 1, 1, 1, 1, 1)
    catch = weights(rng, np.array([150, 60, 30, 10, 8]) * stock[records.year] * exposure(rng, records, 5), heavy=True)
    return landed(records, "COD_kg HAD_kg PLE_kg PRA_kg GHL_kg", catch), "COD_kg", stock[:, 0]


def skippers_follow_stock(rng: Generator) -> Fishery:
    """Bigeye falls to a fifth, and trips give it up for albacore as it does."""
    records, stock = fleet(rng), trends(rng, 0.2, 1.5, 0.8, 1, 1)
    keen = 1 / (1 + (0.4 / stock[:, 0]) ** 2)
    bigeye = (records.by_trip(rng.random(len(records.year))) < keen[records.year]).astype(int)
    rates = np.array([[4, 20, 2, 0.5, 1], [14, 4, 5, 1.2, 1]])
    catch = counts(rng, rates[bigeye] * stock[records.year] * exposure(rng, records, 5))
    return landed(records, "BET_n ALB_n YFT_n SWO_n BUM_n", catch, true_tactic=bigeye), "BET_n", stock[:, 0]


def gear_deepens(rng: Generator) -> Fishery:
    """Unrecorded hook depth varies smoothly by vessel, trip and set, and grows, while bigeye falls by 60%."""
    records, stock = fleet(rng), trends(rng, 0.4, 0.7, 1, 1.2, 0.8, 1)
    count = len(records.year)
    depth = (
        1.6 * (ALONG[records.year] - 0.5)
        + rng.normal(0, 0.4, 24)[records.vessel]
        + records.by_trip(rng.normal(0, 0.5, count))
    )
    depth += rng.normal(0, 0.25, count)
    rates = np.array([6, 6, 5, 1.5, 1, 3]) * np.exp(np.outer(depth, [0.6, -0.5, 0.4, -0.7, -0.9, -0.3]))
    catch = counts(rng, rates * stock[records.year] * exposure(rng, records, 6), 3)
    return landed(records, "BET_n YFT_n ALB_n SWO_n MLS_n BSH_n", catch, true_depth=depth), "BET_n", stock[:, 0]


def shared_hotspots(rng: Generator) -> Fishery:
    """With one tactic, all species gather at fronts, each to its own degree, and all fall by half or more."""
    records, stock = fleet(rng), trends(rng, 0.3, 0.4, 0.5, 0.35, 0.5)
    front = records.by_trip(rng.normal(0, 0.6, len(records.year))) + rng.normal(0, 0.5, len(records.year))
    gathering = np.exp(np.outer(front, [1, 1.2, 0.3, 0.8, 0.1]))
    catch = counts(rng, np.array([8, 10, 4, 3, 3]) * gathering * stock[records.year] * exposure(rng, records, 5), 3)
    return landed(records, "SWO_n BSH_n YFT_n BET_n ALB_n", catch), "SWO_n", stock[:, 0]


def research_survey(rng: Generator) -> Fishery:
    """One ship tows 250 random stations each autumn, over shelf and slope assemblages, as the slope's hake triples."""
    records, stock = fleet(rng, 3000, 1, 1, trawl=True), trends(rng, 3, 0.5, 1, 1, 1.5)
    depth = rng.uniform(30, 500, len(records.year)).round()
    records.book = records.book.assign(month=rng.integers(9, 11, len(depth)), tow_hours=0.5, depth=depth)
    records.book = records.book.rename(columns={"trip_id": "station"}).assign(station=records.trip // YEARS + 1)
    liking = np.exp(-0.5 * ((depth[:, None] - [330, 80, 120, 420, 280]) / 90) ** 2)
    catch = weights(rng, 120 * liking * stock[records.year] * exposure(rng, records, 5), 1.0, 3)
    return landed(records, "HKE_kg HAD_kg WHG_kg GHL_kg MON_kg", catch), "HKE_kg", stock[:, 0]


def lightsticks_and_warming(rng: Generator) -> Fishery:
    """Recorded light sticks spread and raise the catch, while recorded warming lowers the density itself."""
    records, stock = fleet(rng), trends(rng, 0.9)[:, 0]
    count, warming = len(records.year), 2 * ALONG + rng.normal(0, 0.3, YEARS)
    sst = (20 + warming[records.year] + records.by_trip(rng.normal(0, 1, count)) + rng.normal(0, 0.4, count)).round(1)
    sticks = 10 * np.clip(10 + 50 * ALONG[records.year] + records.by_trip(rng.normal(0, 15, count)), 0, None).round()
    mean = 150 * stock[records.year] * np.exp(-0.25 * (sst - 20)) * (1 + 1.5 * sticks / (sticks + 300))
    catch = weights(rng, mean[:, None] * exposure(rng, records, 1), half=30)
    return landed(records, "SWO_kg", catch, sst=sst, lightsticks=sticks), "SWO_kg", stock * np.exp(-0.25 * warming)


def buyback(rng: Generator) -> Fishery:
    """A buyback takes the worse half of 60 vessels midway, ten better ones arrive, and hauls have heavy tails."""
    records, stock = fleet(rng, trawl=True), trends(rng, 0.6)[:, 0]
    power = np.r_[np.sort(rng.normal(0, 0.4, 60)), rng.normal(0.7, 0.2, 10)]
    count = len(records.year)
    records.vessel = records.by_trip(
        np.where(records.year < 6, rng.integers(0, 60, count), rng.integers(30, 70, count))
    )
    records.book["vessel"] = [f"V{v:02d}" for v in records.vessel]
    mean = (60 * stock[records.year] * np.exp(power[records.vessel]))[:, None] * exposure(rng, records, 1)
    return landed(records, "HKE_kg", weights(rng, mean, heavy=True)), "HKE_kg", stock


def spawning_run(rng: Generator) -> Fishery:
    """The stock gathers on one bank each spring, and trips aimed at that gathering rise from none to half."""
    records, stock = fleet(rng), trends(rng, 0.5)[:, 0]
    count, book = len(records.year), records.book
    aimed = records.by_trip(rng.random(count)) < 0.5 * ALONG[records.year]
    book["month"] = np.where(aimed, records.by_trip(rng.integers(3, 6, count)), book.month)
    for name, centre in (("lon", -31), ("lat", 31)):
        book[name] = np.where(
            aimed, centre + records.by_trip(rng.normal(0, 0.8, count)) + rng.normal(0, 0.3, count), book[name]
        )
    bank = np.exp(-((book.lon + 31) ** 2 + (book.lat - 31) ** 2) / (2 * 1.5**2)).to_numpy()
    spring = np.exp(2 * (np.cos((book.month.to_numpy() - 4) * np.pi / 6) - 1))
    gathering = 1 - 0.6 * spring + 0.6 * spring * bank / 0.098
    catch = counts(rng, (6 * stock[records.year] * gathering)[:, None] * exposure(rng, records, 1))
    return landed(records, "BFT_n", catch, true_gathering=np.log(gathering)), "BFT_n", stock


def range_contracts(rng: Generator) -> Fishery:
    """Three species vanish from the south as they hold steady in the north, and the fleet drifts north with them."""
    records, stock = fleet(rng, trawl=True), trends(rng, 1, 1, 1, 1, 1)
    count = len(records.year)
    north = records.by_trip(rng.beta(1 + ALONG[records.year], 1))
    records.book["lat"] = (22 + 12 * north + rng.normal(0, 0.1, count)).round(2)
    edge, grid = 20 + 9 * ALONG, np.linspace(22, 34, 200)
    inside = 0.03 + 1 / (1 + np.exp(edge[records.year] - records.book.lat.to_numpy()))
    mean = np.array([100, 50, 30, 40, 30]) * stock[records.year] * inside[:, None] ** np.array([1, 1, 1, 0, 0])
    luck = np.exp(rng.normal(0, 0.3, (720, 5))[records.trip] + rng.normal(0, 0.2, (24, 1))[records.vessel])
    catch = weights(rng, mean * luck * records.book[["tow_hours"]].to_numpy())
    truth = stock[:, 0] * (0.03 + 1 / (1 + np.exp(edge[:, None] - grid))).mean(1)
    offset = np.log(inside * stock[records.year, 0] / truth[records.year])
    return landed(records, "COD_kg HAD_kg POK_kg HKE_kg WHG_kg", catch, true_share=offset), "COD_kg", truth


def discards_under_targeting(rng: Generator) -> Fishery:
    """Two tactics keep their shares and swordfish halves, but a ban ends the landing of two sharks midway."""
    records, stock = fleet(rng), trends(rng, 0.5, 1, 1, 1, 1)
    tuna = (records.by_trip(rng.random(len(records.year))) < 0.5).astype(int)
    rates = np.array([[250, 40, 40, 300, 60], [70, 160, 120, 50, 15]])
    catch = weights(rng, rates[tuna] * stock[records.year] * exposure(rng, records, 5), half=25)
    catch[records.year >= rng.integers(5, 8, 24)[records.vessel], 3:] = 0
    return landed(records, "SWO_kg BET_kg YFT_kg BSH_kg SMA_kg", catch, true_tactic=tuna), "SWO_kg", stock[:, 0]


def day_boats(rng: Generator) -> Fishery:
    """Eighty boats log one row a day, with heavy tails, and turn from plaice to sole as sole doubles."""
    records, stock = fleet(rng, 4000, 1, 80, trawl=True), trends(rng, 2, 0.6, 1, 1, 0.5)
    sole = (rng.random(len(records.year)) < 0.2 + 0.5 * ALONG[records.year]).astype(int)
    rates = np.array([[4, 60, 20, 3, 10], [20, 15, 8, 6, 2]])
    catch = weights(rng, rates[sole] * stock[records.year] * exposure(rng, records, 5), heavy=True)
    book = landed(records, "SOL_kg PLE_kg DAB_kg TUR_kg COD_kg", catch, true_tactic=sole)
    return book.drop(columns="trip_id"), "SOL_kg", stock[:, 0]


def term(kind: str, column: str) -> dict:
    """A model term of one column."""
    return {"kind": kind, "column": column}


BASE = [term("factor", "year"), term("cyclic", "month"), {"kind": "spatial", "columns": ["lon", "lat"]}]
PLAIN = [*BASE, term("random", "vessel")]
TRIPS = [*PLAIN, term("random", "trip")]
TACTIC = term("factor", "true_tactic")
INFORMED: dict[Callable[[Generator], Fishery], list[dict]] = {
    shrinking_habitat: TRIPS,
    late_reporting: TRIPS,
    rare_bycatch: [*PLAIN, TACTIC],
    two_species: [*TRIPS, TACTIC],
    regime_shift: TRIPS,
    skippers_follow_stock: [*TRIPS, TACTIC],
    gear_deepens: [*TRIPS, term("smooth", "true_depth")],
    shared_hotspots: TRIPS,
    research_survey: [BASE[0], BASE[2], term("smooth", "depth")],
    lightsticks_and_warming: [*TRIPS, term("smooth", "lightsticks")],
    buyback: [*BASE, term("factor", "vessel"), term("random", "trip")],
    spawning_run: [*TRIPS, term("smooth", "true_gathering")],
    range_contracts: [BASE[0], *TRIPS[3:], term("smooth", "true_share")],
    discards_under_targeting: [*TRIPS, TACTIC],
    day_boats: [*PLAIN, TACTIC],
}
