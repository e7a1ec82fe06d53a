"""A saved analysis: everything but the records, as one JSON file."""

import hashlib
import json
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from cpue_core.pipeline.run import Run
from cpue_core.reading.logbook import Logbook, sources
from cpue_core.recipe.document import Recipe, check_settings_size, read_settings_file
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
        inputs = input_files(run.logbook)
        return self.model_copy(update={"recipe": recipe, "result": result, "grid": run.grid_source, "inputs": inputs})

    def to_json(self) -> bytes:
        content = self.model_dump(mode="json")
        if self.grid and any(self.grid.sha256 == file.sha256 for file in self.inputs):
            content["grid"] = None  # the logbook served as its own grid, and no record may be saved
        content = {"kind": KIND, "format": FORMAT, "version": __version__, **content}
        content["checksum"] = _checksum(content)
        encoded = (json.dumps(content, indent=1, ensure_ascii=False) + "\n").encode()
        check_settings_size("The saved analysis", len(encoded))  # or it could not be opened again
        return encoded

    @classmethod
    def from_json(cls, content: bytes) -> "SavedAnalysis":
        fields = _checked_json(content)
        del fields["kind"]
        version = fields.pop("version", None)
        try:
            if fields.pop("format", None) != FORMAT:
                raise InputError("Its format is not known.")
            saved = cls.model_validate(fields)
        except (ValidationError, InputError) as error:
            fault = str(error)
            if isinstance(error, ValidationError):
                fault = f"Its {error.errors()[0]['loc'][0]} cannot be read."
            newer = "" if version == __version__ else " If a newer CPUE Workbench wrote it, install that version."
            raise InputError(f"The saved analysis is damaged. {fault} {_REMEDY}{newer}") from None
        saved.recipe.require_unredacted()
        return saved


def _checked_json(content: bytes) -> dict[str, Any]:
    """Parse a saved analysis, and check its kind, its format and its checksum."""
    try:
        fields = json.loads(decoded(content))
    except (ValueError, RecursionError):
        raise InputError(f"The saved analysis is damaged: it is incomplete, or is not JSON. {_REMEDY}") from None
    if not isinstance(fields, dict) or fields.get("kind") != KIND:
        raise InputError(f"This file is not a saved analysis. Choose the {FILE} that CPUE Workbench wrote.")
    if isinstance(fields.get("format"), int) and fields["format"] > FORMAT:
        raise InputError(
            f"The saved analysis has format {fields['format']}, and this version reads format {FORMAT}. Install a "
            "newer CPUE Workbench."
        )
    checksum = fields.pop("checksum", None)
    if checksum is not None and checksum != _checksum(fields):
        raise InputError(
            f"The saved analysis is damaged or was edited: it does not match its checksum. {_REMEDY} If you "
            'edited it yourself, remove the key "checksum".'
        )
    return fields


def read_settings(content: bytes) -> SavedAnalysis:
    """Read a saved analysis, or a recipe as a saved analysis that holds nothing else."""
    if is_saved_analysis(content):
        return SavedAnalysis.from_json(content)
    recipe = Recipe.from_toml(content)
    recipe.require_unredacted()
    return SavedAnalysis(recipe=recipe)


def load_settings(path: Path) -> SavedAnalysis:
    if path.suffix == ".json":
        return SavedAnalysis.from_json(read_settings_file(path, "saved analysis"))
    return read_settings(read_settings_file(path, "recipe"))


def is_saved_analysis(content: bytes) -> bool:
    """Tell a saved analysis from a recipe. JSON starts with a brace, and TOML cannot."""
    return content.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1] == b"{"


def input_files(logbook: Logbook) -> list[InputFile]:
    return [InputFile(name=source.name, sha256=source.sha256) for source in sources(logbook)]


def logbook_difference(saved: list[InputFile], logbook: Logbook) -> str:
    """Say how a logbook differs from the one that an analysis was saved with, or return "" if it does not."""
    given = input_files(logbook)
    missing = _unmatched(saved, given)
    extra = _unmatched(given, saved)
    kinds = {"has other contents": missing & extra, "is missing": missing - extra, "is new": extra - missing}
    changes = [f"{name} {kind}" for kind, names in kinds.items() for name in sorted(names)]
    if not saved or not changes:
        return ""
    return f"This logbook is not the one that the analysis was saved with: {listing(changes)}. The index may differ."


def _unmatched(files: list[InputFile], others: list[InputFile]) -> set[str]:
    checksums = {other.sha256 for other in others}
    return {file.name for file in files if file.sha256 not in checksums}


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
