"""Which variable of a layer is read, and whether it is small enough."""

from cpue_core.reading.limits import SizeLimits
from cpue_core.recipe.spatial import Layer
from cpue_core.support.errors import InputError
from cpue_core.support.text import listing, quoted


def chosen_variable(rule: Layer, variables: list[str]) -> str:
    """Return the variable that the recipe names, or the only one."""
    wanted = rule.variable
    meant = [name for name in variables if wanted is None or name.casefold() == wanted.casefold()]
    if wanted in variables:
        return wanted
    if len(meant) == 1:
        return meant[0]
    fault = f"has no variable {quoted(wanted)}" if wanted else f"has {len(variables)} variables"
    raise InputError(
        f"{rule.file} {fault}. Which should be sampled? In the derived column {quoted(rule.name)}, set variable to "
        f"one of {listing(map(quoted, variables), 20)}."
    )


def check_size(name: str, count: int, limits: SizeLimits) -> None:
    """Refuse a layer of too many values, before they are read."""
    most = min(limits.cells, limits.unpacked_bytes // 8)
    if count > most:
        raise InputError(
            f"{name} unpacks to {count:,} values, and the limit is {most:,}. "
            "Cut the layer to the area and the years of the fishery, or use monthly means."
        )
