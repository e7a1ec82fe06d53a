"""One variable of a NetCDF file, read from memory by the CF conventions."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from typing import Any, TypeGuard

import numpy as np

from cpue_core.geo.raster import Axis, Raster, choose_level
from cpue_core.reading.layers.netcdf_time import steps_of, text_of
from cpue_core.reading.layers.variables import check_size, chosen_variable
from cpue_core.reading.limits import SizeLimits
from cpue_core.recipe.spatial import Layer
from cpue_core.support.arrays import Floats
from cpue_core.support.errors import InputError
from cpue_core.support.text import quoted

# The NetCDF library is not safe for threads, and each session of the dashboard is one.
_LIBRARY = threading.Lock()
_UNITS = {"lon": r"degrees?[_ ]?e(ast)?", "lat": r"degrees?[_ ]?n(orth)?", "time": r"\w+ +since .*"}
_NAMES = {
    "lon": r"(nav_)?(lon|long|longitude)s?(_?\w)?|x",
    "lat": r"(nav_)?(lat|latitude)s?(_?\w)?|y",
    "time": r"t|time\w*|date|month|year",
    "depth": r"z|z?lev(el)?|depth\w*|altitude|st_ocean",
}


def is_netcdf(content: object) -> TypeGuard[bytes]:
    return isinstance(content, bytes) and content.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"))


def netcdf_variables(name: str, content: bytes) -> list[str]:
    """Return the variables that could be sampled."""
    with _opened(name, content) as file:
        return list(_gridded(name, file))


def read_netcdf(rule: Layer, content: bytes, limits: SizeLimits) -> Raster:
    name = rule.file
    with _opened(name, content) as file:
        gridded = _gridded(name, file)
        chosen = chosen_variable(rule, list(gridded))
        variable, axes = file[chosen], gridded[chosen]
        dimensions = {role: axis.dimensions[0] for role, axis in axes.items()}
        order = [dimensions[role] for role in ("time", "lat", "lon") if role in axes]
        sizes = dict(zip(variable.dimensions, variable.shape, strict=True))
        for dimension, size in sizes.items():
            if size == 0:
                raise InputError(f"In {name}, {quoted(chosen)} holds no values. Download the layer again.")
            if size > 1 and dimension not in dimensions.values():
                raise InputError(
                    f"In {name}, {quoted(chosen)} has the dimension {quoted(dimension)}, which is not a longitude, "
                    "a latitude, a time or a depth. Save the layer with one value of that dimension."
                )
        check_size(name, prod(sizes[dimension] for dimension in order), limits)
        check_size(name, 20 * max(sizes.values()), limits)  # an axis is decoded through text or objects
        index: dict[str, slice | int] = {dimension: slice(None) if dimension in order else 0 for dimension in sizes}
        level = ""
        if "depth" in axes:
            depths = axes["depth"]
            index[dimensions["depth"]], level = choose_level(
                name, _points(depths), rule.depth, text_of(depths, "units")
            )
        elif rule.depth is not None:
            raise InputError(f"In {name}, {quoted(chosen)} has no levels of depth. Remove the layer's key depth.")
        kept = [dimension for dimension in sizes if dimension in order]
        values = _unpacked(variable, tuple(index.values())).transpose([kept.index(dimension) for dimension in order])
        steps = None
        cautions = []
        if "time" not in axes:
            values = values[None]
        elif len(values) > 1:
            time = axes["time"]
            steps = steps_of(rule, time, _points(time), _bounds(file, time), text_of(file, "title"))
        else:
            cautions.append(f"{name} has only one time step, which was used for every date.")
        lon, lat = (_axis(name, file, axes[role], role) for role in ("lon", "lat"))
        return Raster(chosen, values, lon, lat, steps, text_of(variable, "units"), level, tuple(cautions))


@contextmanager
def _opened(name: str, content: bytes) -> Iterator[Any]:
    import netCDF4

    try:
        # The library would fetch a name that looks like an address, so it is never given the user's.
        with _LIBRARY, netCDF4.Dataset("layer", memory=content) as file:
            file.set_auto_maskandscale(False)
            yield file
    except (OSError, RuntimeError, ValueError, TypeError, IndexError, OverflowError) as error:
        raise InputError(f"{name} cannot be read as NetCDF: it is damaged or cut off. Download it again.") from error


def _gridded(name: str, file: Any) -> dict[str, dict[str, Any]]:
    """Return each numeric variable that has a longitude and a latitude, with the variable of each of its axes."""
    numeric = {key: variable for key, variable in file.variables.items() if np.dtype(variable.dtype).kind in "iuf"}
    along: dict[str, tuple[str, Any]] = {}
    # A dimension's own variable comes last, and so prevails over any other that runs along it.
    for variable in sorted(numeric.values(), key=lambda variable: variable.dimensions == (variable.name,)):
        if variable.ndim == 1 and (role := _role(variable)):
            along[variable.dimensions[0]] = role, variable
    axes = {key: dict(along[d] for d in variable.dimensions if d in along) for key, variable in numeric.items()}
    gridded = {key: roles for key, roles in axes.items() if {"lon", "lat"} <= roles.keys()}
    if not gridded:
        raise InputError(
            f"{name} has no variable on axes of longitude and latitude. If its grid is projected or curved, "
            "regrid it to longitude and latitude first."
        )
    return gridded


def _role(variable: Any) -> str | None:
    units = text_of(variable, "units").lower()
    names = [variable.name.lower(), text_of(variable, "standard_name").lower()]
    if names[1].startswith(("grid_l", "projection_")):  # a rotated pole, or a projection
        return None
    for role, pattern in _UNITS.items():
        if re.fullmatch(pattern, units):
            return role
    for role, pattern in _NAMES.items():
        if any(re.fullmatch(pattern, name) for name in names):
            return role if role in ("time", "depth") or not units or units.startswith("deg") else None
    return "depth" if text_of(variable, "axis") == "Z" or text_of(variable, "positive") else None


def _axis(name: str, file: Any, variable: Any, role: str) -> Axis:
    middles = _points(variable)
    bounds = _bounds(file, variable)
    if not (np.abs(middles) <= (720 if role == "lon" else 90.001)).all():
        raise InputError(f"In {name}, {quoted(variable.name)} is not in degrees. Regrid it to longitude and latitude.")
    if len(middles) < 2 and bounds is None:
        raise InputError(
            f"{name} has only one value of {quoted(variable.name)}, so the size of its cells is unknown. "
            "Download a larger area."
        )
    return Axis.around(middles, role == "lon", bounds)


def _points(variable: Any) -> Floats:
    """Return an axis as it was written: 0.1 in single precision is 0.1, and not 0.10000000149."""
    points = variable[:]
    points = (points.astype(str) if points.dtype == np.float32 else points).astype(float)
    return points * float(getattr(variable, "scale_factor", 1)) + float(getattr(variable, "add_offset", 0))


def _bounds(file: Any, variable: Any) -> Floats | None:
    bounds = file.variables.get(text_of(variable, "bounds"))
    return _points(bounds) if bounds is not None and bounds.shape == (len(variable), 2) else None


def _unpacked(variable: Any, index: tuple[slice | int, ...]) -> np.ndarray:
    """Return packed * scale_factor + add_offset, with NaN for what is missing.

    The library can do this, but it holds packed numbers against a valid range that many files give unpacked.
    """
    from netCDF4 import default_fillvals

    def numbers(key: str) -> np.ndarray:
        given = np.ravel(getattr(variable, key, []))
        return given.astype(float) if given.dtype.kind in "US" else given

    stored = packed = variable[index]
    codes = [*numbers("_FillValue"), *numbers("missing_value")]
    if stored.itemsize > 1 and not len(numbers("_FillValue")):
        codes.append(default_fillvals[stored.dtype.str[1:]])
    missing = np.isin(stored, np.array(codes, stored.dtype if stored.dtype.kind == "f" else float))
    is_unsigned = text_of(variable, "_Unsigned").lower() == "true" and stored.dtype.kind == "i"
    if is_unsigned:
        packed = stored.astype(f"u{stored.itemsize}")
    values = packed.astype(np.float32 if packed.dtype == np.float32 else float)
    for scale in numbers("scale_factor"):
        values *= float(str(scale))
    for offset in numbers("add_offset"):
        values += float(str(offset))
    valid = numbers("valid_range")
    for limits, is_beyond in ((valid[:1], np.less), (valid[1:], np.greater)):
        for limit in [*limits, *numbers("valid_min" if is_beyond is np.less else "valid_max")]:
            if limit.dtype.kind == "f" and packed.dtype.kind != "f":
                missing |= is_beyond(values, limit)
            else:
                missing |= is_beyond(packed, limit.astype(packed.dtype) if is_unsigned else limit)
    values[missing | (np.abs(values) > 1e19)] = np.nan  # 1e20 and 1e35 are often used without being declared
    return values
