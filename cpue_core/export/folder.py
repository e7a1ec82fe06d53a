"""Writing a set of files to a folder: all of them, or none."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from cpue_core.support.errors import InputError


def write_folder(folder: Path, files: Mapping[str, bytes]) -> None:
    """Files are staged beside their places and then swapped in, and a failure puts the old ones back."""
    paths = [folder / name for name in files]
    new_folders = sorted(
        {parent for path in paths for parent in path.parents if not os.path.lexists(parent)}, reverse=True
    )
    swapped: list[Path] = []
    try:
        for path, content in zip(paths, files.values(), strict=True):
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.is_dir():
                raise IsADirectoryError(0, "it is a folder", str(path))
            _beside(path, "new").write_bytes(content)
        for path in paths:
            if path.exists():
                path.replace(_beside(path, "old"))
            swapped.append(path)
            _beside(path, "new").replace(path)
    except OSError as error:
        with suppress(OSError):
            for path in swapped:
                path.unlink(missing_ok=True)
                if _beside(path, "old").exists():
                    _beside(path, "old").replace(path)
        _remove([*(_beside(path, "new") for path in paths), *new_folders])
        raise InputError(
            f"Cannot write {error.filename or folder}: {error.strerror}. No file was changed. "
            "Close it in other programs, or choose another --out folder."
        ) from None
    _remove([_beside(path, "old") for path in paths])


def _beside(path: Path, age: str) -> Path:
    return path.with_name(f".{path.name}.{age}")


def _remove(paths: list[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.rmdir() if path.is_dir() else path.unlink()
