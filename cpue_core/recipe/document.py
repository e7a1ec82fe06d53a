"""The whole recipe, to and from TOML."""

import os
import textwrap
import tomllib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import field_validator

from cpue_core.recipe.data import TACTIC, TARGETING_COLUMNS, Columns, Derived, Reading, Targeting
from cpue_core.recipe.filters import REDACTED, Filter
from cpue_core.recipe.lookups import Lookup
from cpue_core.recipe.model import Export, Index, Model, Several
from cpue_core.recipe.roll_up import RollUp
from cpue_core.recipe.section import Section
from cpue_core.recipe.spatial import FromFile
from cpue_core.recipe.time import Time
from cpue_core.support.errors import InputError
from cpue_core.support.text import decoded

FORMAT = 1
LARGEST_SETTINGS_MB = 100  # of a recipe, a saved analysis, or a file of an earlier run
_COLUMN_KEYS = ("column", "columns", "species", "by", "by_cell", "regions", "cluster", "average_over", "places")


class Recipe(Section):
    """Every setting of an analysis. With a logbook, it fixes the result."""

    format: int = FORMAT
    redacted: bool = False
    reading: Reading = Reading()
    lookups: tuple[Lookup, ...] = ()
    columns: Columns = Columns()
    time: Time = Time()
    derived: tuple[Derived, ...] = ()
    filters: tuple[Filter, ...] = ()
    roll_up: RollUp | None = None
    targeting: Targeting | None = None
    model: Model = Model()
    index: Index = Index()
    export: Export = Export()
    several: Several | None = None

    @field_validator("format")
    @classmethod
    def _known_format(cls, value: int) -> int:
        if value != FORMAT:
            raise ValueError(f"this version reads format {FORMAT}, not {value}; install a newer CPUE Workbench")
        return value

    @classmethod
    def from_toml(cls, text: str | bytes) -> "Recipe":
        if isinstance(text, bytes):
            try:
                text = decoded(text)
            except UnicodeError:
                raise InputError("The recipe is not UTF-8 text. Save it as UTF-8 and try again.") from None
        try:
            return cls.from_dict(tomllib.loads(text.removeprefix("\ufeff")))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"The recipe is not valid TOML: {error}. Correct that line and try again.") from None

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Recipe":
        return cls.from_toml(read_settings_file(path, "recipe"))

    def to_dict(self) -> dict[str, Any]:
        """The settings as in the TOML file. Those that define the model are written even at their defaults."""
        settings = self.model_dump(exclude_defaults=True, exclude_none=True)
        settings |= {"format": self.format, "model": self.model.model_dump(exclude_none=True)}
        settings["index"] = {"method": self.index.method, **settings.get("index", {})}
        return {key: settings[key] for key in type(self).model_fields if key in settings}

    def to_toml(self, comments: Mapping[tuple[str, ...], str] | None = None) -> str:
        """`comments` are written above their keys, each of which is given as (section, key)."""
        lines = []
        for key, value in self.to_dict().items():
            if isinstance(value, dict):
                lines += ["", f"[{key}]"]
                unwritten = {path[1]: text for path, text in (comments or {}).items() if path[0] == key}
                for inner, line in zip(value, _assignments(value), strict=True):
                    lines += [*_comment(unwritten.pop(inner, "")), line]
                for text in unwritten.values():
                    lines += _comment(text)
            elif isinstance(value, tuple):
                for table in value:
                    lines += ["", f"[[{key}]]", *_assignments(table)]
            else:
                lines += [*_comment(REDACTED if key == "redacted" else ""), *_assignments({key: value})]
        return "\n".join(lines) + "\n"

    @property
    def targeting_columns(self) -> tuple[str, ...]:
        """The columns that its targeting makes."""
        if self.targeting is None:
            return ()
        return TARGETING_COLUMNS if self.targeting.is_mixture else (TACTIC,)

    @property
    def side_files(self) -> tuple[str, ...]:
        """The inputs that are joined or sampled, and are not extracts of the logbook."""
        rules = [*self.lookups, *(rule for rule in self.derived if isinstance(rule, FromFile))]
        return tuple(sorted({rule.file for rule in rules}))

    def require_unredacted(self) -> None:
        if self.redacted:
            raise InputError(REDACTED)

    def with_value(self, key: Sequence[str], value: Any) -> "Recipe":
        """A copy with one key set, as in `with_value(("model", "family"), "gamma")`. None removes the key."""
        return self.with_values({tuple(key): value})

    def with_values(self, values: Mapping[tuple[str, ...], Any]) -> "Recipe":
        """A copy with several keys set at once, for those that are valid only together."""
        settings = self.model_dump()
        for key, value in values.items():
            table = settings
            for part in key[:-1]:
                table[part] = table.get(part) or {}
                table = table[part]
            if value is None:
                table.pop(key[-1], None)
            else:
                table[key[-1]] = value
        return self.from_dict(settings)

    def renamed(self, rename: Callable[[str], str]) -> "Recipe":
        """A copy with every reference to a column passed through `rename`."""

        def walk(value: Any, key: str) -> Any:
            if key == "cells":
                return value
            if key in ("at", "level_weights", "species_names"):
                return {rename(name): level for name, level in value.items()}
            if isinstance(value, dict):
                return {name: walk(inner, name) for name, inner in value.items()}
            if isinstance(value, tuple):
                return [walk(inner, key) for inner in value]
            return rename(value) if value and key in _COLUMN_KEYS else value

        steps = self.model_dump(exclude={"reading", "lookups", "columns"})
        return self.changed(**walk(steps, ""))


def _comment(text: str) -> list[str]:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return [f"# {line}" for line in textwrap.wrap(printable, 110)]


def _assignments(table: dict[str, Any]) -> list[str]:
    return [f"{_key(key)} = {_value(value, key in ('terms', 'switches'))}" for key, value in table.items()]


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


def _value(value: Any, tall: bool = False) -> str:
    """tomli-w writes the scalars; lists and terms are laid out here, a term to a line."""
    if isinstance(value, dict):
        return "{ " + ", ".join(_assignments(value)) + " }"
    if isinstance(value, tuple | list):
        items = [_value(item) for item in value]
        return "[\n" + "".join(f"  {item},\n" for item in items) + "]" if tall else f"[{', '.join(items)}]"
    return tomli_w.dumps({"": value}).removeprefix('"" = ').removesuffix("\n")


def read_settings_file(path: str | os.PathLike[str], kind: str) -> bytes:
    """Return the bytes of a recipe, a saved analysis or an earlier run's file. `kind` names it in messages."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(LARGEST_SETTINGS_MB * 2**20 + 1)
    except OSError as error:
        raise InputError(f"The {kind} {path} cannot be opened: {error.strerror}. Check its name.") from None
    check_settings_size(f"The {kind} {path}", len(content))
    return content


def check_settings_size(subject: str, size: int) -> None:
    if size > LARGEST_SETTINGS_MB * 2**20:
        raise InputError(
            f"{subject} is larger than {LARGEST_SETTINGS_MB} MB, which is the limit. Check that it is the right file. "
            "If a prediction grid makes it so large, use the recipe and the grid as two files."
        )
