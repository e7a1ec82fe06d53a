"""From bytes to a gridded layer: NetCDF, or a table of cells."""
