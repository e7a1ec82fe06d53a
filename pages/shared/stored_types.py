"""How the parts of a workspace that are not plain data are written as JSON, and read back."""

from typing import Annotated, Any

import pandas as pd
from pydantic import PlainSerializer, PlainValidator

from cpue_core.recipe.document import Recipe
from cpue_core.simulate.papers import EXAMPLES
from cpue_core.studies.comparison import Snapshot


def _write_snapshot(pin: Snapshot) -> dict[str, Any]:
    return vars(pin) | {"recipe": pin.recipe.to_toml(), "index": pin.index.to_dict("list")}


def _read_snapshot(pin: dict[str, Any]) -> Snapshot:
    return Snapshot(Recipe.from_toml(pin["recipe"]), pd.DataFrame(pin["index"]), pin["aic"], pin["bic"], pin["basis"])


StoredRecipe = Annotated[
    Any, PlainValidator(lambda text: Recipe.from_toml(text)), PlainSerializer(lambda recipe: recipe.to_toml())
]
StoredSnapshot = Annotated[Any, PlainValidator(_read_snapshot), PlainSerializer(_write_snapshot)]
StoredExample = Annotated[
    Any,
    PlainValidator(lambda name: next((example for example in EXAMPLES if example.name == name), None)),
    PlainSerializer(lambda example: example and example.name),
]
