"""Small simulated fisheries with a known truth, each unkind in one way."""

import numpy as np
import pandas as pd

from cpue_core.gam.tweedie import draw_tweedie

FIRST_YEAR = 2010


def grounds(random, count, years=8, vessels=20):
    """Sets on 200 cells of open ocean. `t` counts the years from zero."""
    t = random.integers(0, years, count)
    return pd.DataFrame(
        {
            "year": FIRST_YEAR + t,
            "month": random.integers(1, 13, count),
            "lon": random.integers(60, 80, count) + 0.5,
            "lat": random.integers(-20, -10, count) + 0.5,
            "hooks": 1000,
            "vessel": np.char.add("V", random.integers(0, vessels, count).astype(str)),
        }
    ), t


def caught(random, frame, mean, scale=1.5):
    mean = np.broadcast_to(np.asarray(mean, float), len(frame))
    return frame.assign(SWO_kg=draw_tweedie(mean, {"scale": scale, "power": 1.5}, random))


def in_trips(seed, trips=300, sets=6, sd=0.45):
    """A flat stock. Each trip has its own luck, and a label that means nothing."""
    random = np.random.default_rng(seed)
    frame = grounds(random, trips, 6, 16)[0].assign(label=random.choice(list("abcd"), trips))
    own = np.repeat(np.arange(trips), sets)
    return caught(random, frame.iloc[own].reset_index(drop=True), 10 * random.lognormal(0, sd, trips)[own])


def covered(table, truth, prefix=""):
    return ((table[f"{prefix}lower"] < truth) & (truth < table[f"{prefix}upper"])).mean()


RATES = np.array([[30, 3, 8, 1], [4, 25, 8, 12]])
SPECIES = ["SWO_kg", "BET_kg", "YFT_kg", "ALB_kg"]


def two_tactics(seed=0, by_trip=True, shares=(0.8, 0.2), trips=480, sets=5):
    """The first tactic's share changes while swordfish triples. Returns the logbook, each tactic, and the truth."""
    random = np.random.default_rng(seed)
    frame, t = grounds(random, trips)
    trip = np.repeat(np.arange(trips), sets)
    frame, t = frame.iloc[trip].reset_index(drop=True).assign(trip_id=trip + 1), t[trip]
    draws = random.random(trips)[trip] if by_trip else random.random(len(trip))
    tactic = (draws > np.linspace(*shares, 8)[t]).astype(int)
    stock = np.array([3, 0.5, 1, 1.5]) ** (np.arange(8)[:, None] / 7)
    mean = RATES[tactic] * stock[t] * random.lognormal(0, 0.2, (trips, 4))[trip]
    frame[SPECIES] = draw_tweedie(mean, {"scale": 1.5, "power": 1.5}, random).round(1)
    return frame, tactic, stock[:, 0] / stock[:, 0].mean()


def error(table, truth):
    """The root mean square of the log of the scaled index over the scaled truth."""
    return np.sqrt(np.mean(np.log(table["scaled"] / (truth / np.mean(truth))) ** 2))
