import json
from urllib.parse import unquote

import pandas as pd

from cpue_core.figures.chart import Map
from cpue_core.figures.render.deck import to_deck
from cpue_core.figures.render.map_style import SEA


def test_the_sea_has_its_colour_under_the_key_that_maplibre_reads():
    """Without it, MapLibre draws the background black."""
    figure = Map("Cells", pd.DataFrame({"lon": [60.5, 61.5], "lat": -30.5, "value": [1.0, 2.0]}), "Effort", 1.0)
    style = json.loads(unquote(json.loads(to_deck(figure, 400, 400).to_json())["mapStyle"].partition(",")[2]))
    assert [layer["paint"] for layer in style["layers"]] == [{"background-color": SEA}]
