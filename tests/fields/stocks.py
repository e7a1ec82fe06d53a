from functools import cache

from cpue_core import Logbook
from cpue_core.pipeline.run import Run
from cpue_core.reading.logbook import source_of
from cpue_core.simulate.moving import MovingStock, simulate_moving
from tests.helpers import YEAR, recipe, term

SMALL = MovingStock(2_400, range(2010, 2016), 10, cell_size=1.0)
TRIPS = (term("random", "vessel"), term("random", "vessel", "year"), term("random", "vessel-trip"))


@cache
def simulated(stock=SMALL, seed=0):
    return simulate_moving(stock, seed)


def moving_sets():
    return simulated().logbook.copy()


def field(time="ar1", k=30, **settings):
    return term("field", "lon", "lat", time=time, k=k, **settings)


def fitted(frame, *terms, grid=None, index=None, **settings):
    given = recipe(*(terms or (YEAR, field())), index={"method": "area", **(index or {})}, **settings)
    return Run(Logbook(frame), given, grid=None if grid is None else source_of(grid))
