"""Small simulated logbooks whose right nominal CPUE is known from how they were made."""

import numpy as np
import pandas as pd

from cpue_core import Logbook, Recipe, analyse
from cpue_core.advice.starting.starter import start_of
from cpue_core.pipeline.preparation import Preparation


def fishery(seed=0, count=150):
    """A halving stock. `amount` grows with `work`, and `other` is a second species with zeros."""
    random = np.random.default_rng(seed)
    year = np.repeat([2021, 2022, 2023], count // 3)
    work = random.choice([2, 3, 5, 8], count)
    return pd.DataFrame(
        {
            "year": year,
            "work": work,
            "amount": (work * 10 / 2.0 ** (year - 2021) * random.gamma(12, 1 / 12, count)).round(1),
            "other": (random.gamma(2, 6, count) * (random.random(count) < 0.5)).round(1),
            "lat": random.uniform(30, 32, count).round(2),
            "lon": random.uniform(-141, -139, count).round(2),
        }
    )


def mean_rates(sets, catch="amount", effort="work"):
    return (sets[catch] / (sets[effort] if effort else 1)).groupby(sets["year"]).mean().to_numpy()


def as_csv(frame, name="logbook.csv"):
    return name, frame.to_csv(index=False).encode()


def long_form(sets, species="species", amount="catch_kg"):
    """With no row where nothing was caught. A third of the sets lack Ling."""
    sets = sets.assign(set_id=range(1, len(sets) + 1), amount=sets["amount"] * (np.arange(len(sets)) % 3 > 0))
    wide = sets.assign(Ling=sets["amount"], Tusk=sets["other"] + 1).rename(columns={"work": "hours"})
    long = wide.melt(["year", "set_id", "hours"], ["Ling", "Tusk"], species, amount)
    return sets, long[long[amount] > 0].sort_values("set_id", kind="stable").reset_index(drop=True)


class Tried:
    """What a new user gets: the starting recipe, as written to a file and read back, and its analysis."""

    def __init__(self, *inputs, **given):
        logbook = Logbook(
            *(as_csv(one, f"table{i}.csv") if isinstance(one, pd.DataFrame) else one for i, one in enumerate(inputs))
        )
        self.start = start_of(logbook, Recipe.from_dict(given))
        self.recipe = Recipe.from_toml(self.start.recipe.to_toml({d.key: d.text() for d in self.start.doubts}))
        self.data, self.analysis = Preparation(logbook, self.recipe), analyse(logbook, self.recipe)
        self.nominal = self.analysis.index["nominal"].to_numpy()
        self.doubts = {doubt.key[1]: [answer.value for answer in doubt.answers] for doubt in self.start.doubts}
        self.notes = " ".join(
            [*self.start.notes, *self.start.warnings, *self.data.table.notes, *self.data.dataset.notes]
        )

    @property
    def warnings(self):
        return " ".join(self.analysis.warnings)

    def gives(self, expected):
        np.testing.assert_allclose(self.nominal, expected, rtol=1e-9)
        return True
