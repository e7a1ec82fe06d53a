"""How recipes, indices and files are written as JSON, and checked when they are read back."""

import base64
from typing import Annotated, Any

import pandas as pd
from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator, TypeAdapter

from cpue_core.comparisons.variants import Snapshot
from cpue_core.reading.logbook import Source
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.time_steps import TIME_COLUMNS

_COLUMNS = TypeAdapter(dict[str, list[float | None]], config=ConfigDict(allow_inf_nan=False))
_WHOLE = (*TIME_COLUMNS, "n")


class Stored(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)


def _read_recipe(value: Any) -> Recipe:
    return value if isinstance(value, Recipe) else Recipe.from_toml(TypeAdapter(str).validate_python(value))


def _read_index(value: Any) -> pd.DataFrame:
    if isinstance(value, pd.DataFrame):
        return value
    table = pd.DataFrame(_COLUMNS.validate_python(value), dtype=float)
    times = [name for name in TIME_COLUMNS if name in table]
    if table.empty or not {"year", "index"} <= set(table) or table.duplicated(times).any():
        raise ValueError("an index needs one value for each time step")
    return table.astype({name: int for name in _WHOLE if name in table})


def _write_index(table: pd.DataFrame) -> dict[str, list[float | None]]:
    return {name: [None if pd.isna(value) else value for value in column.tolist()] for name, column in table.items()}


StoredRecipe = Annotated[Any, PlainValidator(_read_recipe), PlainSerializer(lambda recipe: recipe.to_toml())]
StoredIndex = Annotated[Any, PlainValidator(_read_index), PlainSerializer(_write_index)]


class _Pin(Stored):
    recipe: StoredRecipe
    index: StoredIndex
    aic: float | None
    bic: float | None
    basis: str
    note: str = ""
    logbook: str = ""


def _read_pin(value: Any) -> Snapshot:
    if isinstance(value, Snapshot):
        return value
    pin = _Pin.model_validate(value)
    if "n" not in pin.index:
        raise ValueError("a pinned run needs its numbers of records")
    aic, bic = (float("nan") if score is None else score for score in (pin.aic, pin.bic))
    return Snapshot(pin.recipe, pin.index, aic, bic, pin.basis, pin.note, pin.logbook)


class _File(Stored):
    name: str
    sha256: str
    base64: str


def _read_file(value: Any) -> Source:
    if isinstance(value, Source):
        return value
    file = _File.model_validate(value)
    source = Source(file.name, base64.b64decode(file.base64, validate=True))
    if source.sha256 != file.sha256:
        raise ValueError("the file does not match its checksum")
    return source


def _write_file(source: Source) -> dict[str, str]:
    assert isinstance(source.content, bytes)
    return {"name": source.name, "sha256": source.sha256, "base64": base64.b64encode(source.content).decode()}


StoredPin = Annotated[
    Any,
    PlainValidator(_read_pin),
    PlainSerializer(lambda pin: _Pin(**vars(pin)).model_dump(mode="json", exclude_defaults=True)),
]
StoredFile = Annotated[Any, PlainValidator(_read_file), PlainSerializer(_write_file)]
