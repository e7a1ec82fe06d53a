"""Polygons from GeoJSON (RFC 7946) or a zipped shapefile, in degrees, and the one that contains each position."""

import codecs
import io
import json
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpue_core.geo.grid import NUDGE
from cpue_core.geo.projection import crs_of_code, crs_of_text, to_degrees
from cpue_core.support.arrays import Floats, Ints, Mask
from cpue_core.support.errors import InputError
from cpue_core.support.text import decoded, listing

Polygon = list[Floats]  # the outer ring, and then the holes


@dataclass(frozen=True)
class Feature:
    properties: dict[str, Any]
    polygons: list[Polygon]


def holds_polygons(content: object) -> bool:
    """Whether a file is JSON, or an archive with a shapefile."""
    if not isinstance(content, bytes):
        return False
    if content.startswith(b"PK\x03\x04"):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(content)) as archive:
            return any(name.lower().endswith(".shp") for name in archive.namelist())
    return content.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{")


def read_features(name: str, content: bytes, check_unpacked: Callable[[int], None]) -> list[Feature]:
    """Return the features that have a polygon. `check_unpacked` may refuse the size of an archive's contents."""
    if content.startswith(b"\x00\x00\x27\x0a"):
        raise InputError(f"{name} is only one part of a shapefile. Zip it together with its .dbf and .prj files.")
    is_zip = content.startswith(b"PK\x03\x04")
    try:
        items, crs = _shapefile(name, content, check_unpacked) if is_zip else _geojson(content)
        features = [Feature(properties, list(_polygons(geometry, crs))) for properties, geometry in items]
    except (InputError, MemoryError):
        raise
    except Exception:  # each parser fails in its own way on a damaged file
        features = []
    features = [feature for feature in features if feature.polygons]
    if not features:
        kind = "a zipped shapefile" if is_zip else "GeoJSON"
        raise InputError(f"{name} is not {kind} with a polygon. Export it again as a Polygon or MultiPolygon.")
    corners = np.vstack([polygon[0] for feature in features for polygon in feature.polygons])
    if not (np.abs(corners) <= (540, 90.001)).all():
        remedy = "Add its .prj file to the archive, or export" if is_zip and crs is None else "Export"
        raise InputError(f"{name} is not in degrees of longitude and latitude. {remedy} it again in WGS 84.")
    return features


def _geojson(content: bytes) -> tuple[list[tuple[dict[str, Any], Any]], Any]:
    document = json.loads(decoded(content))
    # Files from before RFC 7946, and those that R's sf writes, may name another system.
    code = re.search(r"EPSG:+(\d+)", json.dumps(document.get("crs")))
    items = [(dict(item.get("properties") or {}), item) for item in document.get("features", [document])]
    return items, crs_of_code(int(code[1])) if code else None


def _shapefile(
    name: str, content: bytes, check_unpacked: Callable[[int], None]
) -> tuple[list[tuple[dict[str, Any], Any]], Any]:
    import shapefile

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {
            member.filename.lower(): member for member in archive.infolist() if "__MACOSX" not in member.filename
        }
        stems = [path.removesuffix(".shp") for path in members if path.endswith(".shp")]
        if len(stems) > 1:
            raise InputError(f"{name} holds several shapefiles: {listing(stems)}. Zip only the one that is needed.")
        paths = {end: f"{stems[0]}.{end}" for end in ("shp", "shx", "dbf", "prj", "cpg")}
        wanted = {end: members[path] for end, path in paths.items() if path in members}
        check_unpacked(sum(member.file_size for member in wanted.values()))
        parts = {end: archive.read(member) for end, member in wanted.items()}

    def read(encoding: str) -> list[tuple[dict[str, Any], Any]]:
        streams: dict[str, Any] = {end: io.BytesIO(parts[end]) for end in ("shp", "shx", "dbf") if end in parts}
        reader: Any = shapefile.Reader(encoding=encoding, **streams)
        shapes = list(reader.iterShapes())
        rows = {row.oid: row.as_dict() for row in reader.iterRecords()} if "dbf" in parts else None
        return [
            (rows[place] if rows else {}, shape.__geo_interface__)
            for place, shape in enumerate(shapes)
            if shape.points and (rows is None or place in rows)
        ]

    crs = crs_of_text(name, decoded(parts["prj"])) if "prj" in parts else None
    encoding = "utf-8"
    with suppress(LookupError):
        encoding = codecs.lookup(decoded(parts.get("cpg", b"utf-8")).strip().removeprefix("ANSI ")).name
    try:
        return read(encoding), crs
    except (UnicodeError, shapefile.ShapefileException):
        return read("latin-1"), crs


def _polygons(item: Any, crs: Any) -> Iterator[Polygon]:
    for inner in [*item.get("features", []), *item.get("geometries", []), *filter(None, [item.get("geometry")])]:
        yield from _polygons(inner, crs)
    if item["type"] in ("Polygon", "MultiPolygon"):
        for rings in filter(None, [item["coordinates"]] if item["type"] == "Polygon" else item["coordinates"]):
            points = [np.array(ring, float)[:, :2] for ring in rings]
            if len(points[0]) > 2:
                yield [_in_degrees(ring, crs) for ring in points if len(ring) > 2]


def _in_degrees(points: Floats, crs: Any) -> Floats:
    if crs is None:
        return _across_date_line(points)
    if crs.is_geographic:
        lon, lat = to_degrees(crs, points[:, 0], points[:, 1])
        # Another datum moves a position a little. Its longitude keeps the range that it was written in.
        return _across_date_line(np.column_stack([lon + 360 * np.round((points[:, 0] - lon) / 360), lat]))
    import shapely

    # An edge that is straight on the projection is curved in degrees.
    ring = shapely.LinearRing(points)
    points = shapely.get_coordinates(shapely.segmentize(ring, ring.length / 1000 or 1))
    lon, lat = to_degrees(crs, points[:, 0], points[:, 1])
    lon = np.unwrap(lon, period=360)
    if abs(lon[-1] - lon[0]) > 180:  # it goes round a pole
        lon = np.append(lon, [lon[-1], lon[0]])
        lat = np.append(lat, [np.copysign(90, lat.mean())] * 2)
    return np.column_stack([lon + 360 * (lon.min() < -180), lat])


def _across_date_line(points: Floats) -> Floats:
    """Return a ring with no jump: an edge from 170 to -170 crosses the date line.

    An edge from -180 to 180, from -180 to 20, or from 100 to 290, is meant to be as long as it is written.
    """
    lon = points[:, 0]
    steps = np.diff(lon)
    longest = np.where(np.maximum(np.abs(lon[:-1]), np.abs(lon[1:])) >= 180, 270, 180)
    turns = np.where((np.abs(steps) > longest) & (np.abs(steps) < 360), -np.sign(steps), 0)
    if turns.sum():
        return points
    shifted = lon + 360 * np.append(0, np.cumsum(turns))
    return np.column_stack([shifted + 360 * (shifted.min() < -180), points[:, 1]])


def locate(areas: Sequence[Sequence[Polygon]], lon: Floats, lat: Floats) -> tuple[Ints, Mask]:
    """Return the first area that contains each position, or -1, and which positions lie in more than one."""
    first = np.full(len(lon), -1)
    overlaps = np.zeros(len(lon), bool)
    rows = np.flatnonzero(np.isfinite(lon + lat))
    rows = rows[np.argsort(lat[rows])]
    # The second pass is for positions on a border that has no area beyond it.
    for nudge in (NUDGE, 0):
        rows = rows[first[rows] < 0]
        east, north = lon[rows] + nudge, lat[rows] + 1.5 * nudge
        for number, polygons in enumerate(areas):
            inside = rows[np.concatenate([_in_polygon(polygon, east, north) for polygon in polygons])]
            if nudge:
                overlaps[inside] |= first[inside] >= 0
            first[inside[first[inside] < 0]] = number
    return first, overlaps


def _in_polygon(polygon: Polygon, lon: Floats, lat: Floats) -> Ints:
    """Return the positions in a polygon. They must be in order of latitude."""
    outer, *holes = polygon
    inside = _in_ring(outer, lon, lat, with_border=True)
    east, north = lon[inside], lat[inside]
    in_holes = [_in_ring(hole, east, north, with_border=False) for hole in holes]
    return np.delete(inside, np.concatenate(in_holes)) if holes else inside


def _in_ring(ring: Floats, lon: Floats, lat: Floats, with_border: bool) -> Ints:
    import shapely

    west, south = ring.min(axis=0)
    east, north = ring.max(axis=0)
    rows = np.arange(np.searchsorted(lat, south), np.searchsorted(lat, north, "right"))
    shifted = lon[rows] - 360 * np.floor((lon[rows] - west) / 360)
    is_near = shifted <= east
    shape = shapely.Polygon(ring)
    shapely.prepare(shape)
    test = shapely.intersects_xy if with_border else shapely.contains_xy
    return rows[is_near][test(shape, shifted[is_near], lat[rows[is_near]])]
