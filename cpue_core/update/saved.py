"""A saved analysis: everything but the records, as one JSON file."""

import hashlib
import json
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from cpue_core.pipeline.run import Run
from cpue_core.reading.logbook import Logbook, sources
from cpue_core.recipe.document import Recipe, recipe_bytes
from cpue_core.recipe.model import Term
from cpue_core.support.errors import InputError
from cpue_core.support.text import decoded, listing
from cpue_core.update.earlier_run import EarlierRun
from cpue_core.update.history import History
from cpue_core.update.stored import Stored, StoredFile, StoredIndex, StoredPin, StoredRecipe
from cpue_core.version import __version__

KIND, FORMAT = "CPUE Workbench analysis", 1
FILE = "analysis.json"
_REMEDY = "Open another copy of it, or start from the recipe."


class InputFile(Stored):
    name: str
    sha256: str


class SavedAnalysis(Stored):
    """`result` is None if the recipe gave no index. `previous` is the run that the bridge starts from."""

    recipe: StoredRecipe
    inputs: list[InputFile] = Field(default_factory=list)
    grid: StoredFile | None = None
    result: EarlierRun | None = None
    pins: dict[str, StoredPin] = Field(default_factory=dict)
    earlier_index: dict[str, StoredIndex] = Field(default_factory=dict)
    earlier_column: str = ""
    previous: EarlierRun | None = None
    switches: tuple[Term, ...] = ()
    seasonal: tuple[Term, ...] = ()
    log: History = Field(default_factory=History)

    def with_run(self, run: Run) -> "SavedAnalysis":
        result = EarlierRun.of(run)
        recipe = run.data.given.with_value(("index", "grid"), result.recipe.index.grid)
        found = {"recipe": recipe, "result": result, "grid": run.grid_source}
        return self.model_copy(update=found | {"inputs": input_files(run.logbook)})

    def to_json(self) -> bytes:
        content = self.model_dump(mode="json")
        if self.grid and any(self.grid.sha256 == file.sha256 for file in self.inputs):
            content["grid"] = None  # the logbook served as its own grid, and no record may be saved
        content = {"kind": KIND, "format": FORMAT, "version": __version__, **content}
        return (json.dumps(content | {"checksum": _checksum(content)}, indent=1, ensure_ascii=False) + "\n").encode()

    @classmethod
    def from_json(cls, content: bytes) -> "SavedAnalysis":
        try:
            found = json.loads(decoded(content))
        except (ValueError, RecursionError):
            raise InputError(f"The saved analysis is damaged: it is incomplete, or is not JSON. {_REMEDY}") from None
        if not isinstance(found, dict) or found.get("kind") != KIND:
            raise InputError(f"This file is not a saved analysis. Choose the {FILE} that CPUE Workbench wrote.")
        if isinstance(found.get("format"), int) and found["format"] > FORMAT:
            raise InputError(
                f"The saved analysis has format {found['format']}, and this version reads format {FORMAT}. Install a "
                "newer CPUE Workbench."
            )
        if (checksum := found.pop("checksum", None)) is not None and checksum != _checksum(found):
            raise InputError(
                f"The saved analysis is damaged or was edited: it does not match its checksum. {_REMEDY} If you "
                'edited it yourself, remove the key "checksum".'
            )
        version = found.get("version")
        try:
            if found.pop("format", None) != FORMAT:
                raise InputError("Its format is not known.")
            saved = cls.model_validate({key: value for key, value in found.items() if key not in ("kind", "version")})
        except (ValidationError, InputError) as error:
            fault = (
                f"Its {error.errors()[0]['loc'][0]} cannot be read." if isinstance(error, ValidationError) else error
            )
            newer = "" if version == __version__ else " If a newer CPUE Workbench wrote it, install that version."
            raise InputError(f"The saved analysis is damaged. {fault} {_REMEDY}{newer}") from None
        saved.recipe.require_unredacted()
        return saved


def read_settings(content: bytes) -> SavedAnalysis:
    """A saved analysis, or a recipe as one that has nothing else."""
    if is_saved_analysis(content):
        return SavedAnalysis.from_json(content)
    recipe = Recipe.from_toml(content)
    recipe.require_unredacted()
    return SavedAnalysis(recipe=recipe)


def load_settings(path: Path) -> SavedAnalysis:
    content = recipe_bytes(path)
    return SavedAnalysis.from_json(content) if path.suffix == ".json" else read_settings(content)


def is_saved_analysis(content: bytes) -> bool:
    """JSON starts with a brace, which TOML cannot."""
    return content.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1] == b"{"


def input_files(logbook: Logbook) -> list[InputFile]:
    return [InputFile(name=source.name, sha256=source.sha256) for source in sources(logbook)]


def logbook_difference(saved: list[InputFile], logbook: Logbook) -> str:
    """How a logbook differs from the one that an analysis was saved with. It is empty if they are the same."""
    given = input_files(logbook)
    missing, extra = (
        {file.name for file in own if all(file.sha256 != other.sha256 for other in others)}
        for own, others in ((saved, given), (given, saved))
    )
    kinds = {"has other contents": missing & extra, "is missing": missing - extra, "is new": extra - missing}
    found = [f"{name} {kind}" for kind, names in kinds.items() for name in sorted(names)]
    if not saved or not found:
        return ""
    return f"This logbook is not the one that the analysis was saved with: {listing(found)}. The index may differ."


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
