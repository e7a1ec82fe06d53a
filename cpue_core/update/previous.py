"""Reading an earlier run back: from a saved analysis, a folder of results, or a zip of one."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath

import pandas as pd

from cpue_core.recipe.document import Recipe, check_settings_size, read_settings_file
from cpue_core.support.errors import InputError
from cpue_core.support.text import decoded, listing
from cpue_core.update.earlier_run import INDEX_COLUMNS, EarlierRun
from cpue_core.update.saved import FILE, SavedAnalysis, is_saved_analysis

_FILES = ("index.csv", "recipe.toml", "summary.json")


def load_previous(path: Path) -> EarlierRun:
    paths = [path / name for name in (*_FILES, FILE) if (path / name).is_file()] if path.is_dir() else [path]
    return read_previous([(file.name, read_settings_file(file, "previous run")) for file in paths])


def from_saved(saved: SavedAnalysis) -> EarlierRun:
    if saved.result is None:
        raise InputError("That analysis gave no index when it was saved, so there is nothing to compare with.")
    return saved.result.model_copy(update={"grid": saved.grid})


def read_previous(files: Sequence[tuple[str, bytes]]) -> EarlierRun:
    """Read an earlier run from its files. Results come before a saved analysis, which may be from another run."""
    named = dict(files)
    if len(files) == 1 and files[0][1][:2] == b"PK":
        named = _unzipped(files[0][1])
    # A browser renames a second download, as to "index (1).csv".
    by_kind = {PurePosixPath(name).suffix: content for name, content in named.items() if name != FILE}
    if ".csv" in by_kind and ".toml" in by_kind:
        earlier = _from_results(by_kind)
        if earlier.grid_sha256 and FILE in named:
            grid = SavedAnalysis.from_json(named[FILE]).grid
            earlier.grid = grid if grid and grid.sha256 == earlier.grid_sha256 else None
        return earlier
    saved = named.get(FILE) or (files[0][1] if len(files) == 1 else b"")
    if is_saved_analysis(saved):
        return from_saved(SavedAnalysis.from_json(saved))
    raise InputError(f"The previous run needs a saved analysis, or the {listing(_FILES)} that `cpue run` wrote.")


def _unzipped(content: bytes) -> dict[str, bytes]:
    """Return the run's files from a zip. Of several files with one name, the outermost is taken."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = sorted(archive.infolist(), key=lambda member: -member.filename.count("/"))
            by_name = {PurePosixPath(member.filename).name: member for member in members}
            wanted = {name: by_name[name] for name in (*_FILES, FILE) if name in by_name}
            for name, member in wanted.items():
                check_settings_size(f"The previous run's {name}", member.file_size)
            return {name: archive.read(member) for name, member in wanted.items()}
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError):
        raise InputError(
            "The zip of the previous run is damaged or has a password. Unpack it, and try again."
        ) from None


def _from_results(files: Mapping[str, bytes]) -> EarlierRun:
    recipe = Recipe.from_toml(files[".toml"])
    recipe.require_unredacted()
    try:
        table = pd.read_csv(io.StringIO(decoded(files[".csv"])))
        summary = json.loads(decoded(files.get(".json", b"{}")))
        return EarlierRun(
            recipe=recipe,
            index=table.filter(INDEX_COLUMNS).to_dict("list"),
            version=summary.get("version", ""),
            fingerprint=summary.get("fingerprint"),
            grid_sha256=(summary.get("grid") or {}).get("sha256", ""),
            side_files={file["name"]: file["sha256"] for file in summary.get("inputs", [])},
        )
    except (ValueError, AttributeError, KeyError, TypeError, RecursionError):
        raise InputError(
            "The previous run's index.csv or summary.json is damaged, or was changed. Use the files as they were "
            "written."
        ) from None
