"""Telling the inputs that are joined or sampled from the extracts of the logbook, by their names or their content."""

import io
import re
import zipfile
from collections.abc import Iterable
from pathlib import PureWindowsPath
from unicodedata import normalize

_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n\x1a\n")
_GEOJSON = re.compile(rb'"type"\s*:\s*"(Feature|FeatureCollection|GeometryCollection|Polygon|MultiPolygon)"')
_SHEET = re.compile(r"(.+?) \[(.+)\]")


def file_key(name: str) -> str:
    """Return what two names of one file share: the name without its folder, in lower case."""
    return normalize("NFC", PureWindowsPath(name).name).casefold()


def is_among(name: str, names: Iterable[str]) -> bool:
    return file_key(name) in map(file_key, names)


def file_and_sheet(name: str) -> tuple[str, str | None]:
    """Return the two parts of a name such as "book.xlsx [trips]". Most names have no sheet."""
    parts = _SHEET.fullmatch(name)
    return (parts[1], parts[2]) if parts else (name, None)


def zipped_names(content: object) -> list[str]:
    """Return the paths in a zip archive. Anything else has none, and a damaged archive is reported when it is read."""
    if not isinstance(content, bytes) or not content.startswith(b"PK\x03\x04"):
        return []
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return []


def spatial_format(content: object) -> str | None:
    """Return the format of a file that holds a layer or polygons, and so no records."""
    if not isinstance(content, bytes):
        return None
    if content.startswith(_NETCDF):
        return "a NetCDF file"
    head = content[: 2**20].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if head.startswith(b"{") and _GEOJSON.search(head):
        return "a GeoJSON file"
    if any(path.lower().endswith(".shp") for path in zipped_names(content)):
        return "a zipped shapefile"
    return None
