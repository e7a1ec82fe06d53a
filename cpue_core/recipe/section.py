"""What every part of a recipe shares: strict validation, plain messages and copying with changes."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StrictFloat, StrictInt, StrictStr, ValidationError

from cpue_core.support.errors import InputError

Number = StrictInt | StrictFloat
Level = StrictStr | StrictInt | StrictFloat
Name = Annotated[str, Field(min_length=1)]
Names = Annotated[tuple[Name, ...], Field(min_length=1)]
CellSize = Annotated[float, Field(ge=0.01, le=90)]
# A longitude and a latitude within each cell, such as its centre.
Cells = Annotated[
    tuple[tuple[Annotated[Number, Field(ge=-360, le=360)], Annotated[Number, Field(ge=-90, le=90)]], ...],
    Field(min_length=1),
]


def as_tuple(names: str | tuple[str, ...] | None) -> tuple[str, ...]:
    """Return the value of a key that takes one name or several, as a tuple."""
    return tuple(filter(None, [names] if isinstance(names, str) else names or ()))


def one_of(names: Collection[str]) -> AfterValidator:
    """Return a validator that accepts the names in a register, such as that of the families."""

    def check(name: str) -> str:
        if name not in names:
            raise ValueError(f"should be one of {', '.join(map(repr, names))}")
        return name

    return AfterValidator(check)


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> Self:
        """Validate settings laid out as in the TOML file. A fault raises InputError."""
        try:
            return cls.model_validate(settings)
        except ValidationError as error:
            faults = dict(_plain(fault) for fault in reversed(error.errors()))
            raise InputError("The recipe cannot be used: " + "; ".join(reversed(faults.values())) + ".") from None

    def changed(self, **changes: Any) -> Self:
        """Return a validated copy with some keys replaced."""
        return self.from_dict({**dict(self), **changes})

    def __hash__(self) -> int:
        return hash(self.model_dump_json())


def _plain(fault: Any) -> tuple[str, str]:
    """Return the path of the key that pydantic found a fault in, and the fault in plain words."""
    parts = [part for part in fault["loc"] if part not in ("int", "float", "str")]
    if parts[:1] in (["filters"], ["derived"]) and len(parts) > 2:
        del parts[2]  # pydantic names the kind here
    path = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in parts).lstrip(".")
    if fault["type"] == "extra_forbidden":
        return path, f"{path} is not a known key; correct its spelling or remove it"
    if fault["type"] == "missing":
        return path, f"{path} is missing"
    if fault["type"] == "union_tag_invalid":
        return path, f"{path}.kind must be one of {fault['ctx']['expected_tags']}"
    if fault["type"] == "union_tag_not_found":
        return path, f"{path}.kind is missing"
    message = fault["msg"].removeprefix("Value error, ").replace("Input should", "should").replace("tuple", "list")
    return path, f"{path}: {message}" if path else message
