"""The kinds of margin that a tensor product can have."""

from collections.abc import Sequence
from dataclasses import dataclass

MONTH_RANGE = (0.5, 12.5)


@dataclass(frozen=True)
class MarginKind:
    """`mgcv` is the name of its basis there."""

    wording: str
    mgcv: str
    dimension: int
    default_k: int
    smallest_k: int
    periodic: bool = False


MARGINS = {
    "smooth": MarginKind("a cubic spline", "cr", 1, 5, 3),
    "cyclic": MarginKind("a cyclic cubic spline", "cc", 1, 5, 4, periodic=True),
    "spatial": MarginKind("a thin-plate spline", "tp", 2, 25, 4),
}


def usual_margins(columns: Sequence[str]) -> list[dict[str, str]]:
    """Return a spatial margin for lon and lat side by side, a cyclic one for the month, and smooth ones otherwise."""
    margins = []
    left = list(columns)
    while left:
        if len(columns) > 2 and left[:2] in (["lon", "lat"], ["lat", "lon"]):
            kind = "spatial"
        else:
            kind = "cyclic" if left[0] == "month" else "smooth"
        margins.append({"kind": kind})
        left = left[MARGINS[kind].dimension :]
    return margins
