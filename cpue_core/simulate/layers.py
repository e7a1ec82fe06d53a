"""Gridded layers for simulated fisheries, written as NetCDF in memory."""

import numpy as np
from numpy.typing import ArrayLike


def netcdf_layer(
    lon: ArrayLike,
    lat: ArrayLike,
    values: ArrayLike,
    dates: ArrayLike | None = None,
    variable: str = "sst",
    units: str = "degC",
) -> bytes:
    """Return a NetCDF file of `values` by date, latitude and longitude, or by the last two if there are no `dates`.

    The axes give the middle of each cell. Dates are anything that NumPy reads as days, such as "2015-01-15".
    """
    import netCDF4

    axes = {"lat": (np.asarray(lat, float), "degrees_north"), "lon": (np.asarray(lon, float), "degrees_east")}
    if dates is not None:
        days = np.asarray(dates, "datetime64[D]").astype(float)
        axes = {"time": (days, "days since 1970-01-01")} | axes
    file = netCDF4.Dataset("layer", "w", memory=1, format="NETCDF3_64BIT_OFFSET")
    for name, (points, unit) in axes.items():
        file.createDimension(name, len(points))
        axis = file.createVariable(name, "f8", (name,))
        axis.units = unit
        axis[:] = points
    layer = file.createVariable(variable, "f4", tuple(axes), fill_value=-9999.0)
    layer.units = units
    layer[:] = np.ma.masked_invalid(values)
    return bytes(file.close())
